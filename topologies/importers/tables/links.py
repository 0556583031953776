"""Tables of links. A list without a header is the last resort for any text, so it must fit one shape."""

import re
from collections import Counter

from routebed.basics.units import is_number
from routebed.topologies.importers.attributes.entries import LINK_PROPERTIES, Entry, add_links
from routebed.topologies.importers.attributes.names import meaning, property_by_unit
from routebed.topologies.importers.attributes.values import is_blank
from routebed.topologies.importers.tables import adjacency
from routebed.topologies.importers.tables.columns import find_header, read_entries
from routebed.topologies.importers.tables.table import Row, Table

_HEADER = "give a header like source,target,rate,delay"
_UNKNOWN = f"this is not a link, nor the start of a known format; {_HEADER}"
_NO_ENDS = f"this looks like a header, but does not name both ends; {_HEADER}"
_AS_RELATIONSHIP = re.compile(r"\d+ \d+ (-1|0|1|2)( [a-z]+)?")
_SYNTAX = re.compile(r"[{}\[\]<>=]|:$")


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
            raise ValueError(f"this could be a link, or the numbers of nodes and links; {_HEADER}")
        return rest
    # The Inet generator goes on with each node and its coordinates.
    listed = {row.cells[0] for row in rest[:nodes] if row.filled == 3}
    return rest[nodes:] if links and 1 < len(listed) == nodes == len(rest) - links else rows


def _entry(table: Table, row: Row, bare: str) -> Entry:
    """Two nodes, then values that their units explain. One bare number is allowed, and means `bare`."""
    table.draft.line, (a, b, *rest) = row.line, [*row.cells, ""]
    values = [table.quantity(cell) for cell in rest if not is_blank(cell)]
    attributes = {bare if is_number(value) else property_by_unit(value) or "": value for value in values}
    if (numbers := sum(map(is_number, values))) > 1:
        raise ValueError(f"this looks like a link with {numbers} numbers of unknown meaning; {_HEADER}")
    if not (a and b) or any(map(_SYNTAX.search, (a, b))) or "" in attributes or len(attributes) < len(values):
        is_header = table.sign and row is table.rows[0] and not row.has_numbers
        raise ValueError(_NO_ENDS if is_header else _UNKNOWN)
    if numbers:
        table.draft.tally("link", f"a bare number, which was read as the {bare}")
    return Entry(a, b, attributes, row.line)


def _check_shape(table: Table, rows: list[Row]) -> None:
    """Refuse rows that each pass for a link, but together are something else."""
    shapes = [sum(not property_by_unit(table.quantity(c)) for c in row.cells[2:] if c) for row in rows]
    if len(set(shapes)) > 1:
        table.draft.line = rows[shapes.index(Counter(shapes).most_common()[-1][0])].line
        raise ValueError(f"this row has another shape than most, as in an adjacency list; {_HEADER}")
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
    draft, table.draft.headerless = table.draft, True
    if not (rows := table.body()):
        raise ValueError(_UNKNOWN)
    table.skip_all_but(rows := _without_preamble(table, rows))
    fits = table.sign == "|" and all(_AS_RELATIONSHIP.fullmatch(row.text) for row in rows)
    if fits and any(row.cells[2] == "-1" for row in rows):
        draft.notes.append("these are CAIDA's AS relationships; each became a link, and its kind was ignored")
        return [Entry(row.cells[0], row.cells[1], {}, row.line) for row in rows]
    draft.notes.append("there is no header; each row was read as a link between its first two cells")
    # Rocketfuel's weights and latencies look alike, and only the file's name tells them apart.
    bare = adjacency.stated_property(table) or ("delay" if "latenc" in file_name else "cost")
    entries = [_entry(table, row, bare) for row in rows]
    _check_shape(table, rows)
    return entries


def read(table: Table, file_name: str) -> None:
    """Read a network from a table of any shape. Where that is unclear, `file_name` may say what it holds."""
    if header := find_header(table):
        names, rows = table.columns(header)
        if not (entries := read_entries(table, dict(enumerate(names)), rows, *LINK_PROPERTIES)):
            raise ValueError("no link follows the header; add a row for each")
        add_links(table.draft, entries, declares_ends=True)
    elif not (adjacency.read_list(table, file_name) or adjacency.read_matrix(table, file_name)):
        add_links(table.draft, _read_bare_list(table, file_name), declares_ends=True)
