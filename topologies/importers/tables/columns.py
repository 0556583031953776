"""A table whose header names its columns."""

import re
from difflib import get_close_matches
from itertools import pairwise

from routebed.topologies.importers.attributes.entries import Entry
from routebed.topologies.importers.attributes.names import NAMES, looseness, meaning, unit_owner
from routebed.topologies.importers.tables.table import Row, Table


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


def find_header(table: Table) -> Row | None:
    """The row that names a source and a target column."""
    if header := next(filter(_names_ends, table.top), None):
        # A link between nodes called src and dst looks the same, but those names then come again.
        others = {cell for row in table.rows if row.cells != header.cells for cell in row.cells if cell}
        return None if header.filled == 2 and not others.isdisjoint(header.cells) else header
    # A title that is split at spaces would pass for such a header.
    for header, below in pairwise(table.top if table.sign else ()):
        if _has_unknown_ends(header, below):
            table.draft.notes.append(f"the ends were read from the columns {' and '.join(header.cells[:2])}")
            header.cells[:2] = "source", "target"
            return header
    return None


def read_entries(table: Table, names: dict[int, str], rows: list[Row], *wanted: str) -> list[Entry]:
    """The rows, with the columns whose meaning is `wanted`, and those of units. A note names the others."""
    columns, wanted = dict[str, int](), ("source", "target", *wanted)
    for index, name in sorted(names.items(), key=lambda each: looseness(each[1])):
        if (owner := unit_owner(name)) is not None:
            columns.setdefault(f"{owner} unit", index)
        elif (kind := meaning(name)[0] or "") in wanted:
            first = columns.setdefault(kind, index)
            if not looseness(name) and any(row.cells[index] not in ("", row.cells[first]) for row in rows):
                raise ValueError(f"{names[first]!r} and {name!r} are both the {kind}; remove one")
    lacking = [name for kind in wanted if kind not in columns for name in NAMES[kind].split()]
    for index, name in names.items():
        if index not in columns.values():
            if close := get_close_matches(re.split(r"[\s_(\[]", name.lower())[0], lacking, 1, 0.8):
                raise ValueError(f"unknown column {name!r}; did you mean {close[0]!r}?")
            table.draft.ignore("column", name or f"number {index + 1}")
    source, target, found = columns.pop("source"), columns.pop("target"), []
    for table.draft.line, cells in rows:
        if not (cells[source] and cells[target]):
            raise ValueError("the row lacks a node; give both ends")
        values = {names[index]: table.quantity(cells[index]) for index in columns.values()}
        found.append(Entry(cells[source], cells[target], values, table.draft.line))
    return found
