"""A file with the distribution of transfers' sizes."""

from __future__ import annotations

import re
from bisect import bisect_left
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from random import Random

from routebed.basics.units import amount, is_number, split_quantity, unit_size
from routebed.topologies.draft import Draft
from routebed.topologies.importers import open_source, read_table
from routebed.topologies.importers.attributes.remarks import stated_unit
from routebed.topologies.importers.attributes.units import size_of
from routebed.topologies.importers.tables.table import Row, Table

_PART = re.compile(r"(?i)cdf|cumul|prob|percent|fraction|part|share|%")
_SIZE = re.compile(r"(?i)size|length|bytes")
_SIZE_UNIT = re.compile(
    r"(?i)(?<![a-z])([kmg]i?b|[a-z]*bytes?|[a-z]*bits?|packets?|pkts?|segments?)(?![a-z])"
)
_SHAPE = "write a size and the part of the transfers up to that size on each line, ending at 1 or 100"
_ROUNDING = 1e-3


@dataclass(frozen=True)
class Cdf:
    """Points of a cumulative distribution, which is straight between them."""

    sizes_bytes: tuple[float, ...]
    parts: tuple[float, ...]
    notes: tuple[str, ...] = ()

    @property
    def mean_bytes(self) -> float:
        spans = zip(pairwise(self.sizes_bytes), pairwise(self.parts), strict=True)
        return self.sizes_bytes[0] * self.parts[0] + sum((a + b) / 2 * (q - p) for (a, b), (p, q) in spans)

    def draw(self, rng: Random) -> float:
        if not (at := bisect_left(self.parts, part := rng.random())):
            return self.sizes_bytes[0]
        (low, high), (below, above) = self.sizes_bytes[at - 1 : at + 1], self.parts[at - 1 : at + 1]
        return low + (high - low) * (part - below) / (above - below)


def _find_columns(table: Table, has_unit: bool) -> tuple[list[Row], int, int, str]:
    """The rows, the columns of the sizes and of the parts, and the name of the first of those."""
    numeric = (row for row in table.rows if sum(bool(split_quantity(cell)) for cell in row.cells) > 1)
    if not (first := next(numeric, None)):
        raise ValueError(f"this is no distribution; {_SHAPE}")
    columns = [at for at, cell in enumerate(first.cells) if split_quantity(cell)]
    above = [row for row in table.rows[: table.rows.index(first)] if row.filled > 1 and not row.has_numbers]
    header = next((row for row in above if any(map(_PART.search, row.cells))), above[-1] if above else None)
    if header and header.filled <= len(columns) + bool(table.sign) * len(header.cells):
        names, rows = table.columns(header)
    else:
        names, rows = [""] * len(first.cells), table.body()
        table.skip_all_but(rows := rows[rows.index(first) :])
    part = next((at for at in reversed(columns) if _PART.search(names[at])), columns[-1])
    size = min((at for at in columns if at != part), key=lambda at: not _SIZE.search(names[at]))
    table.draft.line = first.line
    if len(columns) > 3 and not _PART.search(names[part]):
        raise ValueError(f"the line has {len(columns)} values; {_SHAPE}")
    if len(columns) == 3 and not (has_unit or _SIZE.search(names[size]) or _SIZE_UNIT.search(names[size])):
        raise ValueError(
            "three columns are ns-2's layout, whose sizes are often packets; give `unit`, as 1460B or 1B"
        )
    return rows, size, part, names[size]


def _unit_bytes(draft: Draft, name: str, given: int | None) -> float:
    """The unit that the column's name or a title states, which must agree with a `given` one."""
    stated = found[0] if (found := _SIZE_UNIT.search(name)) else stated_unit(draft, "size")
    own = unit_size("size", stated)
    if stated and not (own or given):
        raise ValueError(f"the sizes are in {stated!r:.40}; give their `unit`, like 1460B")
    if own and given and own != given:
        raise ValueError(f"the file gives its sizes in {stated}, and `unit` is {given:,} bytes; remove one")
    return own or given or 1


def load_cdf(path: Path, unit_bytes: int | None = None) -> Cdf:
    """`unit_bytes` is the unit of the file's sizes, if it states none and that is not a byte."""
    source, draft = open_source(path), Draft()
    with draft.reading(path):
        table = read_table(source, draft, _SHAPE)
        rows, size_at, part_at, name = _find_columns(table, bool(unit_bytes))
        unit, sizes, parts = _unit_bytes(draft, name, unit_bytes), list[float](), list[float]()
        for draft.line, cells in rows:
            if not (cells[size_at] and cells[part_at]):
                raise ValueError(f"the line has one value; {_SHAPE}")
            size, own = split_quantity(table.quantity(cells[size_at])) or (amount(cells[size_at]), "")
            sizes.append(amount(size) * (size_of("size", own) if own else unit))
            parts.append(amount(table.quantity(cells[part_at]).rstrip("% ")))
            if any(len(each) > 1 and each[-1] < each[-2] for each in (sizes, parts)):
                raise ValueError(f"a value is lower than the one above it; {_SHAPE}")
        if not any(abs(parts[-1] / whole - 1) <= _ROUNDING for whole in (1, 100)):
            raise ValueError(f"the parts end at {parts[-1]:g}; {_SHAPE}")
        if not 0 < sizes[-1] <= 1e15:
            raise ValueError(f"the sizes end at {sizes[-1]:g} bytes; {_SHAPE}")
    if is_number(table.rows[0].text) and table.rows[1] == rows[0]:  # Homa's sizes have nothing between them.
        draft.notes.append(f"the first line of {path.name} was taken for its mean, as in Homa's files")
        sizes, parts = sorted(sizes * 2), sorted([0, *parts * 2])[:-1]
    cdf = Cdf(tuple(sizes), tuple(part / parts[-1] for part in parts))
    shown = "bytes" if unit == 1 else f"units of {unit:,.0f} bytes"
    summary = f"the sizes in {path.name} were read in {shown}; their mean is {cdf.mean_bytes:,.0f} bytes"
    return Cdf(cdf.sizes_bytes, cdf.parts, (summary, *draft.assumptions()))
