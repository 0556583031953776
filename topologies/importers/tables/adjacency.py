"""Adjacency lists and adjacency matrices."""

import re

from routebed.basics.units import is_number, split_quantity
from routebed.topologies.importers.attributes.entries import Entry, add_links
from routebed.topologies.importers.attributes.names import named_properties, property_by_unit
from routebed.topologies.importers.attributes.remarks import statements
from routebed.topologies.importers.tables.matrix import Matrix, find_labelled, has_empty_diagonal, is_square
from routebed.topologies.importers.tables.table import Row, Table

_NETWORKX_HEADER = re.compile(r" GMT \w{3} \w{3} [ \d]\d ")
_AS_DEMANDS = "give it as demands. If it holds links, put a title like `cost` or `capacity (Mbps)` above it"
_NO_LINK = re.compile(r"(-1|9{4,}|2147483647)(\.0*)?")
"""What programs that have no infinity write where there is no link."""


def _neighbours(row: Row) -> list[str]:
    """The row's node and then its neighbours, from `a b c` or `a: b, c`."""
    first, colon, rest = row.cells[0].partition(":")
    cells = [first, rest, *row.cells[1:]] if colon and rest[:1] in ("", " ") else row.cells
    return [name for cell in cells if (name := cell.strip(" ,"))]


def _is_list(lists: list[list[str]]) -> bool:
    """Every node has a row of its own. Rows that could also be links with a cost must agree both ways."""
    rows = {names[0]: set(names[1:]) for names in lists}
    if len(rows) < len(lists) or not all(len({*names} & rows.keys()) == len(names) for names in lists):
        return False
    widths = set(map(len, lists))
    if widths == {3} and all(map(is_number, rows)):
        return all(node in rows[other] for node, others in rows.items() for other in others)
    return widths not in ({1}, {2})


def read_list(table: Table, file_name: str) -> bool:
    """Read the table if it is an adjacency list, and say whether it was."""
    draft = table.draft
    lists = [_neighbours(row) for row in table.rows]
    declared = "adjlist" in file_name or any(map(_NETWORKX_HEADER.match, draft.remarks[:3]))
    if not (lists and all(lists) and (declared or _is_list(lists))):
        return False
    draft.notes.append("each row was read as a node and its neighbours")
    for names in lists:
        draft.mention(names[0])
    draft.ordered = draft.headerless = True
    for row, (node, *others) in zip(table.rows, lists, strict=True):
        add_links(draft, [Entry(node, other, {}, row.line) for other in others], declares_ends=True)
    return True


def _could_be_links(rows: list[Row]) -> bool:
    """Two or three links between numbered nodes, with a cost or without, are a square of numbers too."""
    ends = [cell for row in rows for cell in row.cells[:2]]
    small = len(rows) < 4 and len(set(ends)) <= len(rows) + 1 and all(a != b for _, (a, b, *_) in rows)
    return small and (not has_empty_diagonal(rows) or (len(rows) == 2 and any(map(str.isalpha, ends))))


def stated_property(table: Table) -> str | None:
    """The one property of links that the titles give a unit for."""
    kinds = {kind for remark in table.draft.remarks for kind, _ in statements(remark)} - {"demand", "size"}
    return kinds.pop() if len(kinds) == 1 else None


def _read_cells(table: Table, matrix: Matrix, file_name: str, labelled: bool) -> list[Entry]:
    draft, cells, nodes = table.draft, {}, len(matrix.rows)
    for a, b, text in matrix.cells(table):
        if text == "999":
            raise ValueError("999 could be a value or stand for no link; write 999.0, or 0 for no link")
        if _NO_LINK.fullmatch(text):
            draft.tally("cell", f"{text} was read as no link")
        else:
            cells[a, b] = text, draft.line
    values = {(a, b): text for (a, b), (text, _) in cells.items() if a != b}
    spoken = ({*named_properties(text)} - {"size"} for text in (" ".join(draft.remarks), file_name))
    draft.line, named = matrix.rows[0].line, next((kinds.pop() for kinds in spoken if len(kinds) == 1), None)
    if not (by_unit := stated_property(table)) and all(split_quantity(v) == (1, "") for v in values.values()):
        draft.notes.append("this is an adjacency matrix, with a 1 for each link")
        return [Entry(a, b, {}, line) for (a, b), (_, line) in cells.items()]
    # Traffic fills nearly every cell, or differs between the directions, while links mirror each other.
    mirrored = all(values.get((b, a)) == value for (a, b), value in values.items())
    full = len(values) > 0.9 * nodes * (nodes - 1) and (nodes > 3 or not mirrored)
    lopsided = not labelled and any((b, a) not in values for a, b in values)
    if named == "demand" or (not named and (full or lopsided)):
        raise ValueError(f"this looks like a matrix of traffic; {_AS_DEMANDS}")
    bare = named or by_unit or "cost"
    draft.notes.append(f"this is an adjacency matrix; a number with no unit was read as the link's {bare}")
    return [Entry(*ends, {property_by_unit(text) or bare: text}, at) for ends, (text, at) in cells.items()]


def read_matrix(table: Table, file_name: str) -> bool:
    """Read the table if it is an adjacency matrix, and say whether it was."""
    draft, rows = table.draft, table.body()
    numbers, square = [str(number) for number in range(len(rows))], is_square(rows)
    # A number in the corner may as well be the first cell of a matrix without labels.
    counted = len(rows) > 3 and rows[0].cells[1:] in (numbers[1:], numbers[:-1])
    labelled = None if square and is_number(rows[0].cells[0]) and not counted else find_labelled(table)
    if not labelled:
        if not square or _could_be_links(rows):
            return False
        if not has_empty_diagonal(rows):
            raise ValueError("this is a square matrix with a full diagonal, like traffic; give it as demands")
        draft.notes.append("the matrix has no labels; its nodes were numbered from 0")
        table.skip_all_but(rows)
    matrix, draft.headerless = labelled or Matrix(numbers, numbers, rows), True
    if odd := sorted({*matrix.sources} ^ {*matrix.targets}):
        raise ValueError(f"in this matrix, {odd[0]!r} heads only a row or a column; give it both")
    for name in matrix.sources:
        draft.node(name)
    add_links(draft, _read_cells(table, matrix, file_name, labelled is not None))
    return True
