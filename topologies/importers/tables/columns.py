"""A table whose header names its columns."""

from __future__ import annotations

import re
from difflib import get_close_matches
from itertools import pairwise

from routebed.topologies.importers.attributes.entries import Entry
from routebed.topologies.importers.attributes.names import NAMES, looseness, meaning, unit_owner
from routebed.topologies.importers.attributes.values import is_blank
from routebed.topologies.importers.tables.table import Row, Table, is_total


def _names_ends(row: Row) -> bool:
    kinds = {meaning(cell)[0] for cell in row.cells if len(cell) > 1}
    letters = [cell.lower() for cell in row.cells]
    # Single letters are as likely to be nodes, so they count only beside a column with a known name.
    lettered = set(letters) >= {"u", "v"} or letters[:2] in (["a", "b"], ["a", "z"])
    named = kinds >= {"source", "target"} or (lettered and bool(kinds - {None}))
    return named and not any(cell[:1].isdigit() for cell in row.cells)


def _has_unknown_ends(header: Row, below: Row) -> bool:
    """Like `here,there,delay` above numbers. A third unknown column could be an end as well."""
    is_property = [meaning(cell)[0] not in (None, "source", "target") for cell in header.cells]
    named = all(is_property[2:]) and not any(is_property[:2])
    numbers = all(cell[:1].isdigit() for cell in below.cells[2:])
    words = all(cell[:1].isalpha() for cell in header.cells)
    return len(header.cells) > 2 and named and numbers and words


def find_header(table: Table) -> int | None:
    """The index of the row that names a source and a target column."""
    for index, header in enumerate(table.top):
        if _names_ends(header):
            # A link between nodes called src and dst looks the same, but those names then come again.
            others = {cell for row in table.rows if row.cells != header.cells for cell in row.cells if cell}
            return None if header.filled == 2 and not others.isdisjoint(header.cells) else index
    # A title that is split at spaces would pass for such a header.
    for index, (header, below) in enumerate(pairwise(table.top if table.sign else ())):
        if _has_unknown_ends(header, below):
            table.draft.notes.append(f"the ends were read from the columns {' and '.join(header.cells[:2])}")
            header.cells[:2] = "source", "target"
            return index
    return None


def _columns(table: Table, names: list[str], rows: list[Row], wanted: tuple[str, ...]) -> dict[str, int]:
    """The index of each end, of each property that is `wanted`, and of each column of units."""
    columns: dict[str, int] = {}
    for index, name in sorted(enumerate(names), key=lambda each: looseness(each[1])):
        if (owner := unit_owner(name)) is not None:
            columns.setdefault(f"{owner} unit", index)
        elif (kind := meaning(name)[0]) in ("source", "target", *wanted):
            first = columns.setdefault(kind, index)
            if not looseness(name) and any(row.cells[index] not in ("", row.cells[first]) for row in rows):
                raise ValueError(f"{names[first]!r} and {name!r} are both the {kind}; remove one")
    lacking = [name for kind in wanted if kind not in columns for name in NAMES[kind].split()]
    for index, name in enumerate(names):
        if index not in columns.values() and name:
            word = re.split(r"[\s_(\[]", name.lower())[0]
            if close := get_close_matches(word, lacking, 1, 0.8):
                raise ValueError(f"unknown column {name!r}; did you mean {close[0]!r}?")
            table.draft.ignore("column", name)
        elif not name and any(row.cells[index] for row in rows):
            table.draft.notes.append(f"column {index + 1} has no name, and was ignored")
    return columns


def read_entries(table: Table, start: int, wanted: tuple[str, ...]) -> list[Entry]:
    """The rows below the header at `start`, with the columns whose meaning is `wanted`."""
    header, *below = table.rows[start:]
    table.draft.line, names, used = header.line, list(header.cells), [header]
    columns = _columns(table, names, below, wanted)
    source, target = columns.pop("source"), columns.pop("target")
    if below and is_blank(below[0].cells[source]) and is_blank(below[0].cells[target]):  # A row of units.
        used.append(below[0])
        for index, unit in enumerate(below[0].cells):
            if not (is_blank(unit) or meaning(names[index])[1]):
                names[index] += f" ({unit.strip('()[]')})"
    last = max(index for index, name in enumerate(header.cells) if name)
    found = []
    for row in table.body(start + len(used)):
        table.draft.line = row.line
        if row.cells == header.cells or (
            is_total(row.cells[source] or row.cells[0]) and not row.cells[target]
        ):
            continue
        if not (row.cells[source] and row.cells[target]):
            raise ValueError("the row lacks a node; give both ends")
        if any(row.cells[last + 1 :]):
            raise ValueError("the row has more cells than the header; quote a cell that holds the delimiter")
        values = {names[index]: table.quantity(row.cells[index]) for index in columns.values()}
        found.append(Entry(row.cells[source], row.cells[target], values, row.line))
        used.append(row)
    table.skip_all_but(used)
    return found
