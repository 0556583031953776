"""A file with the distribution of transfers' sizes."""

from __future__ import annotations

import re
from bisect import bisect_left
from dataclasses import dataclass
from itertools import dropwhile, pairwise
from pathlib import Path
from random import Random

from routebed.topologies.draft import Draft
from routebed.topologies.importers import open_source, workbook_or_table
from routebed.topologies.importers.attributes.values import amount, is_number
from routebed.topologies.importers.tables.table import Row, Table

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


def _points(table: Table, rows: list[Row]) -> list[tuple[float, float]]:
    points = [(0.0, 0.0)]
    for row in rows:
        table.draft.line = row.line
        if row.filled != rows[0].filled or row.filled > 3:
            raise ValueError(f"the line has {row.filled} values; {_SHAPE}")
        size, part = (amount(table.quantity(row.cells[at]).rstrip("% ")) for at in (0, row.filled - 1))
        if size < points[-1][0] or part < points[-1][1]:
            raise ValueError(f"a value is lower than the one above it; {_SHAPE}")
        points.append((size, part))
    return points[1:]


def load_cdf(path: Path, unit_bytes: int | None = None) -> Cdf:
    """`unit_bytes` is the unit of the file's sizes, if that is not a byte."""
    source = open_source(path)
    draft = Draft(notes=list(source.notes))
    with draft.reading(path):
        table = workbook_or_table(source, draft)
        # This leaves out a header, and the mean that Homa's files begin with.
        rows = list(dropwhile(lambda row: row.filled < 2 or not row.cells[0][:1].isdigit(), table.rows))
        above = table.rows[: len(table.rows) - len(rows)]
        if len(above) > 1 and is_number(above[-1].text):
            draft.line = above[-1].line
            raise ValueError(f"the line has one value; {_SHAPE}")
        heading = " ".join(row.text for row in above)
        if not unit_bytes and re.search(
            "(?i)(?<![a-z])([kmg]i?b|[km]bytes?|packets?|pkts?)(?![a-z])", heading
        ):
            raise ValueError(f"the sizes are not in bytes ({heading:.40}); give their `unit`")
        if not rows:
            raise ValueError(f"this is no distribution; {_SHAPE}")
        if rows[0].filled == 3 and not unit_bytes:
            raise ValueError(
                "three columns are ns-2's layout, whose sizes are often packets; give `unit`, as 1460B or 1B"
            )
        sizes, parts = zip(*_points(table, rows), strict=True)
        if not any(abs(parts[-1] / whole - 1) <= _ROUNDING for whole in (1, 100)):
            raise ValueError(f"the parts end at {parts[-1]:g}; {_SHAPE}")
        if not 0 < sizes[-1] * (unit_bytes or 1) <= 1e15:
            raise ValueError(f"the sizes end at {sizes[-1]:g}; {_SHAPE}")
    if is_number(heading):  # Homa's sizes are exact, with nothing between them.
        draft.notes.append(f"the first line of {path.name} was taken for its mean, as in Homa's files")
        sizes, parts = tuple(sorted(sizes * 2)), tuple(sorted((0, *parts * 2))[:-1])
    cdf = Cdf(tuple(size * (unit_bytes or 1) for size in sizes), tuple(part / parts[-1] for part in parts))
    unit = f"units of {unit_bytes:,} bytes" if unit_bytes else "bytes"
    summary = f"the sizes in {path.name} were read in {unit}; their mean is {cdf.mean_bytes:,.0f} bytes"
    return Cdf(cdf.sizes_bytes, cdf.parts, (summary, *draft.assumptions()))
