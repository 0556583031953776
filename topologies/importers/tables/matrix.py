"""Square tables, with a row for each source and a column for each destination."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

from routebed.topologies.draft import fold_name
from routebed.topologies.importers.attributes.entries import Entry
from routebed.topologies.importers.attributes.values import is_blank, is_number
from routebed.topologies.importers.tables.table import Row, Table, is_total

IsNode = Callable[[str], bool]


def is_nothing(cell: str) -> bool:
    """Whether the cell stands for no link, or no demand."""
    return (
        is_blank(cell)
        or re.fullmatch(r"(?i)[-+]?(0++[.,]?0*+|[.,]0+)(e[-+]?\d+)?|inf(inity)?|∞", cell) is not None
    )


def is_value(cell: str) -> bool:
    return is_nothing(cell) or re.match(r"[-+]?\.?\d", cell) is not None


def is_square(rows: list[Row]) -> bool:
    fits = bool(rows) and len(rows[0].cells) == len(rows) > 1
    return fits and all(is_value(cell) for row in rows for cell in row.cells)


def has_empty_diagonal(rows: list[Row]) -> bool:
    return all(is_nothing(row.cells[index]) for index, row in enumerate(rows))


def _is_total_or_units(row: Row) -> bool:
    return is_total(row.cells[0]) or not (row.cells[0] or any(cell[:1].isdigit() for cell in row.cells))


def align_labels(table: Table) -> None:
    """If a column holds the header's names, move it to the front, and spell the header as it does."""
    if len(rows := table.body()) < 3:
        return
    header, *below = rows
    heads = {fold_name(cell) for cell in header.cells if cell}
    for index, corner in enumerate(header.cells):
        labels = {fold_name(row.cells[index]): row.cells[index] for row in below}
        if (
            len(labels) == len(below)
            and heads >= labels.keys()
            and not is_number(corner)
            and fold_name(corner) not in labels
        ):
            header.cells[:] = [labels.get(fold_name(cell), cell) for cell in header.cells]
            for row in rows:
                row.cells.insert(0, row.cells.pop(index))
            return


@dataclass(frozen=True)
class Matrix:
    """Each row starts with its label. The header's first cell is the corner, which may hold a title."""

    header: Row
    rows: list[Row]

    @classmethod
    def labelled(cls, names: list[str], rows: list[Row], line: int | None = None) -> Matrix:
        """The square `rows`, with `names` on both sides."""
        body = [Row(row.line, [name, *row.cells]) for name, row in zip(names, rows, strict=True)]
        return cls(Row(line or rows[0].line, ["", *names]), body)

    def take_from(self, table: Table, is_node: IsNode) -> Matrix:
        """The matrix less its totals and notes. What the table has besides is named, and may state a unit."""
        rows = [row for row in self.rows if is_node(row.cells[0]) or not _is_total_or_units(row)]
        table.skip_all_but([self.header, *rows])
        table.draft.remarks.append(self.header.cells[0])
        table.draft.line = self.header.line
        kept = [0]
        for index, name in enumerate(self.header.cells[1:], 1):
            cells = [row.cells[index] for row in rows if not is_blank(row.cells[index])]
            if is_node(name) or (cells and all(map(is_value, cells)) and not is_total(name)):
                kept.append(index)
            elif name or cells:
                table.draft.ignore("column", name or f"number {index + 1}")
        header, *rows = (Row(row.line, [row.cells[i] for i in kept]) for row in (self.header, *rows))
        for side, labels in ("column", header.cells[1:]), ("row", [row.cells[0] for row in rows]):
            if len(set(labels)) < len(labels) or not all(labels):
                raise ValueError(
                    f"a {side} of the matrix has no label, or the label of another; give it its own"
                )
        return Matrix(header, rows)

    def entries(self, table: Table, name: str) -> list[Entry]:
        """The cells that hold anything, each as the attribute `name`."""
        found = []
        for row in self.rows:
            table.draft.line = row.line
            for column, cell in zip(self.header.cells[1:], row.cells[1:], strict=True):
                if not is_nothing(cell):
                    found.append(Entry(row.cells[0], column, {name: table.quantity(cell)}, row.line))
                elif column != row.cells[0] and cell[:1].isalpha():
                    table.draft.tally("cell", f"{cell!r} was read as none")
        return found


def _labelled_on_one_side(rows: list[Row], is_node: IsNode) -> Matrix | None:
    """With three numbered nodes, a list of pairs can have the same shape; the diagonal tells them apart."""
    beside = [Row(row.line, row.cells[1:]) for row in rows]
    for names, square in (rows[0].cells, rows[1:]), ([row.cells[0] for row in rows], beside):
        if len(square) == len(set(names)) and all(map(is_node, names)) and is_square(square):
            numbered = all(map(is_number, names))
            if not numbered or (len(names) > 2 and has_empty_diagonal(square)):
                return Matrix.labelled(names, square, rows[0].line)
    return None


def find_matrix(table: Table, is_node: IsNode) -> Matrix | None:
    """The matrix, if the table is one whose columns or rows are labelled with nodes."""
    if (body := table.body()) and (matrix := _labelled_on_one_side(body, is_node)):
        return matrix
    for index, row in enumerate(table.top):
        corner, *columns = row.cells
        below = table.rows[index + 1 :]
        if is_node(corner) and not row.cells[-1] and below and is_value(below[0].cells[1]):
            # R, and a table that is split at spaces, have no corner: the names stand one column too far left.
            corner, columns = "", row.cells[:-1]
        nodes = [name for name in columns if is_node(name)]
        last = max(
            (i for i, each in enumerate(below, 1) if each.filled > 1 or is_node(each.cells[0])), default=0
        )
        if is_number(row.cells[0]) or is_node(corner):
            # Only a full set of labels tells such a header from a row of data.
            if columns != [each.cells[0] for each in below[:last]] or not len(set(nodes)) == len(columns) > 1:
                return None
        elif len(nodes) < 2 and not (nodes and len(nodes) == len(columns) and not corner):
            continue
        return Matrix(Row(row.line, [corner, *columns]), below[:last])
    return None
