"""Topology files of every known format, told apart by their content."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from routebed.basics.errors import InputError
from routebed.basics.yaml_reader import Document, parse_yaml
from routebed.topologies.draft import Draft
from routebed.topologies.file import topology_from
from routebed.topologies.importers import custom, dot, edgelist, gml, jsongraph, sections, sndlib, xmlgraph
from routebed.topologies.model import Topology

Reader = Callable[[str, Draft], None]

_SIGNS: tuple[tuple[str, Reader], ...] = (
    (r"\A\s*<", xmlgraph.read),
    (r"\A\s*\?SNDlib|^ *NODES *\($", sndlib.read_native),
    (r"\A\s*Topology: *\(", sections.read_brite),
    (r"\A\s*(NODES|DEMANDS)[ \t]+\d+[ \t]*$", sections.read_repetita),
    (r"(^|\*/)[ \t]*(?i:(strict[ \t]+)?(di)?graph)\b[^\n\[:,]{0,200}\s{0,200}\{", dot.read),
    (r"^[ \t]*graph\s{0,200}\[", gml.read),
    (r"\A\s*-?\d+ +@\S.*->", sections.read_rocketfuel),
)
_OWN_KEYS = re.compile(r"""^[ \t{]*["']?(format|nodes?|links?|defaults|demands)["']?[ \t]*:""", re.MULTILINE)


def _reader(text: str, path: Path, choice: str) -> Reader | Document:
    """The importer for this text or, if it is in routebed's own format, its data."""
    # Only a file that is called Python is ever run, whatever another one holds.
    if path.suffix == ".py":
        return partial(custom.read, path=path, choice=choice)
    if re.match(r'\s*\{\s*"', text) and (data := jsongraph.parse(text, path)) is not None:
        if reader := jsongraph.reader_for(data):
            return lambda _, draft: reader(data, draft)
        return Document(str(path), data)
    if not _OWN_KEYS.search(text):
        for sign, read in _SIGNS:
            if re.search(sign, text[:100_000], re.MULTILINE):
                return read
        if re.search(r"^(from|import) mininet\b", text, re.MULTILINE):
            raise InputError(f"{path}: this is a Mininet script; to let it run, give it a name ending in .py")
        if path.suffix.lower() not in (".yaml", ".yml", ".json"):
            return partial(edgelist.read, latencies="latenc" in path.name.lower())
    return parse_yaml(text, str(path), typed=False)


def own_document(text: str, path: Path) -> Document | None:
    """The data, if the text is in routebed's own format."""
    found = _reader(text, path, "")
    return found if isinstance(found, Document) else None


def import_topology(text: str, path: Path, choice: str = "") -> Topology:
    """`choice` selects among the topologies of a Mininet script."""
    if not text.strip():
        raise InputError(f"{path}: the file is empty; give a network with at least one node")
    draft = Draft()
    with draft.reading(path):
        found = _reader(text, path, choice)
        if isinstance(found, Document):
            return topology_from(found, found.data, name=path.stem)
        found(text, draft)
    return draft.finish(path.stem, str(path))
