"""Reads a result directory. docs/results.md describes its files."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import yaml
from pydantic import TypeAdapter

from routebed.basics.errors import InputError
from routebed.experiments.spec.outputs import Outputs
from routebed.experiments.spec.variables import column_value
from routebed.experiments.store import migration
from routebed.experiments.store.database import Database, QueryError, Rows
from routebed.topologies.model import Topology

FORMAT = 3
"""Of the result directory. docs/compatibility.md says what each version added."""
TOPOLOGY = TypeAdapter(Topology)
POINT_COLUMNS = ("point", "part", "repeat", "seed")


def point_file(folder: Path, number: int) -> Path:
    """A line on how the point ended, then a line for each of its tables."""
    return folder / "points" / f"{number:04}.jsonl"


def describe(point: dict[str, Any]) -> str:
    """A point as people know it: `point 7 (load, method=nrei, repeat 2)`."""
    swept = [f"{name}={point['variables'][name]}" for name in point["swept"]]
    facts = [*filter(None, [point["part"]]), *swept, f"repeat {point['repeat']}"]
    return f"point {point['point']} ({', '.join(facts)})"


def as_row(point: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """A point as a row of the table `points`, with a column for each of the variables `names`."""
    variables = {name: column_value(point["variables"].get(name)) for name in names}
    return {**{name: point[name] for name in POINT_COLUMNS}, "status": point.get("status"), **variables}


@contextmanager
def _explain_read_errors(path: Path) -> Iterator[Path]:
    try:
        yield path
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give a folder that `routebed run` wrote") from None
    except (ValueError, LookupError, TypeError, yaml.YAMLError):
        raise InputError(f"{path} is damaged; restore it, or run the experiment again") from None


class Results:
    """The results of one run, finished or not. Reading them needs no root and no other file.

    `run` is run.json. `points` lists every planned point, with its `status`: ok, degraded, failed or missing.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        with _explain_read_errors(self.folder / "run.json") as path:
            self.run: dict[str, Any] = json.loads(path.read_bytes())
            if self.run["format"] not in range(1, FORMAT + 1):
                raise InputError(f"{path} has format {self.run['format']}; read it with a newer routebed")
            self.run = migration.upgrade_run(self.run)
            self.points: list[dict[str, Any]] = [self._add_outcome(point) for point in self.run["points"]]

    def _add_outcome(self, point: dict[str, Any]) -> dict[str, Any]:
        with _explain_read_errors(point_file(self.folder, point["point"])) as path:
            ending: dict[str, Any] = {"status": "missing", "reasons": [], "engine": {}}
            if path.exists():
                with path.open("rb") as file:
                    ending = json.loads(file.readline())
            ending = migration.upgrade_ending(ending)
            return point | {key: ending[key] for key in ("status", "reasons", "engine", "notes", "attempts")}

    @property
    def switches(self) -> str | None:
        """`ovs` or `native`; None for a simulation."""
        return cast(str | None, self.run["switches"])

    @property
    def summary(self) -> dict[str, Any]:
        """summary.json: the fidelity verdict and the claims."""
        with _explain_read_errors(self.folder / "summary.json") as path:
            return migration.upgrade_summary(json.loads(path.read_bytes()))

    def query(self, sql: str) -> list[dict[str, Any]]:
        """The rows of one SELECT, over the same tables and views as the experiment's claims."""
        try:
            return self.viewed.query(sql).dicts()
        except QueryError as error:
            raise InputError(f"{self.folder}: {error}") from None

    def topology(self, point: int = 1) -> Topology:
        """The network of a point, as it was at the start."""
        if not 1 <= point <= len(self.points):
            raise InputError(f"{self.folder} has no point {point}; they run from 1 to {len(self.points)}")
        with _explain_read_errors(
            self.folder / "topologies" / f"{int(self.points[point - 1]['topology'])}.json"
        ) as path:
            return TOPOLOGY.validate_json(path.read_bytes())

    @cached_property
    def outputs(self) -> Outputs:
        written = _read_experiment(self.folder)
        with _explain_read_errors(self.folder / "experiment.yaml"):
            return Outputs.model_validate(
                {key: written[key] for key in Outputs.model_fields if key in written}
            )

    @cached_property
    def viewed(self) -> Database:
        data = self.database()
        for name, query in self.outputs.views.items():
            data.add_view(name, query)
        return data

    def database(self, measured: bool = True, outputs: Outputs | None = None) -> Database:
        """A new database of the points and their measurements, without the experiment's views.

        It is made for the run's own outputs, unless others are given.
        """
        names = migration.Renames(self.run["variables"], (outputs or self.outputs).views)
        rows = (
            (number, names[table], Rows([names[column] for column in own.columns], own.rows))
            for number, table, own in (read_measurements(self) if measured else ())
        )
        points = [as_row(point, self.run["variables"]) for point in self.points]
        return Database(points, names.tables(self.run["tables"]), rows)


def _read_experiment(folder: Path) -> dict[str, Any]:
    with _explain_read_errors(folder / "experiment.yaml") as path:
        return dict(yaml.load(path.read_bytes(), yaml.CSafeLoader))


def parts_left_out(results: Results) -> set[str]:
    """The experiment's parts that need the other engine."""
    return set(_read_experiment(results.folder).get("parts", ())) - {
        point["part"] for point in results.points
    }


def read_measurements(results: Results) -> Iterator[tuple[int, str, Rows]]:
    """Each point's number, with the name and the rows of each of its tables."""
    for point in results.points:
        number = point["point"]
        if point["engine"]:
            yield number, "engine", Rows(["name", "value"], list(point["engine"].items()))
        if point["status"] in ("ok", "degraded"):
            with _explain_read_errors(point_file(results.folder, number)) as path:
                for table in map(json.loads, path.read_bytes().splitlines()[1:]):
                    yield number, table["table"], Rows(table["columns"], table["rows"])
