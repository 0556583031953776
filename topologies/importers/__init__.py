"""Topology files of every known format, told apart by their content."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from routebed.basics.errors import InputError
from routebed.basics.text import decode_text, read_bytes
from routebed.basics.yaml_reader import Document, parse_yaml
from routebed.topologies.draft import Draft
from routebed.topologies.file import topology_from
from routebed.topologies.importers import containerlab, dot, gml, jsongraph, lines, sections, sndlib, xmlgraph
from routebed.topologies.importers.attributes.remarks import comments
from routebed.topologies.importers.emulators import miniedit, script
from routebed.topologies.importers.tables import links, workbook
from routebed.topologies.importers.tables.splitter import split_table
from routebed.topologies.importers.tables.table import Table
from routebed.topologies.model import Topology

Reader = Callable[[Draft], None]

_SIGNS: tuple[tuple[str, Callable[[str, Draft], None]], ...] = (
    (r"\A<", xmlgraph.read),
    (r"\A\?SNDlib|^ *NODES *\($", sndlib.read_native),
    (r"\ATopology: *\(", sections.read_brite),
    (r"\A(NODES|DEMANDS)[ \t]+\d+[ \t]*$", sections.read_repetita),
    (r"(^|\*/)[ \t]*(?i:(strict[ \t]+)?(di)?graph)\b[^\n\[:,]{0,200}\s{0,200}\{", dot.read),
    (r"^[ \t]*graph\s{0,200}\[", gml.read),
    (r"\A(-?\d+ +@\S.*->|-\d+[ \t]+=\S+ r\d)", sections.read_rocketfuel),
    (r"\A\*(?i:vertices|network)\b", lines.read_pajek),
    (r"\A>>(graph|sparse)6<<", lines.read_graph6),
    (r"\A([^{\n]*[ ,;|\t]0\n)*[^{\n]+[ ,;|\t]\d+\n[^{\n]+\{('.*)?\}$", lines.read_multiline_adjacency),
    (r"\A[^{\n]*[^:{\n][ ,;|\t]\{(['\"].*)?\}[ \t]*$", lines.read_edge_list),
)
"""How each format starts, past its comments."""
_BINARY = b"PK\x03\x04", b"\x93NUMPY"
_OWN_KEYS = re.compile(r"""^[ \t{]*["']?(format|nodes?|links?|defaults|demands)["']?[ \t]*:""", re.MULTILINE)
_CHOICE = re.compile(r"(.*\.(?:py|xls[xm])):(.*)", re.DOTALL)


@dataclass(frozen=True)
class Source:
    """A file's content: its text, or the bytes of a workbook or an array."""

    path: Path
    content: str | bytes
    choice: str = ""
    """A topology of a Mininet script, or a sheet of a workbook."""

    @property
    def start(self) -> str:
        """The first of the text, past its comments."""
        return re.sub(r"\A(\s*[#%].*)*\s*", "", str(self.content[:100_000]))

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
    raw = read_bytes(path)
    return Source(path, raw if raw.startswith(_BINARY) else decode_text(raw, path), choice)


def recognise(source: Source, draft: Draft, sheets: str) -> Reader | Document | Table:
    """The file's importer, its cells if it is a table, or its data if it is in routebed's own format.

    `sheets` matches the names of the sheets that a workbook is likely to have the table in.
    """
    text, path, start, suffix = source.content, source.path, source.start, source.plain_path.suffix.lower()
    if isinstance(text, bytes):
        return workbook.read_sheet(text, path, source.choice, sheets, draft)
    if path.suffix == ".py":  # Only a file that is called Python is ever run, whatever another one holds.
        return partial(script.read, text, path=path, choice=source.choice)
    data = jsongraph.parse(text, draft) if re.match(r'\s*(\{\s*"|\[\s*[\[{])', text) else None
    if isinstance(data, list):
        return Table(jsongraph.as_rows(data), draft, "\t")
    if data and "nodes" not in data and data.keys() & {"switches", "hosts"}:
        return partial(miniedit.read, data)
    if data is not None:
        return partial(read, data) if (read := jsongraph.reader_for(data)) else Document(str(path), data)
    draft.remarks += comments(text)
    if suffix in (".g6", ".s6"):
        return partial(lines.read_graph6, text)
    if not _OWN_KEYS.search(text):
        for sign, reader in _SIGNS:
            if re.search(sign, start, re.MULTILINE):
                return partial(reader, text)
        if re.search(r"^(from|import) mininet\b", text, re.MULTILINE):
            raise ValueError("this is a Mininet script; to let it run, give it a name ending in .py")
        if suffix not in (".yaml", ".yml", ".json"):
            return split_table(text, draft)
    if ".clab." in path.name and re.search(r"\{\{-? *(range|if) ", text):
        raise ValueError("this containerlab file is a template; give the file that containerlab makes of it")
    if containerlab.is_lab(data := (document := parse_yaml(text, str(path), typed=False)).data):
        return partial(containerlab.read, document)
    return partial(jsongraph.read_node_link, data) if jsongraph.has_links(data) else document


def read_table(source: Source, draft: Draft, shapes: str, sheets: str = ".*") -> Table:
    """The cells of a file that can only be a table. `shapes` says how to write it."""
    if not (isinstance(table := recognise(source, draft, sheets), Table) and table.body()):
        raise ValueError(f"this has no table of values; {shapes}")
    return table


def import_topology(source: Source) -> Topology:
    path, draft = source.path, Draft()
    with draft.reading(path):
        if not source.content.strip():
            raise ValueError("the file is empty; give a network with at least one node")
        found = recognise(source, draft, workbook.LINK_SHEETS)
        if isinstance(found, Document):
            return topology_from(found, found.data, name=source.plain_path.stem)
        if isinstance(found, Table):
            links.read(found, path.name.lower())
        else:
            found(draft)
    if len(draft.nodes) > 1 and not (draft.edges or draft.hosts):
        kind = "a traffic matrix; give it as demands" if draft.demands else "a list of nodes; add the links"
        raise InputError(f"{path}: this has {len(draft.nodes):,} nodes and no link, so it looks like {kind}")
    return draft.finish(source.plain_path.stem, str(path))


def import_topo(topo: object) -> Topology:
    """An instance of Mininet's Topo."""
    draft, name = Draft(), type(topo).__name__
    with draft.reading(Path(name)):
        script.run_reader(topo, Path(name), draft)
    return draft.finish(name, name)
