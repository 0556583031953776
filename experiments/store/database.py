"""A run's measurements in SQLite, for queries that can only read, within a `Budget`.

Rows are stored with their point's number alone. What a query sees are views that join them to the points
now in use, so a claim can be tried again on fewer points.
"""

from __future__ import annotations

import math
import re
import sqlite3
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from routebed.experiments.spec.variables import suggest
from routebed.experiments.store.aggregates import AGGREGATES
from routebed.experiments.store.budget import Budget

MAX_ROWS = 1_000_000
_STEPS_PER_CHECK = 500  # each step may make a text of up to 1 MB
_READING = {sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION, sqlite3.SQLITE_RECURSIVE}
# Only some builds of SQLite have these.
_FUNCTIONS: dict[str, Callable[..., float]] = {
    "sqrt": math.sqrt,
    "ln": math.log,
    "pow": math.pow,
    "floor": math.floor,
}


class QueryError(Exception):
    """A query is wrong, or does not return what its user needs. The text gives cause and remedy."""


class Rows(NamedTuple):
    columns: list[str]
    rows: list[Any]

    def dicts(self) -> list[dict[str, Any]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]


class _Aggregate:
    def __init__(self, function: Callable[..., float | None]) -> None:
        self.function = function
        self.rows: list[tuple[float, ...]] = []

    def step(self, *values: float) -> None:
        if None not in values:
            self.rows.append(values)

    def finalize(self) -> float | None:
        return self.function(*zip(*self.rows, strict=True)) if self.rows else None


def _or_null(function: Callable[..., float], *values: float | None) -> float | None:
    try:
        return None if None in values else function(*values)
    except (ValueError, OverflowError):
        return None


def _quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


class Database:
    """The measurements of one run, ready for queries.

    `points` has a row for each point; `tables` names each table's columns; `measured` gives their rows.
    """

    def __init__(
        self,
        points: Sequence[Mapping[str, Any]],
        tables: Mapping[str, Sequence[str]],
        measured: Iterable[tuple[int, str, Rows]] = (),
    ) -> None:
        self._db = db = sqlite3.connect(":memory:", isolation_level=None, cached_statements=0)
        for name, (arguments, function) in AGGREGATES.items():
            db.create_aggregate(name, arguments, partial(_Aggregate, function))  # type: ignore[arg-type]
        for name, scalar in _FUNCTIONS.items():
            db.create_function(name, -1, partial(_or_null, scalar), deterministic=True)
        self._columns: dict[str, list[str]] = {}
        self._texts: set[tuple[str, str]] = set()
        shared = list(dict.fromkeys(["point", *(key for point in points for key in point)]))
        db.execute("PRAGMA temp_store = MEMORY")  # or a large sort would fill the disk, outside the budget
        db.execute("BEGIN")
        for name, columns in {"points": shared[1:], **tables}.items():
            self._columns[name] = list(columns)
            listed = "".join(f", {_quote(column)}" for column in columns)
            db.execute(f"CREATE TABLE {_quote('_' + name)} (point INTEGER{listed})")
        for point in points:
            self._insert(point["point"], "points", Rows(shared[1:], [[point.get(k) for k in shared[1:]]]))
        for number, name, rows in measured:
            self._insert(number, name, rows)
        db.execute("CREATE TABLE _unused (point INTEGER PRIMARY KEY)")
        for name in self._columns:
            db.execute(f"CREATE INDEX {_quote('_by_point_' + name)} ON {_quote('_' + name)} (point)")
            self._publish(name, [column for column in shared if column != "status"])
        db.execute("COMMIT")
        db.execute("ANALYZE")
        self._bytes = math.prod(db.execute(f"PRAGMA page_{each}").fetchone()[0] for each in ("count", "size"))
        db.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 1_000_000)
        self.names = list(self._columns)

    def _insert(self, point: int, name: str, rows: Rows) -> None:
        for column in rows.columns:
            if column not in self._columns[name]:
                self._columns[name].append(column)
                self._db.execute(f"ALTER TABLE {_quote('_' + name)} ADD {_quote(column)}")
        if name not in ("points", "engine"):
            for column, value in zip(rows.columns, rows.rows[0], strict=True):
                if isinstance(value, str):
                    self._texts.add((name, column))
        self._db.executemany(
            f"INSERT INTO {_quote('_' + name)} (point, {', '.join(map(_quote, rows.columns))})"
            f" VALUES ({int(point)}{', ?' * len(rows.columns)})",
            rows.rows,
        )

    def _publish(self, name: str, shared: list[str]) -> None:
        stored = _quote("_" + name)
        if name == "points":
            select = "* FROM _points WHERE point NOT IN _unused"
        else:
            # The cast lets `source = 4` find the node whose name is the text 4.
            own = [
                f"CAST(t.{quoted} AS TEXT) AS {quoted}" if (name, column) in self._texts else f"t.{quoted}"
                for column in self._columns[name]
                for quoted in [_quote(column)]
            ]
            listed = [f"p.{_quote(column)}" for column in shared if column not in self._columns[name]]
            select = f"{', '.join(listed + own)} FROM points p JOIN {stored} t ON t.point = p.point"
        self._db.execute(f"CREATE VIEW {_quote(name)} AS SELECT {select}")

    def close(self) -> None:
        self._db.close()

    def add_view(self, name: str, query: str) -> None:
        try:
            self._db.execute(f"CREATE VIEW {_quote(name)} AS {query}")
        except (sqlite3.Error, ValueError) as error:
            raise QueryError(f"{error}; a view is one SELECT, under a name that no table has") from None
        self.names.append(name)
        self.query(f"SELECT * FROM {_quote(name)} LIMIT 0")

    @contextmanager
    def without(self, points: Collection[int]) -> Iterator[None]:
        """Hide these points from every query."""
        self._db.executemany("INSERT INTO _unused VALUES (?)", [(point,) for point in points])
        try:
            yield
        finally:
            self._db.execute("DELETE FROM _unused")

    def whole(self, name: str) -> sqlite3.Cursor:
        """Every row of a table, however many, in the order of the points."""
        return self._db.execute(f"SELECT * FROM {_quote(name)} ORDER BY point")

    def columns_read(self, queries: Iterable[str]) -> dict[str, set[str]]:
        """The tables that these queries read, directly or through views, each with the columns used."""
        read: dict[str, set[str]] = {}

        def note(action: int, table: str | None, column: str | None, *_: object) -> int:
            if action == sqlite3.SQLITE_READ and table and (name := table.removeprefix("_")) in self._columns:
                # A table's own view reads every stored column, so only reads of that view count.
                read.setdefault(name, set()).update([column] if column and name == table else [])
            return sqlite3.SQLITE_OK

        self._db.set_authorizer(note)
        try:
            for query in queries:
                with suppress(sqlite3.Error):  # A faulty query has no verdict to work out again.
                    self._db.execute(f"EXPLAIN {query}")
        finally:
            self._db.set_authorizer(None)
        return read

    def query(self, query: str) -> Rows:
        budget = Budget(self._bytes)
        self._db.set_authorizer(lambda action, *_: sqlite3.SQLITE_DENY * (action not in _READING))
        self._db.set_progress_handler(budget.spent, _STEPS_PER_CHECK)
        try:
            with closing(self._db.execute(query)) as cursor:
                rows = cursor.fetchmany(MAX_ROWS + 1)
                columns = [column[0] for column in cursor.description or ()]
        except MemoryError:
            raise QueryError("the query took all the memory that there is; group its rows") from None
        except (sqlite3.Error, ValueError) as error:
            if str(error) != "interrupted":
                raise QueryError(self._explain(str(error))) from None
            if not budget.complaint:
                raise KeyboardInterrupt from None  # SQLite swallows the one raised in its progress handler.
            raise QueryError(budget.complaint) from None
        finally:
            self._db.set_authorizer(None)
            self._db.set_progress_handler(None, 0)
            budget.close()
        if not columns:
            raise QueryError("the query is empty; write one SELECT")
        if len(rows) > MAX_ROWS:
            raise QueryError(f"the query returns over {MAX_ROWS:,} rows; group them")
        return Rows(columns, rows)

    def _explain(self, error: str) -> str:
        if missing := re.fullmatch(r"no such (table|column): (?:\w+\.)?(.*)", error):
            columns = dict.fromkeys(column for each in self._columns.values() for column in each)
            if missing[1] == "column" and missing[2] in columns:
                holders = ", ".join(name for name, each in self._columns.items() if missing[2] in each)
                return f"{error}; it is in {holders}, and a view has only the columns that it selects"
            return f"{error}; {suggest(missing[2], self.names if missing[1] == 'table' else columns)}"
        if "authoriz" in error or "cannot modify" in error:
            return "a query may only read; write one SELECT"
        if error.startswith("user-defined"):
            return "a function got a text, or a percentile outside 0 to 100; give it numbers"
        return f"SQLite says: {error}"
