"""Traffic matrices: a list of pairs, a square table, or the demands of a topology file."""

from __future__ import annotations

import re
from collections.abc import Hashable
from pathlib import Path

from routebed.basics.errors import InputError
from routebed.basics.text import read_text
from routebed.basics.units import parse_rate
from routebed.topologies.draft import Draft, fold_name
from routebed.topologies.file import topology_from
from routebed.topologies.importers import import_topology, own_document
from routebed.topologies.importers.attributes import Entry, Interpreter, is_blank, is_number
from routebed.topologies.importers.sections import read_repetita
from routebed.topologies.importers.table import Row, Table, is_total
from routebed.topologies.model import Demand, Topology

_SHAPES = "write rows of source,destination,rate under that header, or a square table headed by the nodes"


def _matrix_rows(table: Table, draft: Draft) -> list[Row] | None:
    """The rows of a matrix from its header on, if the table is one. Labels are added if it has none."""
    names = [node.name for node in draft.nodes]
    rows = [row for row in table.rows if row.filled > 1 or fold_name(row.cells[0]) in draft.spellings]
    square = len(rows) == len(names) and len(rows[0].cells) == len(names)
    if square and all(is_blank(cell) or cell[0].isdigit() for row in rows for cell in row.cells):
        head = rows[0].cells[1:]
        if [row.cells[0] for row in rows[1:]] != head or not set(head) <= set(names):
            draft.notes.append("the matrix has no labels; its rows and columns are the nodes, in order")
            body = [Row(row.line, [name, *row.cells]) for name, row in zip(names, rows, strict=True)]
            return [Row(rows[0].line, ["", *names]), *body]
    for index, row in enumerate(rows[:10]):
        # R writes a header without the empty top-left cell, so its names stand one column too far left.
        head = (
            ["", *row.cells[:-1]]
            if fold_name(row.cells[0]) in draft.spellings and not row.cells[-1]
            else row.cells
        )
        columns = [fold_name(cell) for cell in head[1:] if cell and not is_total(cell)]
        known = sum(cell in draft.spellings for cell in columns)
        # Three cells that start with a node are a demand, even if its rate looks like a node's name.
        if len(head) == 3 and fold_name(head[0]) in draft.spellings:
            break
        if 2 * known > len(columns):
            return [Row(row.line, head), *rows[index + 1 :]]
    return None


def _cells(table: Table, rows: list[Row], draft: Draft) -> list[Entry]:
    """A matrix has a row for each source and a column for each destination. Its title may give the unit."""
    header, *body = rows
    above = " ".join(
        cell for row in table.rows if row.line <= header.line for cell in row.cells if not cell[:1].isdigit()
    )
    unit = re.search(r"(?i)\b[kmgt]?(bps|bit/s|b/s)\b", above)
    column = f"demand ({unit[0]})" if unit else "demand"
    entries = []
    for row in body:
        draft.line = row.line
        for name, cell in zip(header.cells[1:], row.cells[1:], strict=True):
            if not (is_blank(cell) or is_total(name) or is_total(row.cells[0])):
                value = table.quantity(cell)
                if not (is_number(value) and float(value) == 0):
                    entries.append(Entry(row.cells[0], name, {column: value}, row.line))
    return entries


def _node(name: Hashable, draft: Draft) -> Hashable:
    """A name that is no node's may be one's in another case or width."""
    return name if name in draft.indexes else draft.spellings.get(fold_name(name), name)


def _read_table(text: str, draft: Draft) -> None:
    table = Table(text, draft)
    if (start := table.header()) is not None:
        entries = table.entries(start, ("rate", "demand"))
    elif rows := _matrix_rows(table, draft):
        entries = _cells(table, rows, draft)
    else:
        entries = []
        for row in table.body(0):
            if row.filled != 3 or len(row.cells) != 3:
                raise ValueError(f"this is not a demand between nodes of the network; {_SHAPES}")
            entries.append(
                Entry(row.cells[0], row.cells[1], {"demand": table.quantity(row.cells[2])}, row.line)
            )
    interpreter = Interpreter(draft, entries, "demand")
    for entry in entries:
        given = interpreter.properties(entry)
        if rate := given.get("demand") or given.get("rate"):
            draft.demand(_node(entry.a, draft), _node(entry.b, draft), parse_rate(rate))
        else:
            draft.tally("row", "no rate; skipped")


def _read_network(text: str, path: Path, draft: Draft) -> None:
    """Take the demands of a topology file, whose nodes are matched by name."""
    document = own_document(text, path)
    if document and isinstance(document.data, dict):
        other = topology_from(document, {"nodes": list(draft.indexes), **document.data})
    else:
        other = import_topology(text, path)
    draft.notes += [note for note in other.notes if "demand" in note]
    for demand in other.demands:
        draft.demand(other.nodes[demand.source].name, other.nodes[demand.destination].name, demand.rate_bps)


def load_demands(path: Path, topology: Topology) -> tuple[tuple[Demand, ...], tuple[str, ...]]:
    """The demands in a file, one for each pair, and what was assumed while reading it."""
    text, notes = read_text(path)
    draft = Draft(notes=list(notes))
    numbered = re.match(r"\s*DEMANDS[ \t]+\d", text)
    for index, node in enumerate(topology.nodes):
        draft.node(str(index) if numbered else node.name)
        draft.spellings[fold_name(node.name)] = node.name
    with draft.reading(path):
        if numbered:
            read_repetita(text, draft)
        elif re.match(r"\s*(<|\?SNDlib)", text) or own_document(text, path):
            _read_network(text, path, draft)
        else:
            _read_table(text, draft)
    rates: dict[tuple[int, int], float] = {}
    for demand in draft.demands:
        pair = demand.source, demand.destination
        if pair in rates:
            draft.tally("demand", "for a pair that already has one; added to it")
        rates[pair] = rates.get(pair, 0) + demand.rate_bps
    if not any(rates.values()):
        raise InputError(f"{path}: there is no demand above 0; {_SHAPES}")
    return tuple(Demand(a, b, rate) for (a, b), rate in rates.items()), draft.assumptions()
