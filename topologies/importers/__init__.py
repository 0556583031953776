"""Topology files of every known format, told apart by their content."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from routebed.basics.errors import InputError
from routebed.basics.text import decode_text, read_bytes, show_count
from routebed.basics.yaml_reader import Document, parse_yaml
from routebed.topologies.draft import Draft
from routebed.topologies.file import topology_from
from routebed.topologies.importers import (
    containerlab,
    dot,
    gml,
    jsongraph,
    lines,
    sections,
    sndlib,
    xmlgraph,
)
from routebed.topologies.importers.attributes.remarks import comments
from routebed.topologies.importers.emulators import script
from routebed.topologies.importers.records import with_text_keys
from routebed.topologies.importers.tables import links, workbook
from routebed.topologies.importers.tables.table import Row, Table, split_table
from routebed.topologies.model import Topology

Reader = Callable[[Draft], None]

_TOP = r"\A(?:\s*+[#%].*+)*+\s*+"
"""The start of a file, past its comments."""
_SIGNS: tuple[tuple[str, Callable[[str, Draft], None]], ...] = (
    (r"\A\s*<", xmlgraph.read),
    (r"\A\s*\?SNDlib|^ *NODES *\($", sndlib.read_native),
    (_TOP + r"Topology: *\(", sections.read_brite),
    (_TOP + r"(NODES|DEMANDS)[ \t]+\d+[ \t]*$", sections.read_repetita),
    (r"(^|\*/)[ \t]*(?i:(strict[ \t]+)?(di)?graph)\b[^\n\[:,]{0,200}\s{0,200}\{", dot.read),
    (r"^[ \t]*graph\s{0,200}\[", gml.read),
    (_TOP + r"(-?\d+ +@\S.*->|-\d+[ \t]+=\S+ r\d)", sections.read_rocketfuel),
    (_TOP + r"\*(?i:vertices|network)\b", lines.read_pajek),
    (r"\A\s*>>(graph|sparse)6<<", lines.read_graph6),
    (_TOP + r"([^{\n]*[ ,;|\t]0\n)*+[^{\n]+[ ,;|\t]\d+\n[^{\n]+\{('.*)?\}$", lines.read_multiline_adjacency),
    (_TOP + r"[^{\n]*[^:{\n][ ,;|\t]\{(['\"].*)?\}[ \t]*$", lines.read_edge_list),
)
_OWN_KEYS = re.compile(r"""^[ \t{]*["']?(format|nodes?|links?|defaults|demands)["']?[ \t]*:""", re.MULTILINE)
_CHOICE = re.compile(r"(.*\.(?:py|xls[xm])):(.*)", re.DOTALL)


@dataclass(frozen=True)
class Source:
    """A file's content: its text, or the bytes of a workbook."""

    path: Path
    content: str | bytes
    choice: str = ""
    """A topology of a Mininet script, or a sheet of a workbook."""
    notes: tuple[str, ...] = ()

    @property
    def plain_path(self) -> Path:
        """Without the suffix of its compression."""
        packed = self.path.suffix.lower() in (".gz", ".bz2", ".xz")
        return self.path.with_suffix("") if packed else self.path


def open_source(path: Path) -> Source:
    """The file at `path`, which may end in a choice, like `net.py:tree,2` or `net.xlsx:Links`."""
    choice = ""
    if not os.path.exists(path) and (match := _CHOICE.fullmatch(str(path))):  # noqa: PTH110 (Path's own may raise)
        path, choice = Path(match[1]), match[2]
    if (raw := read_bytes(path)).startswith(workbook.MAGIC):
        return Source(path, raw, choice)
    text, notes = decode_text(raw, path)
    return Source(path, text, choice, notes)


def _recognise_json(text: str, path: Path, draft: Draft) -> Reader | Document | Table | None:
    data = jsongraph.parse(text, path)
    if isinstance(data, list):
        rows = jsongraph.as_rows(data)
        return Table((Row(line, cells) for line, cells in enumerate(rows, 1)), draft, ",", ".")
    if data is not None and (read := jsongraph.reader_for(data)):
        return partial(read, data)
    return None if data is None else Document(str(path), data)


def _recognise_text(text: str, source: Source, draft: Draft) -> Reader | Document | Table:
    suffix = source.plain_path.suffix.lower()
    if re.match(r'\s*(\{\s*"|\[\s*[\[{])', text) and (found := _recognise_json(text, source.path, draft)):
        return found
    draft.remarks += comments(text)
    if suffix in (".g6", ".s6"):
        return partial(lines.read_graph6, text)
    if not _OWN_KEYS.search(text):
        for sign, read in _SIGNS:
            if re.search(sign, text[:100_000], re.MULTILINE):
                return partial(read, text)
        if re.search(r"^(from|import) mininet\b", text, re.MULTILINE):
            raise ValueError("this is a Mininet script; to let it run, give it a name ending in .py")
        if suffix not in (".yaml", ".yml", ".json"):
            return split_table(text, draft)
    if ".clab." in source.path.name and re.search(r"\{\{-? *(range|if) ", text):
        raise ValueError("this containerlab file is a template; give the file that containerlab makes of it")
    return parse_yaml(text, str(source.path), typed=False)


def recognise(source: Source, draft: Draft, sheets: str) -> Reader | Document | Table:
    """The file's importer, its cells if it is a table, or its data if it is in routebed's own format.

    `sheets` matches the names of the sheets that a workbook is likely to have the table in.
    """
    if isinstance(source.content, bytes):
        return workbook.read_sheet(source.content, source.path, source.choice, sheets, draft)
    # Only a file that is called Python is ever run, whatever another one holds.
    if source.path.suffix == ".py":
        return partial(script.read, source.content, path=source.path, choice=source.choice)
    found = _recognise_text(source.content, source, draft)
    if isinstance(found, Document) and isinstance(found.data, dict):
        if containerlab.is_lab(found.data):
            return partial(containerlab.read, found)
        if jsongraph.has_node_links(data := with_text_keys(found.data)):
            return partial(jsongraph.read_node_link, data)
    return found


def workbook_or_table(source: Source, draft: Draft) -> Table:
    """The cells of a file that can only be a table."""
    if isinstance(source.content, bytes):
        return workbook.read_sheet(source.content, source.path, source.choice, ".*", draft)
    draft.remarks += comments(source.content)
    return split_table(source.content, draft)


def import_topology(source: Source) -> Topology:
    path, draft = source.path, Draft(notes=list(source.notes))
    if not source.content.strip():
        raise InputError(f"{path}: the file is empty; give a network with at least one node")
    with draft.reading(path):
        found = recognise(source, draft, workbook.LINK_SHEETS)
        if isinstance(found, Document):
            topology = topology_from(found, found.data, name=source.plain_path.stem)
            return replace(topology, notes=source.notes + topology.notes)
        if isinstance(found, Table):
            links.read(found, path.name.lower())
        else:
            found(draft)
    if len(draft.nodes) > 1 and not (draft.edges or draft.hosts):
        kind = "a traffic matrix" if draft.demands else "a list of nodes"
        remedy = "give it as demands, beside a network" if draft.demands else "give a file that has links too"
        nodes = show_count(len(draft.nodes), "node")
        raise InputError(f"{path}: this has {nodes} and no link, so it looks like {kind}; {remedy}")
    return draft.finish(source.plain_path.stem, str(path))


def import_topo(topo: object) -> Topology:
    """An instance of Mininet's Topo."""
    draft, name = Draft(), type(topo).__name__
    with draft.reading(Path(name)):
        script.read_topo(topo, draft)
    return draft.finish(name, name)
