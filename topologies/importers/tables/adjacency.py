"""Adjacency lists and adjacency matrices."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable
from dataclasses import replace

from routebed.topologies.importers.attributes.entries import Entry, add_links
from routebed.topologies.importers.attributes.names import property_by_unit
from routebed.topologies.importers.attributes.remarks import StatedUnits, named_property
from routebed.topologies.importers.attributes.values import is_number
from routebed.topologies.importers.tables.matrix import (
    Matrix,
    align_labels,
    find_matrix,
    has_empty_diagonal,
    is_square,
)
from routebed.topologies.importers.tables.table import Row, Table

_NETWORKX_HEADER = re.compile(r" GMT \w{3} \w{3} [ \d]\d ")
_AS_DEMANDS = "give it as demands. If it holds links, put a title like `cost` or `capacity (Mbps)` above it"

Pair = tuple[Hashable, Hashable]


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
    draft.maybe_directed = True
    draft.mention(*(names[0] for names in lists))
    draft.ordered, entries = True, []
    for row, (node, *others) in zip(table.rows, lists, strict=True):
        draft.line = row.line
        draft.mention(*others)
        entries += [Entry(node, other, {}, row.line) for other in others]
    add_links(draft, entries)
    return True


def _could_be_links(rows: list[Row]) -> bool:
    """Two or three links between numbered nodes, with a cost or without, are a square of numbers too."""
    ends = [cell for row in rows for cell in row.cells[:2]]
    loops = any(row.cells[0] == row.cells[1] for row in rows)
    small = len(rows) < 4 and len(set(ends)) <= len(rows) + 1
    return small and not loops and not has_empty_diagonal(rows)


def _find_labelled(table: Table, rows: list[Row]) -> Matrix | None:
    labels = {row.cells[0] for row in rows[1:]} - {""}
    beside = [Row(row.line, row.cells[1:]) for row in rows]
    if is_square(rows[1:]) and has_empty_diagonal(rows[1:]):
        labels = set(rows[0].cells)
    elif is_square(beside) and has_empty_diagonal(beside):
        labels.add(rows[0].cells[0])
    matrix = find_matrix(table, labels.__contains__)
    if matrix and is_number(matrix.header.cells[0]):
        # A number in the corner may as well be the first cell of a matrix without labels.
        counting = [str(number) for number in range(len(rows))]
        return matrix if len(rows) > 3 and matrix.header.cells[1:] in (counting[1:], counting[:-1]) else None
    return matrix


def _stated_property(table: Table, file_name: str) -> str | None:
    """The one property that the titles, or else the file's name, speak of."""
    for text in " ".join(table.draft.remarks), file_name:
        if len(kinds := {*filter(None, map(named_property, re.findall(r"[^\W\d_]+", text)))}) == 1:
            return kinds.pop()
    return None


def _drop_stand_ins(table: Table, cells: dict[Pair, Entry]) -> None:
    """Programs that have no infinity write -1, or a large number like 9999, where there is no link."""
    values = {text for cell in cells.values() if is_number(text := cell.attributes["cell"])}
    large = {text for text in values if re.fullmatch(r"(9{3,}|2147483647)(\.0*)?", text)}
    rest = max(map(float, values - large), default=math.inf)
    for text in sorted(
        text for text in values if float(text) == -1 or (text in large and float(text) > 10 * rest)
    ):
        table.draft.notes.append(f"{text} in the matrix was read as no link")
        for pair in [pair for pair, cell in cells.items() if cell.attributes["cell"] == text]:
            del cells[pair]


def _looks_like_traffic(values: dict[Pair, str], nodes: int, labelled: bool) -> bool:
    """Traffic fills nearly every cell, or differs between the directions, while links mirror each other."""
    full = len(values) > 0.9 * nodes * (nodes - 1)
    mirrored = all(values.get((b, a)) == value for (a, b), value in values.items())
    return (full and (nodes > 3 or not mirrored)) or not (
        labelled or all((b, a) in values for a, b in values)
    )


def _read_cells(table: Table, matrix: Matrix, file_name: str, labelled: bool) -> list[Entry]:
    cells = {(cell.a, cell.b): cell for cell in matrix.entries(table, "cell")}
    _drop_stand_ins(table, cells)
    values = {pair: cell.attributes["cell"] for pair, cell in cells.items() if pair[0] != pair[1]}
    table.draft.line = matrix.header.line
    named, by_unit = _stated_property(table, file_name), list(StatedUnits(table.draft.remarks).units)
    if not by_unit and all(is_number(value) and float(value) == 1 for value in values.values()):
        table.draft.notes.append("this is an adjacency matrix, with a 1 for each link")
        return [replace(cell, attributes={}) for cell in cells.values()]
    if named == "demand" or (not named and _looks_like_traffic(values, len(matrix.rows), labelled)):
        raise ValueError(f"this looks like a matrix of traffic; {_AS_DEMANDS}")
    bare = named or (by_unit[0] if len(by_unit) == 1 else "cost")
    table.draft.notes.append(
        f"this is an adjacency matrix; a number with no unit was read as the link's {bare}"
    )
    return [
        replace(cell, attributes={property_by_unit(text := cell.attributes["cell"]) or bare: text})
        for cell in cells.values()
    ]


def read_matrix(table: Table, file_name: str) -> bool:
    """Read the table if it is an adjacency matrix, and say whether it was."""
    align_labels(table)
    draft, rows = table.draft, table.body()
    labelled = _find_labelled(table, rows) if rows else None
    if not labelled:
        if not is_square(rows) or _could_be_links(rows):
            return False
        if not has_empty_diagonal(rows):
            raise ValueError(
                "this is a square matrix whose diagonal is not 0, like traffic; give it as demands,"
                " or list the links under a header like source,target,rate"
            )
        draft.notes.append("the matrix has no labels; its nodes were numbered from 0")
    matrix = labelled or Matrix.labelled([str(index) for index in range(len(rows))], rows)
    labels = {row.cells[0] for row in matrix.rows} & set(matrix.header.cells[1:])
    matrix = matrix.take_from(table, labels.__contains__)
    if odd := sorted({row.cells[0] for row in matrix.rows} ^ set(matrix.header.cells[1:])):
        raise ValueError(
            f"this looks like a matrix, but {odd[0]!r} heads only a row or a column; give it both"
        )
    draft.maybe_directed = True
    for row in matrix.rows:
        draft.node(row.cells[0])
    add_links(draft, _read_cells(table, matrix, file_name, labelled is not None))
    return True
