"""A file that a link follows: a table of its properties over time, or a trace of Mahimahi's."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from routebed.basics.units import show_rate
from routebed.testbed.scenario import STALLED_BPS
from routebed.topologies.draft import Draft
from routebed.topologies.importers import open_source, workbook_or_table
from routebed.topologies.importers.attributes.entries import Entry, read_sizes
from routebed.topologies.importers.attributes.names import meaning
from routebed.topologies.importers.attributes.values import is_number
from routebed.topologies.importers.tables.table import Row, Table
from routebed.topologies.importers.tables.times import read_times, rows_from_header, time_column, time_unit

Change = dict[str, float]
"""New values for fields of a Shape."""
_FIELDS = {"rate": "rate_bps", "delay": "delay_s", "loss": "loss", "jitter": "jitter_s"}
_RATE = re.compile(
    r"(?i)^((dl|ul|(down|up)(link|load)?)[ _-]?)?(throughput|thr|tput|(bit)?rate|bandwidth|bw)(?![a-z])"
)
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


def _find_columns(table: Table, header: Row, time: int) -> dict[int, str]:
    """The columns to read, each under a name that says its property and its unit."""
    found: dict[str | None, tuple[int, str]] = {}
    for index, written in enumerate(header.cells):
        name = _RATE.sub("rate", written)
        name = re.sub("(?i)^(rtt|round[ _-]?trip)(?![a-z])", "delay", name)
        if index != time and (kind := meaning(name)[0]) in _FIELDS:
            if found.setdefault(kind, (index, name))[0] != index:
                raise ValueError(
                    f"{header.cells[found[kind][0]]!r} and {written!r} are both the {kind}; keep one"
                )
        elif index != time:
            table.draft.ignore("column", written or f"number {index + 1}")
    if not found:
        raise ValueError("no column is called rate, delay, loss or jitter; rename one")
    return dict(found.values())


def _read_table(table: Table, path: Path) -> Trace:
    draft, rows = table.draft, rows_from_header(table)
    if not rows:
        raise ValueError(f"this is no trace; {_SHAPES}")
    draft.line = rows[0].line
    if not rows[0].cells[0][:1].isdigit():
        table.skip_all_but(rows)
        header = rows.pop(0)
    elif len(rows[0].cells) <= len(_BARE_HEADER):
        header = Row(rows[0].line, list(_BARE_HEADER[: len(rows[0].cells)]))
        draft.notes.append(f"{path.name} has no header; its columns were read as {', '.join(header.cells)}")
    else:
        raise ValueError("there is no header to tell the columns apart; add one, like time,rate,delay,loss")
    if (time := time_column(header)) is None or not rows:
        raise ValueError(f"there is no column of times; {_SHAPES}")
    columns, unit = _find_columns(table, header, time), time_unit(header.cells[time]) or ""
    if not unit and is_number(rows[-1].cells[time]) and float(rows[-1].cells[time]) < 1e9:
        draft.notes.append(f"the times in {path.name} have no unit; read as seconds")
    times_s, entries = read_times(table, rows, time, unit), []
    for row, time_s, before_s in zip(rows, times_s, [0, *times_s], strict=False):
        draft.line = row.line
        if time_s < before_s:
            raise ValueError("this time is before the one above it; sort the rows")
        entries.append(
            Entry("", "", {name: table.quantity(row.cells[i]) for i, name in columns.items()}, row.line)
        )
    draft.line = header.line
    _refuse_unclear_loss(entries)
    round_trips = any(meaning(name)[0] == "delay" and name != header.cells[i] for i, name in columns.items())
    if round_trips:
        draft.notes.append(f"{path.name} has round trips; a direction that follows it gets half")
    changes = []
    for row, sizes in zip(rows, read_sizes(draft, entries, "row", tuple(_FIELDS)), strict=True):
        draft.line = row.line
        changes.append(_as_change(sizes, round_trips))
    return Trace(tuple(zip(times_s, changes, strict=True)), (), draft.assumptions())


def _refuse_unclear_loss(entries: list[Entry]) -> None:
    for name in entries[0].attributes:
        bare = [float(value) for entry in entries if is_number(value := entry.attributes[name])]
        if meaning(name) == ("loss", "") and 0 < max(bare, default=0) <= 1:
            raise ValueError(
                f"{name!r} could be in percent or parts of 1; head it loss (%) or loss (fraction)"
            )


def _as_change(sizes: dict[str, float], round_trips: bool) -> Change:
    if sizes.get("loss", 0) > 1:
        raise ValueError(f"a loss of {sizes['loss']:.0%} is more than the whole; give up to 100%")
    if "rate" in sizes:
        sizes["rate"] = max(sizes["rate"], STALLED_BPS)
    if round_trips and "delay" in sizes:
        sizes["delay"] /= 2
    return {_FIELDS[kind]: size for kind, size in sizes.items()}


def load_trace(path: Path) -> Trace:
    source = open_source(path)
    draft = Draft(notes=list(source.notes))
    with draft.reading(path):
        if isinstance(text := source.content, str) and re.match(r"(\s*+#.*+)*+\s*+\d+[ \t]*(\n|\Z)", text):
            return _read_mahimahi(text, path, draft)
        return _read_table(workbook_or_table(source, draft), path)
