"""Tables and arrays that hold a matrix for each of many times."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import dropwhile, permutations, product
from unicodedata import normalize

import numpy as np

from routebed.basics.units import is_number
from routebed.topologies.draft import Draft, Pair
from routebed.topologies.importers.attributes.entries import Entry, add_demands, demand_bps
from routebed.topologies.importers.attributes.units import bare_unit_size
from routebed.topologies.importers.tables.columns import find_header
from routebed.topologies.importers.tables.demands import node_order, read_list
from routebed.topologies.importers.tables.table import Row, Table, is_total
from routebed.topologies.importers.tables.times import read_times, time_columns

SHAPES = "write a matrix on each line, rows of time,source,destination,rate, or a file for each in a folder"
Step = tuple[float, dict[Pair, float]]
"""A time, and the rate of each pair from then on."""
_Columns = dict[int, tuple[Pair, str]]
"""The pair and the unit of each column."""
_SAME_TIME = "an earlier row has the same time; remove one, or add the date"
_ESTIMATES = 5
"""Yin Zhang's files have five numbers for a pair, the measured one first, in 100 bytes for each 5 minutes."""


def _pair_named(column: str, draft: Draft) -> tuple[Pair, str] | None:
    """The two hosts and the unit in a name like `A->B (kbps)`."""
    column = normalize("NFKC", column[:200])
    plain, _, unit = re.sub("(?i)^od_", "", column).replace("[", "(").rpartition("(")
    for name, own in (column, ""), (plain or unit, plain and unit.strip(")]")):
        for sign in "->|→", "-", "_", ">|:", "(?i)to", "(?<=\\D)|(?=\\D)":
            cuts = ((name[: cut.start()], name[cut.end() :]) for cut in re.finditer(sign, name))
            ways = {tuple(draft.indexes.get(draft.respell(end.strip())) for end in ends) for ends in cuts}
            if len(found := [(a, b) for a, b in ways if a is not None and b is not None]) == 1:
                return found[0], own
    return None


def _pairs_in_order(width: int, draft: Draft) -> dict[int, Pair]:
    """The pair of each column, where `width` numbers without labels make a matrix."""
    ends = [draft.indexes[name] for name in node_order(draft)]
    if width == _ESTIMATES * len(ends) ** 2:
        draft.notes.append("of Yin Zhang's five values for a pair the first is used; his unit is 8/3 bit/s")
        draft.given_unit_bps = draft.given_unit_bps or 8 / 3
    elif width not in (len(ends) ** 2, len(ends) ** 2 - len(ends)):
        lack = f"the line has {width} numbers, but a matrix of {len(ends)} nodes has {len(ends) ** 2}"
        raise ValueError(f"{lack}; give the network that the series was made for")
    pairs = list(permutations(ends, 2) if width < len(ends) ** 2 else product(ends, ends))
    return {at * width // len(pairs): pair for at, pair in enumerate(pairs)}


def _between_hosts(rates: dict[Pair, float], draft: Draft) -> dict[Pair, float]:
    if any(rate for (a, b), rate in rates.items() if a == b):
        draft.tally("step", "traffic from a node to itself; dropped")
    return {(a, b): rate for (a, b), rate in rates.items() if a != b}


def read_array(raw: bytes, draft: Draft) -> Iterator[Step]:
    array, count = np.load(io.BytesIO(raw), allow_pickle=False), len(draft.nodes)
    if array.dtype.kind not in "iuf" or not array.size or not (array.min() >= 0 and array.max() < 1e30):
        raise ValueError("this has values that are no rates; give numbers from 0 up")
    if array.ndim > 2 and array.shape[-2:] != (count, count):
        raise ValueError(f"the shape is {array.shape}; give one of (steps, {count}, {count})")
    is_square = array.ndim > 1 and array.shape[-1] == count and not array.size % count**2
    array = array.reshape(-1, count**2) if is_square else np.atleast_2d(array)
    pairs = _pairs_in_order(array.shape[1], draft)
    used = (array := array[:, list(pairs)].astype(float))[array > 0]
    # If the least and the greatest number have one unit, so have all.
    sizes = [bare_unit_size(draft, "demand", end(used), "series") for end in (np.min, np.max) if used.size]
    for step, row in enumerate((max(sizes, default=0) * array).tolist()):
        yield step, _between_hosts(dict(zip(pairs.values(), row, strict=True)), draft)


def _read_rows(table: Table, rows: list[Row], times: list[float], columns: _Columns) -> Iterator[Step]:
    draft, seen = table.draft, set()
    for time, (draft.line, cells) in zip(times or range(len(rows)), rows, strict=True):
        if time in seen:
            raise ValueError(_SAME_TIME)
        seen.add(time)
        rates: dict[Pair, float] = defaultdict(float)
        for at, (pair, unit) in columns.items():
            rates[pair] += demand_bps(draft, table.quantity(cells[at]), unit=unit)
        yield time, _between_hosts(rates, draft)


def _read_bare(table: Table) -> Iterator[Step]:
    """Rows of numbers alone, each of which may start with its time."""
    draft, rows, count = table.draft, table.body(), len(table.draft.nodes)
    width = rows[-1].filled
    rows = list(dropwhile(lambda row: row.filled < width and row.cells[0][:1].isalpha(), rows))
    # pandas's header 0,1,2 and R's V1,V2,V3 only number the columns. The first may be that of the times.
    prefix = rows[0].cells[-1].rstrip("0123456789")
    counts = [f"{prefix}{at}" for at in range(len(rows[0].cells) + 1)]
    headers = (counts[:-2], counts[1:-1], counts[2:]) if prefix else (counts[:-2], counts[1:-1])
    if rows[1:] and width > count + 1 and rows[0].cells[1:] in headers:
        rows = rows[1:]
    table.skip_all_but(rows)
    for row in [*rows, rows[0]]:
        draft.line = row.line
        if not row.has_numbers:
            raise ValueError(f"this is no series of matrices of the network's hosts; {SHAPES}")
        if row.filled != rows[0].filled:
            raise ValueError(f"the line has {row.filled} values, and the first has {rows[0].filled}; mend it")
    if (width := rows[0].filled) == count and not len(rows) % count:  # Matrices stand one below the other.
        blocks = [rows[at : at + count] for at in range(0, len(rows), count)]
        rows, width = [Row(b[0].line, [c for row in b for c in row.cells[:count]]) for b in blocks], count**2
    stamps = width - count**2 if width - count**2 in (1, 2) and count > 2 else 0  # A date and a time are two.
    columns = {stamps + at: (pair, "") for at, pair in _pairs_in_order(width - stamps, draft).items()}
    return _read_rows(table, rows, read_times(table, rows, list(range(stamps)), [""]), columns)


def _read_long(table: Table, header: Row) -> Iterator[Step]:
    """A row for each time and pair."""
    names, rows = table.columns(header)
    if not (clock := time_columns(names)):
        raise ValueError(f"no column is called time or step; {SHAPES}")
    entries = read_list(table, {at: name for at, name in enumerate(names) if at not in clock}, rows)
    steps: dict[float, dict[object, Entry]] = defaultdict(dict)
    for time, entry in zip(read_times(table, rows, clock, names), entries, strict=True):
        table.draft.line = entry.line
        if steps[time].setdefault(entry[:2], entry) is not entry:
            raise ValueError(_SAME_TIME)
    for time, by_pair in steps.items():
        add_demands(table.draft, list(by_pair.values()))
        yield time, table.draft.take_demands()


def read_steps(table: Table) -> Iterator[Step]:
    if header := find_header(table):
        return _read_long(table, header)
    worded = (row for row in table.top if not any(map(is_number, row.cells)))
    if not (header := next((r for r in worded if any(_pair_named(c, table.draft) for c in r.cells)), None)):
        return _read_bare(table)
    names, rows = table.columns(header)
    columns = {at: found for at, name in enumerate(names) if (found := _pair_named(name, table.draft))}
    clock = time_columns(["" if at in columns else name for at, name in enumerate(names)])
    for at, name in enumerate(names):
        if at not in columns and at not in clock:
            if name and not is_total(name) and any(is_number(row.cells[at]) for row in rows):
                raise ValueError(f"the column {name!r} names no pair of hosts; write it like A->B")
            table.draft.ignore("column", name or f"number {at + 1}")
    return _read_rows(table, rows, read_times(table, rows, clock, names), columns)
