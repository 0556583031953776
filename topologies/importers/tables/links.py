"""Tables of links. A list without a header is the last resort for any text, so it must fit one shape."""

from __future__ import annotations

import re
from collections import Counter

from routebed.topologies.importers.attributes.entries import LINK_PROPERTIES, Entry, add_edge_list
from routebed.topologies.importers.attributes.names import meaning, property_by_unit
from routebed.topologies.importers.attributes.remarks import StatedUnits
from routebed.topologies.importers.attributes.values import is_blank, is_number
from routebed.topologies.importers.tables import adjacency
from routebed.topologies.importers.tables.columns import find_header, read_entries
from routebed.topologies.importers.tables.table import Row, Table, is_total

_HEADER = "give a header like source,target,rate,delay"
_UNKNOWN = f"this is not a link, nor the start of a known format; {_HEADER}"
_NO_ENDS = f"this looks like a header, but does not name both ends; {_HEADER}"
_SYNTAX = re.compile(r"[{}\[\]<>=]|:$")


def _is_as_relationships(table: Table, rows: list[Row]) -> bool:
    """CAIDA's lines are `provider|customer|-1` or `peer|peer|0`, and perhaps where that was learnt."""
    fits = all(re.fullmatch(r"\d+\|\d+\|(-1|0|1|2)(\|[a-z]*)?", "|".join(row.cells)) for row in rows)
    return table.sign == "|" and fits and any(row.cells[2] == "-1" for row in rows)


def _without_preamble(table: Table, rows: list[Row]) -> list[Row]:
    """The rows less a first line with the numbers of nodes and links, and the nodes that may follow it."""
    first = table.rows[0]
    rest = [row for row in rows if row is not first]
    if not (rest and (counts := re.fullmatch(r"(\d{1,9}) (\d{1,9})", first.text))):
        return rows
    nodes, links = map(int, counts.groups())
    names = {name for row in rest for name in row.cells[:2]}
    if nodes == len(names) > 3 and len(rest) in (links, 2 * links):
        if str(links) in names and nodes != links and all(row.filled == 2 for row in rest):
            table.draft.line = first.line
            raise ValueError(
                f"this could be a link, or the numbers of nodes and links; remove it, or {_HEADER}"
            )
        return rest
    # The Inet generator goes on with each node and its coordinates.
    listed = {row.cells[0] for row in rest[:nodes] if row.filled == 3}
    return rest[nodes:] if links and 1 < len(listed) == nodes == len(rest) - links else rows


def _bare_property(table: Table, file_name: str) -> str:
    """Rocketfuel's weights and latencies look alike, and only the file's name tells them apart."""
    stated = [kind for kind in StatedUnits(table.draft.remarks).units if kind != "demand"]
    return stated[0] if len(stated) == 1 else "delay" if "latenc" in file_name else "cost"


def _entry(table: Table, row: Row, bare: str) -> Entry:
    """Two nodes, then values that their units explain. One bare number is allowed, and means `bare`."""
    table.draft.line = row.line
    a, b, *rest = [*row.cells, ""]
    values = [table.quantity(cell) for cell in rest if not is_blank(cell)]
    if not (a and b) or _SYNTAX.search(a) or _SYNTAX.search(b):
        raise ValueError(_UNKNOWN)
    if (numbers := sum(map(is_number, values))) > 1:
        raise ValueError(
            f"this looks like a link with {numbers} numbers whose meaning is not said; {_HEADER}"
        )
    attributes = {bare if is_number(value) else property_by_unit(value) or "": value for value in values}
    if "" in attributes or len(attributes) < len(values):
        raise ValueError(_UNKNOWN)
    if numbers:
        table.draft.tally("link", f"a bare number, which was read as the {bare}")
    return Entry(a, b, attributes, row.line)


def _check_shape(table: Table, rows: list[Row]) -> None:
    """Refuse rows that each pass for a link, but together are something else."""

    def numbers(row: Row) -> int:
        return sum(is_blank(cell) or is_number(table.quantity(cell)) for cell in row.cells[2:] if cell)

    usual = Counter(map(numbers, rows)).most_common(1)[0][0]
    for row in rows:
        if numbers(row) != usual:
            table.draft.line = row.line
            raise ValueError(
                "this row has another shape than most, as in an adjacency list or a file with sections;"
                f" remove it, or {_HEADER}"
            )
    table.draft.line = rows[0].line
    mentions = Counter(name for row in rows for name in row.cells[:2])
    first, others = rows[0].cells[:2], [name for row in rows[1:] for name in row.cells[:2]]
    titles = any(len(name) > 1 and meaning(name)[0] for name in first) and set(first).isdisjoint(others)
    if others and (titles or (all(map(is_number, others)) and not any(map(is_number, first)))):
        raise ValueError(_NO_ENDS)
    decimals = any(is_number(name) and "." in name for name in mentions)
    apart = max(mentions.values()) == 1 and len(rows) >= (2 if decimals else 5)
    if apart or (decimals and all(is_number(row.cells[1]) > is_number(row.cells[0]) for row in rows)):
        raise ValueError(f"this looks like a list of nodes or of points, not of links; {_HEADER}")


def _read_bare_list(table: Table, file_name: str) -> list[Entry]:
    draft = table.draft
    if not (rows := [row for row in table.body() if row.cells[1:2] != [""] or not is_total(row.cells[0])]):
        draft.line = table.rows[0].line if table.rows else None
        raise ValueError(_UNKNOWN)
    table.skip_all_but(rows := _without_preamble(table, rows))
    draft.maybe_directed = True
    words = [cell[:1].isalpha() for cell in rows[0].cells if not is_blank(cell)]
    if table.sign and len(words) > 2 and all(words):
        draft.line = rows[0].line
        raise ValueError(_NO_ENDS)
    if _is_as_relationships(table, rows):
        draft.notes.append("these are CAIDA's AS relationships; each became a link, and its kind was ignored")
        return [Entry(row.cells[0], row.cells[1], {}, row.line) for row in rows]
    draft.notes.append("there is no header; each row was read as a link between its first two cells")
    bare = _bare_property(table, file_name)
    entries = [_entry(table, row, bare) for row in rows]
    _check_shape(table, rows)
    return entries


def read(table: Table, file_name: str) -> None:
    """Read a network from a table of any shape. Where that is unclear, `file_name` may say what it holds."""
    if (start := find_header(table)) is not None:
        if not (entries := read_entries(table, start, LINK_PROPERTIES)):
            raise ValueError("no link follows the header; add a row for each")
        add_edge_list(table.draft, entries)
    elif not (adjacency.read_list(table, file_name) or adjacency.read_matrix(table, file_name)):
        add_edge_list(table.draft, _read_bare_list(table, file_name))
