"""The column of a table that holds times."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

from routebed.topologies.importers.attributes.units import dimension_of, unit_size
from routebed.topologies.importers.attributes.values import amount, is_number, split_unit
from routebed.topologies.importers.tables.table import Row, Table

_NAME = re.compile(
    r"(?:(?:rel|relative|elapsed|start|unix)[ _]?)?"
    r"(?:time[ _]?(?:stamp|step|slot)?|date[ _]?(?:time)?|elapsed|epoch|step|slot|start|at|ts?|時刻|時間)"
    r"(?:[ _(\[]+(?:in )?(?P<unit>\w+)[)\]]?)?|(?P<bare>sec|secs|seconds|ms)",
    re.IGNORECASE,
)
_UNIX_TIMES = (1e18, 1e-9), (1e15, 1e-6), (1e12, 1e-3), (1e9, 1.0)
"""From this size on, a bare number is a Unix time in that unit."""
_DATE_AND_TIME = re.compile(r"(\d{4})[-./_](\d\d)[-./_](\d\d)[-_ T](\d\d)[-._](\d\d)(?:[-._](\d\d))?")
"""As in file names. To ISO 8601, the last part of 2005-01-01-00-15 would be a time zone."""


def time_unit(name: str) -> str | None:
    """The unit in the name of a column of times, which may be none. It is None for any other column."""
    if not (match := _NAME.fullmatch(name.strip("# "))):
        return None
    unit = match["unit"] or match["bare"] or ""
    return unit if not unit or dimension_of(unit) == "time" else None


def time_column(header: Row) -> int | None:
    return next((index for index, name in enumerate(header.cells) if time_unit(name) is not None), None)


def rows_from_header(table: Table) -> list[Row]:
    """The table's body. A header that states units could pass for a title, and is kept."""
    headers = (at for at, row in enumerate(table.top) if row.filled > 1 and time_column(row) is not None)
    at = next(headers, None)
    return table.body() if at is None else [table.rows[at], *table.body(at + 1)]


def _date_s(cell: str) -> float | None:
    if parts := _DATE_AND_TIME.fullmatch(cell):
        cell = "{}-{}-{} {}:{}:{}".format(*parts.groups("00"))
    with suppress(ValueError):
        date = datetime.fromisoformat(re.sub(r"^(?=\d\d:)", "2000-01-01 ", cell.replace("/", "-")))
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    return None


def read_times(table: Table, rows: Sequence[Row], column: int, unit: str) -> list[float]:
    """In seconds. Dates and Unix times count from the earliest."""
    times_s, dated = [], False
    for row in rows:
        table.draft.line, cell = row.line, row.cells[column]
        if not is_number(cell) and (date_s := _date_s(cell)) is not None:
            times_s.append(date_s)
            dated = True
            continue
        figure, own = split_unit(table.quantity(cell)) or ("", "")
        if not figure or (own and dimension_of(own) != "time"):
            raise ValueError(f"{cell!r:.40} is not a time; write it like 1.5, 20ms or 2024-03-01 12:05")
        guessed = next((size for least, size in _UNIX_TIMES if amount(figure) >= least), 1.0)
        times_s.append(amount(figure) * (unit_size("delay", own or unit) if own or unit else guessed))
        dated |= times_s[-1] >= _UNIX_TIMES[-1][0]
    origin_s = min(times_s, default=0) if dated else 0
    return [round(time_s - origin_s, 6 if dated else 12) for time_s in times_s]
