"""A file that a link follows: a table of its properties over time, or a trace of Mahimahi's."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from routebed.basics.units import is_number, number, show_rate, split_quantity
from routebed.testbed.scenario import STALLED_BPS
from routebed.topologies.draft import Draft
from routebed.topologies.importers import open_source, read_table
from routebed.topologies.importers.attributes.names import meaning
from routebed.topologies.importers.attributes.units import measure
from routebed.topologies.importers.attributes.values import is_blank
from routebed.topologies.importers.tables.table import Row, Table
from routebed.topologies.importers.tables.times import read_times, time_columns

Change = dict[str, float]
"""New values for fields of a Shape."""
_FIELDS = {"rate": "rate_bps", "delay": "delay_s", "loss": "loss", "jitter": "jitter_s"}
_RATE = re.compile(
    r"(?i)^((dl|ul|(down|up)(link|load)?)[ _-]?)?(throughput|thr|tput|(bit)?rate|bandwidth|bw)(?![a-z])"
)
_ROUND_TRIP = re.compile("(?i)^(rtt|round[ _-]?trip)(?![a-z])")
_DRIVE_TEST = {"speed", "dl_bitrate", "ul_bitrate"}
"""Columns of G-NetTrack's logs, as in the 4G and 5G data sets of Raca et al. The speed is the vehicle's."""
_BARE_HEADER = "time (s)", "rate", "delay", "loss"
_TURN_BITS = 8 * 1500
_SHAPES = (
    "write a table of time, rate, delay and loss, or a time in milliseconds on each line as Mahimahi does"
)


@dataclass(frozen=True)
class Trace:
    """Changes, each at a time from the trace's start. Mahimahi's has `turns_s`, and sets their mean rate."""

    changes: tuple[tuple[float, Change], ...]
    turns_s: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()


def _read_mahimahi(text: str, path: Path, draft: Draft) -> Trace:
    turns_s = [0.0]
    for draft.line, line in enumerate(text.split("\n"), 1):
        if word := line.partition("#")[0].strip():
            if not (word.isdecimal() and len(word) < 16):
                raise ValueError(f"{word!r:.40} is not a whole number of milliseconds; {_SHAPES}")
            if (turn_s := int(word) / 1000) < turns_s[-1]:
                raise ValueError("this time is before the one above it; sort the lines")
            turns_s.append(turn_s)
    if not turns_s[-1]:
        draft.line = None
        raise ValueError("the trace lasts no time; end it with a time above 0")
    rate_bps = _TURN_BITS * (len(turns_s) - 1) / turns_s[-1]
    summary = (
        f"{path.name} was read as a Mahimahi trace, of {show_rate(rate_bps)} on average;"
        f" it repeats every {turns_s[-1]:g} s"
    )
    return Trace(((0, {"rate_bps": rate_bps}),), tuple(turns_s[1:]), (summary, *draft.assumptions()))


def _find_columns(table: Table, names: list[str], clock: list[int]) -> dict[str, tuple[int, str]]:
    """The index and the unit of the column for each property."""
    found: dict[str, tuple[int, str]] = {}
    unused = {"speed", "ul_bitrate"} if {name.lower() for name in names} >= _DRIVE_TEST else set()
    for index, name in enumerate(names):
        kind, unit = meaning(_ROUND_TRIP.sub("delay", _RATE.sub("rate", name)))
        if index in clock:
            continue
        if kind is None or kind not in _FIELDS or name.lower() in unused:
            table.draft.ignore("column", name or f"number {index + 1}")
        elif found.setdefault(kind, (index, unit))[0] != index:
            raise ValueError(f"{names[found[kind][0]]!r} and {name!r} are both the {kind}; keep one")
        elif name.lower() in ("dl_bitrate", "ul_bitrate"):
            table.draft.usual_units["rate"] = "kbit/s"
    if not found:
        raise ValueError("no column is called rate, delay, loss or jitter; rename one")
    return found


def _names_and_rows(table: Table, path: Path) -> tuple[list[str], list[Row]]:
    if header := next(
        (row for row in table.top if row.filled > 1 and time_columns(row.cells) and not row.has_numbers), None
    ):
        return table.columns(header)
    rows = table.body()
    table.draft.line, table.draft.headerless = rows[0].line, True
    if not split_quantity(rows[0].cells[0]):
        raise ValueError(f"there is no column of times; {_SHAPES}")
    if (width := max(row.filled for row in rows)) > len(_BARE_HEADER):
        raise ValueError("there is no header to tell the columns apart; add one, like time,rate,delay,loss")
    table.skip_all_but(rows)
    names = list(_BARE_HEADER[: max(width, len(rows[0].cells))])
    table.draft.notes.append(f"{path.name} has no header; its columns were read as {', '.join(names)}")
    return names, rows


def _read_table(table: Table, path: Path) -> Trace:
    draft, (names, rows) = table.draft, _names_and_rows(table, path)
    columns = _find_columns(table, names, clock := time_columns(names))
    if not (rows and clock):
        raise ValueError(f"no times and values follow this header; {_SHAPES}")
    if round_trips := "delay" in columns and _ROUND_TRIP.match(names[columns["delay"][0]]):
        draft.notes.append(f"{path.name} has round trips; a direction that follows it gets half")
    if is_number(last := rows[-1].cells[clock[0]]) and number(last) < 1e9 and names[clock[0]].isalpha():
        draft.notes.append(f"the times in {path.name} have no unit; read as seconds")
    changes: list[tuple[float, Change]] = []
    for time_s, (draft.line, cells) in zip(read_times(table, rows, clock, names), rows, strict=True):
        if changes and time_s < changes[-1][0]:
            raise ValueError("this time is before the one above it; sort the rows")
        sizes = {
            kind: measure(draft, kind, table.quantity(cells[at]), "row", names[at], unit)
            for kind, (at, unit) in columns.items()
            if not is_blank(cells[at])
        }
        if "rate" in sizes:
            sizes["rate"] = max(sizes["rate"], STALLED_BPS)
        if round_trips and "delay" in sizes:
            sizes["delay"] /= 2
        changes.append((time_s, {_FIELDS[kind]: size for kind, size in sizes.items()}))
    return Trace(tuple(changes), (), draft.assumptions())


def load_trace(path: Path) -> Trace:
    source, draft = open_source(path), Draft()
    with draft.reading(path):
        if isinstance(source.content, str) and source.start.partition("\n")[0].strip().isdecimal():
            return _read_mahimahi(source.content, path, draft)
        return _read_table(read_table(source, draft, _SHAPES), path)
