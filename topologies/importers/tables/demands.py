"""Tables of demands: a list of pairs, or a matrix."""

from __future__ import annotations

from collections.abc import Callable

from routebed.topologies.importers.attributes.entries import DEMAND_PROPERTIES, Entry, add_demands
from routebed.topologies.importers.attributes.names import meaning
from routebed.topologies.importers.tables.columns import find_header, read_entries
from routebed.topologies.importers.tables.matrix import (
    Matrix,
    align_labels,
    find_matrix,
    has_empty_diagonal,
    is_square,
    is_value,
)
from routebed.topologies.importers.tables.table import Row, Table

SHAPES = "write rows of source,destination,rate under that header, or a square table headed by the nodes"


def _read_list(table: Table, start: int) -> list[Entry]:
    header = table.rows[start]
    entries = read_entries(table, start, DEMAND_PROPERTIES)
    if not any(meaning(name)[0] in DEMAND_PROPERTIES for name in header.cells):
        table.draft.line = header.line
        raise ValueError(f"none of the columns {header.text!r:.80} is known to hold the rate; call it rate")
    return entries


def _read_bare_list(table: Table, rows: list[Row]) -> list[Entry]:
    entries = []
    for row in rows:
        table.draft.line = row.line
        if row.filled == len(table.draft.nodes) ** 2 > 4:
            raise ValueError(
                "this looks like a whole matrix on one line, as in a series of them; give it as a `series`"
                " with a `step`, or to `compare` with --step"
            )
        if not (row.filled == 3 and all(row.cells[:3]) and is_value(row.cells[2])):
            raise ValueError(f"this is not a demand between nodes of the network; {SHAPES}")
        entries.append(Entry(row.cells[0], row.cells[1], {"demand": table.quantity(row.cells[2])}, row.line))
    table.skip_all_but(rows)
    return entries


def read(table: Table, order: Callable[[], list[str]]) -> None:
    """Read into a draft that has the nodes. `order` gives their names as an unlabelled matrix has them."""
    draft, rows = table.draft, table.body()

    def is_node(name: str) -> bool:
        return draft.respell(name) in draft.indexes

    if (start := find_header(table)) is not None:
        return add_demands(draft, _read_list(table, start))
    align_labels(table)
    # Three demands between numbered nodes are a square of numbers too.
    pairs = all(len(row.cells) == 3 and is_node(row.cells[0]) and is_node(row.cells[1]) for row in rows)
    square = is_square(rows) and not (pairs and not has_empty_diagonal(rows))
    matrix = find_matrix(table, is_node)
    if square and len(rows) == len(draft.nodes) and matrix:
        draft.notes.append("the matrix's first row and column hold the same nodes, and were read as labels")
    elif square and not matrix and (len(rows) == len(draft.nodes) or not pairs):
        if len(rows) != len(draft.nodes):
            raise ValueError(
                f"this is a matrix of {len(rows)} rows without labels, but the network has"
                f" {len(draft.nodes)} nodes; head its rows and columns with their names"
            )
        matrix = Matrix.labelled(order(), rows)
    entries = (
        matrix.take_from(table, is_node).entries(table, "demand") if matrix else _read_bare_list(table, rows)
    )
    return add_demands(draft, entries)
