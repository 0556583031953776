"""The column of a table that holds times."""

import math
import re
from datetime import UTC, datetime

import numpy as np
from dateutil.parser import parse

from routebed.basics.units import dimension_of, is_number, split_quantity
from routebed.topologies.draft import Draft
from routebed.topologies.importers.attributes.units import size_of
from routebed.topologies.importers.tables.table import Row, Table

_NAME = re.compile(
    r"(?:(?:rel|relative|elapsed|start|unix)[ _]?)?"
    r"(?:time[ _]?(?:stamp|step|slot)?|date[ _/]?(?:time)?|elapsed|epoch|step|slot|start|at|ts?|時刻|時間)"
    r"(?:[ _]utc| ?[(\[](?:in )?(.+)[)\]]|[ _]+(?:in )?(\w+))?|(sec|secs|seconds|ms)"
)
_STAMP = re.compile(r"([12][09]\d\d)[-._]?([01]\d)[-._]?(\d\d)(?:[-_ T]?(\d\d)[-._]?(\d\d)[-._]?(\d\d)?)?")
"""A date as in the names of files and in the logs of drive tests, such as 2005-01-01-00-15."""
_NO_DATE = datetime(1912, 1, 1, tzinfo=UTC)
"""Fills in what a time lacks. It is a Monday in a leap year."""
_DAY_S = 86400
_UNIX_UNITS = (1e18, "ns"), (1e15, "us"), (1e12, "ms"), (0, "s")
"""The unit of a bare number from each size on."""


def _said_in(name: str) -> str | None:
    """The unit or the layout in the name of a column of times, if any. It is None for other columns."""
    match = _NAME.fullmatch(name.strip("# ").lower())
    return "".join(match.groups("")) if match and dimension_of(match[2] or "s") == "time" else None


def time_columns(names: list[str]) -> list[int]:
    """The first column of times, or a column of dates and one of the times of day."""
    found = [at for at, name in enumerate(names) if _said_in(name) is not None]
    first = {names[at].lower()[:4]: at for at in reversed(found)}
    return [first["date"], first["time"]] if {"date", "time"} <= first.keys() else found[:1]


def _date_s(cell: str, day_first: bool) -> float:
    """NaN if the cell is no date, or none in that order of day and month."""
    if stamp := _STAMP.fullmatch(cell):
        cell = "{}-{}-{} {}:{}:{}".format(*stamp.groups("00"))
    first = re.match(r"\D*(\d\d?)[-./]\d\d?(?![\d:])", cell)
    try:
        date = parse(cell[:60], default=_NO_DATE, dayfirst=first and day_first, tzinfos=lambda _, s: s or 0)
        fits = not first or int(first[1]) == (date.day if day_first else date.month)
        return float(date.timestamp()) if fits and not is_number(cell) else math.nan
    except (ValueError, OverflowError):
        return math.nan


def _from_dates(draft: Draft, lines: dict[str, int], said: str) -> list[float]:
    hours = "0:" if re.match("mm?:", said) else ""
    orders = [day for day, other in ((True, "month|mm?[-./]"), (False, "d")) if not re.match(other, said)]
    readings = [np.array([_date_s(hours + cell, day_first) for cell in lines]) for day_first in orders]
    readings.sort(key=lambda reading: np.isnan(reading).sum())
    best, other = readings[0], readings[-1]
    unclear = (abs(best - best[0] - other + other[0]) > 1) & ~np.isnan(other).any()
    # Times with no year have passed midnight where they fall back by more than half a day.
    back_s = -np.diff(best, prepend=best[0]) * (best[0] < _NO_DATE.timestamp() + 366 * _DAY_S)
    for (cell, draft.line), is_unclear, fall_s in zip(lines.items(), unclear, back_s, strict=True):
        if is_unclear:
            remedy = "head the column date (day first) or date (month first)"
            raise ValueError(f"{cell!r} could start with the day or with the month; {remedy}")
        if 0 < fall_s <= _DAY_S / 2 or fall_s > _DAY_S:
            raise ValueError(f"{cell!r} could be before or after the time above it; add the date and year")
    best += _DAY_S * np.cumsum(back_s > 0)
    return list(map(float, best - np.nanmin([*best, math.inf])))


def _from_number(text: str, unit: str) -> float:
    figure, own = split_quantity(text) or (-1, "")
    if not 0 <= figure < 1e30 or (own and dimension_of(own) != "time"):
        return math.nan
    return figure * size_of("delay", own or unit or next(each for at, each in _UNIX_UNITS if figure >= at))


def read_times(table: Table, rows: list[Row], columns: list[int], names: list[str]) -> list[float]:
    """In seconds. Dates and Unix times count from the earliest. Of a series only the proportions matter."""
    if not (columns and rows):
        return []
    draft, said, lines = table.draft, _said_in(names[columns[0]]) or "", dict[str, int]()
    cells = [" ".join(row.cells[at] for at in columns) for row in rows]
    for cell, row in zip(cells, rows, strict=True):
        lines.setdefault(cell, row.line)
    draft.line, first, unit = rows[0].line, cells[0], said if dimension_of(said) == "time" else ""
    times_s = [_from_number(table.quantity(cell), unit) for cell, draft.line in lines.items()]
    if not (draft.is_series or unit):
        draft.line, remedy = rows[-1].line, "head the column time ({}) or time ({})".format
        if re.fullmatch(r"\d\d?:[\d.]+", first) and ":" not in said:
            raise ValueError(f"{cells[-1]!r:.40} could count hours or minutes; {remedy('hh:mm', 'mm:ss')}")
        if is_number(first) and (30_000 < times_s[0] < 70_000 or said not in ("", "utc")):
            raise ValueError(f"{cells[-1]} could be seconds or a spreadsheet's date; {remedy('s', 'days')}")
    if math.isnan(times_s[0]) or (_STAMP.fullmatch(first) and not unit):
        times_s = _from_dates(draft, lines, said)
    origin_s, found = min(times_s) if max(times_s) >= 1e9 else 0, {}
    for (cell, draft.line), time_s in zip(lines.items(), times_s, strict=True):
        if math.isnan(time_s):
            raise ValueError(f"{cell!r:.40} is not a time; write all like 1.5, 20ms or 2024-03-01 12:05")
        found[cell] = round(time_s - origin_s, 6 if origin_s else 9)
    return [found[cell] for cell in cells]
