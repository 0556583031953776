"""A file of shared-risk groups: links and nodes that fail together. docs/failures.md gives the format."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from routebed.basics.errors import InputError
from routebed.basics.text import show_count
from routebed.basics.units import parse_fraction
from routebed.basics.yaml_reader import Document
from routebed.topologies.draft import Draft
from routebed.topologies.importers import open_source, recognise
from routebed.topologies.importers.attributes.names import meaning
from routebed.topologies.importers.tables.table import Table
from routebed.topologies.model import Topology
from routebed.topologies.names import links_called

USUAL_PROBABILITY = 0.001
MOST_GROUPS = 10_000
_SHAPE = "write a line for each group, with its name and its links, like `duct,a-b,a-c`"
_DASH = re.compile(r" *[\u2013\u2014]+ *| +-+ +")
_HEADINGS = {
    "group": r"(shared.risk.)?(group|srlg|risk|failure|name)(.?(name|id))?",
    "link": r"(link|fibre|fiber|member)s?.?\d*",
    "node": r"(node|switch|router)(e?s)?",
    "probability": r"(probability|unavailability)( ?\(%\))?",
}


class Failure(NamedTuple):
    """`probability` is the part of the time for which its `links` are down."""

    name: str
    links: frozenset[int]
    probability: float = USUAL_PROBABILITY

    @property
    def odds(self) -> float:
        """How much likelier it is that only this has failed than that nothing has."""
        return self.probability / (1 - self.probability)


def links_of_node(network: Topology, node: int) -> frozenset[int]:
    return frozenset(port.link for port in network.flattened.ports[node].values())


class _Groups:
    """Faults are ValueErrors, which the reader gives their place."""

    def __init__(self, network: Topology) -> None:
        self._network = network.flattened
        self._nodes = {node.name for node in self._network.nodes}
        self._links: dict[str, set[int]] = {}
        self._probabilities: dict[str, float] = {}

    def is_member(self, text: str) -> bool:
        try:
            return not text.isdigit() and bool(self._find(text))
        except ValueError:
            return False

    def is_header(self, cells: list[str]) -> bool:
        has_members = not {"link", "node", "target"}.isdisjoint(map(_kind_of, cells))
        return (
            has_members
            and self._nodes.isdisjoint(cells)
            and not any(self.is_member(cell) for cell in cells if "-" in cell)
        )

    def add(self, name: str, members: list[str], probability: str = "") -> None:
        links = self._links.setdefault(name, set())
        if len(self._links) > MOST_GROUPS:
            raise ValueError(f"there are over {MOST_GROUPS:,} groups; split the file")
        for text in (_DASH.sub("-", text) if not self.is_member(text) else text for text in members):
            several = not self.is_member(text) and re.findall(r"(?:(?:node|link) )?[^\s,;|]+", text)
            links.update(*map(self._find, several or [text]))
        if not links:
            raise ValueError(f"the group {name!r:.40} has no link; {_SHAPE}")
        if probability:
            part = parse_fraction(probability) if probability.endswith("%") else _bare_part(probability)
            if not 0 <= part < 1 or self._probabilities.setdefault(name, part) != part:
                raise ValueError(f"give the group {name!r:.40} one probability below 1, like 0.001 or 0.1%")

    def _find(self, text: str) -> frozenset[int]:
        kind, _, name = text.partition(" ")
        if text in self._nodes:
            raise ValueError(f"{text!r:.40} is a node; write `node {text}`, or a link like {text}-B")
        try:
            if kind.lower() == "node" and name:
                return links_of_node(self._network, self._network.index(name))
            link = name if kind.lower() == "link" else text
            return frozenset(links_called(self._network, link, "a group's member"))
        except InputError as error:
            raise ValueError(error) from None

    def failures(self) -> list[Failure]:
        if not self._links:
            raise ValueError(f"there is no group; {_SHAPE}")
        return [
            Failure(name, frozenset(links), self._probabilities.get(name, USUAL_PROBABILITY))
            for name, links in self._links.items()
        ]


def _bare_part(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{text!r:.40} is no probability; write it like 0.001 or 0.1%") from None


def _kind_of(heading: str) -> str | None:
    own = (kind for kind, pattern in _HEADINGS.items() if re.fullmatch(pattern, heading, re.IGNORECASE))
    return next(own, None) or meaning(heading)[0]


def _read_table(table: Table, groups: _Groups) -> None:
    draft = table.draft
    header = next((row for row in table.top if row.filled > 1 and groups.is_header(row.cells)), None)
    if not header:
        for draft.line, cells in table.rows:
            first, *rest = filter(None, cells)
            name, colon, more = first.partition(": ")
            if groups.is_member(first):
                groups.add(" + ".join([first, *rest]), [first, *rest])
            else:
                groups.add(name.removesuffix(":"), [more, *rest] if colon else rest)
        return
    kinds, name = [_kind_of(cell) if cell else "link" for cell in header.cells], ""
    in_percent = any(_kind_of(cell) == "probability" and "%" in cell for cell in header.cells)
    below = table.rows[table.rows.index(header) + 1 :]
    rows = [row for row in below if row.filled > 1 or not row.cells[0] or groups.is_member(row.cells[0])]
    table.skip_all_but([header, *rows])
    for draft.line, cells in rows:
        filled = [(kind, cell) for kind, cell in zip(kinds, cells, strict=True) if cell]
        own, members = dict(filled), [*_members(filled)]
        # A spreadsheet's merged cell has its text in the first row alone.
        name = own.get("group", name)
        probability = table.quantity(own.get("probability", ""))
        if probability and in_percent:
            probability = probability.rstrip("%") + "%"
        groups.add(name or " + ".join(members), members, probability)


def _members(cells: list[tuple[str | None, str]]) -> Iterator[str]:
    yield from (cell for kind, cell in cells if kind == "link")
    yield from (f"node {cell}" for kind, cell in cells if kind == "node")
    if ends := [cell for kind, cell in cells if kind in ("source", "target")]:
        yield "-".join(ends)


def _read_mapping(document: Document, groups: _Groups) -> None:
    for name, group in document.data.items():
        own: dict[str, Any] = group if isinstance(group, dict) else {"links": group}
        listed = links if isinstance(links := own.get("links") or [], list) else [links]
        try:
            if unknown := own.keys() - {"links", "probability"}:
                raise ValueError(f"unknown key {unknown.pop()!r}; a group has `links` and `probability`")
            members = ["-".join(map(str, each)) if isinstance(each, list) else str(each) for each in listed]
            probability = own.get("probability")
            groups.add(str(name), members, "" if probability is None else str(probability))
        except ValueError as error:
            raise document.error((name,), str(error)) from None


def load_groups(path: Path, network: Topology) -> tuple[list[Failure], tuple[str, ...]]:
    """The groups, and what was assumed while reading them."""
    source, draft, groups = open_source(path), Draft(), _Groups(network)
    with draft.reading(path):
        found = recognise(source, draft, "(?i).*(group|risk|srlg).*") if source.content.strip() else None
        if isinstance(found, Table):
            _read_table(found, groups)
        elif isinstance(found, Document) and isinstance(found.data, dict):
            _read_mapping(found, groups)
        failures = groups.failures()
    return failures, (
        f"{path.name} has {show_count(len(failures), 'shared-risk group')}",
        *draft.assumptions(),
    )
