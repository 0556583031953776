"""Square tables, with a row for each source and a column for each destination."""

import re
from collections.abc import Collection, Iterator
from itertools import chain, islice
from typing import NamedTuple

from routebed.basics.units import is_number, split_quantity
from routebed.topologies.draft import fold_name
from routebed.topologies.importers.attributes.values import is_blank
from routebed.topologies.importers.tables.table import Row, Table, is_total

Cells = Iterator[tuple[str, str, str]]
"""The source, the target and the text of each. Its line is the draft's."""


class Matrix(NamedTuple):
    sources: list[str]
    targets: list[str]
    rows: list[Row]

    def cells(self, table: Table) -> Cells:
        """Those that hold anything."""
        for source, (table.draft.line, cells) in zip(self.sources, self.rows, strict=True):
            for target, cell in zip(self.targets, cells, strict=True):
                if not _is_nothing(cell):
                    yield source, target, table.quantity(cell)
                elif target != source and cell[:1].isalpha():
                    table.draft.tally("cell", f"{cell!r} was read as none")


def _is_nothing(cell: str) -> bool:
    """Whether the cell stands for no link, or no demand."""
    is_zero = split_quantity(cell.replace(",", ".")) == (0, "")
    return is_zero or is_blank(cell) or re.fullmatch(r"(?i)[-+]?(inf|infinity|∞)", cell) is not None


def is_value(cell: str) -> bool:
    return split_quantity(cell) is not None or _is_nothing(cell)


def is_square(rows: list[Row]) -> bool:
    fits = bool(rows) and len(rows[0].cells) == len(rows) > 1
    return fits and all(is_value(cell) for row in rows for cell in row.cells)


def has_empty_diagonal(rows: list[Row]) -> bool:
    return all(_is_nothing(row.cells[index]) for index, row in enumerate(rows))


def _labelled_on_one_side(table: Table, rows: list[Row], nodes: Collection[str]) -> Matrix | None:
    """With three numbered nodes, a list of pairs can have the same shape; the diagonal tells them apart."""
    beside = [Row(row.line, row.cells[1:]) for row in rows]
    for names, square in (rows[0].cells, rows[1:]), ([row.cells[0] for row in rows], beside):
        if all(names) and len(square) == len(set(names)) and is_square(square):
            known = all(fold_name(name) in nodes for name in names)
            no_self_links = len(names) > 2 and has_empty_diagonal(square)
            if (known and not all(map(is_number, names))) or (no_self_links and (known or not nodes)):
                table.skip_all_but(rows)
                return Matrix(names, names, square)
    return None


def _labelled(table: Table, header: Row, side: int, nodes: Collection[str]) -> Matrix | None:
    """The matrix below the `header`, if the column `side` has the labels of its rows."""
    heads, below = header.cells, [row for row in table.body(header) if row.cells[side] or row.has_numbers]
    sources = [row.cells[side] for row in below]
    spellings = {fold_name(name): name for name in sources}
    nodes = nodes or spellings.keys() & set(map(fold_name, heads))
    if not side and not heads[-1] and fold_name(heads[0]) in nodes and below[0].cells[-1]:
        heads = ["", *heads[:-1]]  # R, and a table that is split at spaces, leave out the corner.
    named = [at for at, name in enumerate(heads) if at != side and name and fold_name(name) in nodes]
    # Where the corner is like a label, only a full set of labels tells the header from a row of values.
    if is_number(heads[side]) or fold_name(heads[side]) in nodes:
        fits = len(named) == len(below) > 1 and heads[1:] == sources
    else:
        fits = len(named) > 1 or (heads[0], len(heads)) == ("", 2)
    if not (fits and any(is_value(below[0].cells[at]) for at in named)):
        return None
    table.skip_all_but([header, *below])
    table.draft.remarks.append(heads[side])
    table.draft.line, kept = header.line, {}
    for at, name in enumerate(heads):
        cells = [row.cells[at] for row in below if not is_blank(row.cells[at])]
        if at in named or (at != side and cells and all(map(is_value, cells)) and not is_total(name)):
            kept[at] = spellings.get(fold_name(name), name)
        elif at != side and (name or cells):
            table.draft.ignore("column", name or f"number {at + 1}")
    for what, names in ("column", [*kept.values()]), ("row", sources):
        if len(set(names)) < len(names) or not all(names):
            raise ValueError(f"a {what} of the matrix has no label, or the label of another; give it its own")
    return Matrix(sources, [*kept.values()], [Row(row.line, [row.cells[at] for at in kept]) for row in below])


def find_labelled(table: Table, nodes: Collection[str] = ()) -> Matrix | None:
    """The matrix, if the table is one with labels. `nodes` are the network's folded names, if it is known."""
    if (rows := table.body()) and (matrix := _labelled_on_one_side(table, rows, nodes)):
        return matrix
    for header in (row for row in table.top if row.filled > 1 or not row.cells[0]):
        first = islice(
            (row.cells for row in table.body(header) if row.has_numbers), 2
        )  # One may be misspelt.
        known = nodes or set(map(fold_name, header.cells))
        for side, label in chain.from_iterable(map(enumerate, first)):
            is_label = label and fold_name(label) in known and not (side and is_number(label))
            if is_label and (matrix := _labelled(table, header, side, nodes)):
                return matrix
        if is_number(header.cells[0]):
            break
    return None
