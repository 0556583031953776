"""Tables of demands: a list of pairs, or a matrix."""

import re

from routebed.basics.text import show_some
from routebed.topologies.draft import Draft, fold_name
from routebed.topologies.importers.attributes.entries import DEMAND_PROPERTIES, Entry, add_demands, demand_bps
from routebed.topologies.importers.attributes.names import meaning
from routebed.topologies.importers.tables import matrix
from routebed.topologies.importers.tables.columns import find_header, read_entries
from routebed.topologies.importers.tables.table import Row, Table

SHAPES = "write rows of source,destination,rate under that header, or a square table headed by the nodes"
_LABEL = "head the rows and columns with the nodes' names"


def node_order(draft: Draft) -> list[str]:
    """The order that a matrix without labels means: the user's, or by the nodes' numbers or list."""
    names = [node.name for node in draft.nodes]
    if not draft.order:
        parts = list(filter(None, (re.fullmatch(r"(\D*)([0-9]{1,18})", name) for name in names)))
        numbers, prefixes = {int(each[2]): each[0] for each in parts}, {each[1] for each in parts}
        if len(numbers) == len(names) and (prefixes == {""} if draft.ordered else len(prefixes) == 1):
            names = [numbers[number] for number in sorted(numbers)]
        elif not draft.ordered:
            raise ValueError(f"the network has no list of its nodes, so their order is unclear; {_LABEL}")
        draft.order += names
        draft.notes.append(f"the matrix has no labels; it was read in the order {show_some(names, 6)}")
    if sorted(ends := [draft.index(draft.respell(name)) for name in draft.order]) != list(range(len(names))):
        raise ValueError(f"`order` must name each of the {len(names)} hosts once")
    draft.assumed.add("order")
    return [draft.nodes[end].name for end in ends]


def read_list(table: Table, names: dict[int, str], rows: list[Row]) -> list[Entry]:
    if not any(meaning(name)[0] in DEMAND_PROPERTIES for name in names.values()):
        shown = " ".join(names.values())
        raise ValueError(f"none of the columns {shown!r:.80} is known to hold the rate; call it rate")
    return read_entries(table, names, rows, *DEMAND_PROPERTIES)


def _bare_list(table: Table, rows: list[Row]) -> matrix.Cells:
    table.skip_all_but(rows)
    for row in rows:
        table.draft.line = row.line
        if row.filled == len(table.draft.nodes) ** 2 > 4:
            raise ValueError("this is a whole matrix on one line; give it as a `series`, or with --step")
        if not (row.filled == 3 and all(row.cells[:3]) and matrix.is_value(row.cells[2])):
            raise ValueError(f"this is not a demand between nodes of the network; {SHAPES}")
        yield row.cells[0], row.cells[1], table.quantity(row.cells[2])


def read(table: Table) -> None:
    """Read into a draft that has the nodes."""
    draft, rows, count = table.draft, table.body(), len(table.draft.nodes)
    if header := find_header(table):
        names, rows = table.columns(header)
        return add_demands(draft, read_list(table, dict(enumerate(names)), rows))
    nodes = {*map(fold_name, draft.indexes), *draft.spellings}
    # Three demands between numbered nodes are a square of numbers too.
    pairs = all(len(row.cells) == 3 and nodes.issuperset(map(fold_name, row.cells[:2])) for row in rows)
    square = matrix.is_square(rows) and not (pairs and not matrix.has_empty_diagonal(rows))
    if (found := matrix.find_labelled(table, nodes)) and square and len(rows) == count:
        draft.notes.append("the matrix's first row and column hold the same nodes, and were read as labels")
    elif not found and square and len(rows) == count:
        table.skip_all_but(rows)
        found = matrix.Matrix(labels := node_order(draft), labels, rows)
    elif not found and square and not pairs:
        sizes = f"{len(rows)} rows without labels, but the network has {count} nodes"
        raise ValueError(f"this is a matrix of {sizes}; {_LABEL}")
    for a, b, text in found.cells(table) if found else _bare_list(table, rows):
        draft.demand(a, b, demand_bps(draft, text))
    return None
