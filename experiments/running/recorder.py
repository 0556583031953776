"""Writes a run's description into its directory, and each point as it ends."""

from __future__ import annotations

import json
import math
import os
import platform
from contextlib import suppress
from datetime import datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import yaml

from routebed.basics.errors import InputError, RunError
from routebed.experiments.running.plan import Plan
from routebed.experiments.store.results import FORMAT, TOPOLOGY, Results, point_file
from routebed.experiments.store.saving import save_json, saving
from routebed.testbed.result import Result


class _NoAliasDumper(yaml.CSafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def save_experiment(folder: Path, resolved: dict[str, Any]) -> None:
    with saving(folder / "experiment.yaml") as file:
        yaml.dump(
            resolved,
            file,
            _NoAliasDumper,
            sort_keys=False,
            allow_unicode=True,
            default_flow_style=None,
            width=110,
        )


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "kernel": platform.release()}
    for package in "routebed", "mininet", "os-ken":
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found


def points_left(folder: Path, plan: Plan) -> list[int]:
    """The points that `folder` lacks. Refuses another run's folder, or a finished one, and writes nothing."""
    if not (folder / "run.json").exists():
        return [point["point"] for point in plan.points]
    earlier = Results(folder)
    if earlier.run.get("fingerprint") != plan.fingerprint:
        raise InputError(
            f"{folder} holds a run with other settings, seed, engine or release, and nothing is overwritten;"
            " give --out a new folder"
        )
    left = [point["point"] for point in earlier.points if point["status"] in ("missing", "failed")]
    if not left and (folder / "report.html").exists():
        raise InputError(
            f"{folder} holds a finished run, and nothing is overwritten; give --out a new folder,"
            " or see it again with `routebed report`"
        )
    return left


def begin(folder: Path, plan: Plan) -> list[int]:
    """Describe the run in `folder`, or go on with the same run there. Returns the points left to do."""
    left = points_left(folder, plan)
    if (folder / "run.json").exists():
        # The old report lacks the points still to run, and its presence would mark the run as finished.
        (folder / "report.html").unlink(missing_ok=True)
    else:
        run = {
            "format": FORMAT,
            "name": plan.experiment.name,
            "engine": plan.engine,
            "switches": plan.switch_kind if plan.engine == "mininet" else None,
            "profile": plan.experiment.profile,
            "seed": plan.seed,
            "command": plan.command,
            "started": datetime.now().astimezone().isoformat(timespec="seconds"),
            "versions": _versions(),
            "machine": {"cores": os.cpu_count(), "architecture": platform.machine()},
            "notes": plan.notes,
            "fingerprint": plan.fingerprint,
            "variables": plan.variables,
            "tables": plan.tables,
            "points": plan.points,
        }
        save_json(folder / "run.json", run)
    inputs = os.path.relpath(plan.experiment.folder.resolve(), folder.resolve())
    save_experiment(folder, plan.resolved | ({"folder": inputs} if plan.builder.inputs.uses_files else {}))
    for topology, number in plan.topologies.items():
        with saving(folder / "topologies" / f"{number}.json", binary=True) as file:
            file.write(TOPOLOGY.dump_json(topology))
    for name, source in plan.builder.sources.items():
        with saving(folder / "algorithms" / Path(name).name) as file:
            file.write(source)
    return left


def _json_value(value: Any) -> Any:
    """What JSON can hold: numpy's numbers become Python's, and one that is not finite is missing."""
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def describe_attempt(outcome: Result | RunError, time_scale: float) -> dict[str, Any]:
    """One entry of a point's `attempts`."""
    if isinstance(outcome, RunError):
        return {"time_scale": time_scale, "status": "failed", "reasons": [str(outcome)], "behind": False}
    status = "degraded" if outcome.degraded else "ok"
    return {"time_scale": time_scale, "status": status, "reasons": outcome.degraded, "behind": outcome.behind}


def _encode(line: dict[str, Any]) -> str:
    return json.dumps(line, separators=(",", ":")) + "\n"


def save_point(
    folder: Path, number: int, outcome: Result | RunError, compress: float, attempts: list[dict[str, Any]]
) -> None:
    """`attempts` ends with the one that gave `outcome`."""
    ending = {key: attempts[-1][key] for key in ("status", "reasons")} | {"engine": {}, "attempts": attempts}
    lines: list[dict[str, Any]] = [ending]
    if isinstance(outcome, Result):
        ending["engine"] = {name: _json_value(value) for name, value in outcome.engine.items()}
        ending["notes"] = outcome.notes
        for name, rows in outcome.tables.items():
            for row in rows:
                if isinstance(time_s := row.get("time_s"), int | float):
                    row["time_s"] = round(time_s * compress, 9)
            if rows:
                columns = list(dict.fromkeys(key for row in rows for key in row))
                cells = [[_json_value(row.get(column)) for column in columns] for row in rows]
                lines.append({"table": name, "columns": columns, "rows": cells})
    with saving(point_file(folder, number)) as file:
        file.writelines(map(_encode, lines))


def save_attempts(folder: Path, number: int, attempts: list[dict[str, Any]]) -> None:
    """Record further attempts at a point, and keep its measurements."""
    ending, _, tables = point_file(folder, number).read_text(encoding="utf-8").partition("\n")
    with saving(point_file(folder, number)) as file:
        file.write(_encode(json.loads(ending) | {"attempts": attempts}) + tables)


def copy_point(folder: Path, number: int, into: Path) -> None:
    with saving(into / "point.jsonl", binary=True) as file:
        file.write(point_file(folder, number).read_bytes())
