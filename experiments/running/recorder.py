"""Writes a result directory: claims it for one run, and saves each point as it ends."""

from __future__ import annotations

import errno
import fcntl
import itertools
import json
import math
import os
import platform
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import yaml

from routebed.basics.errors import InputError, RunError
from routebed.experiments.running.plan import Plan
from routebed.experiments.store.results import FORMAT, TOPOLOGY, Results, point_file
from routebed.experiments.store.saving import give_back, make_folder, save_json, saving
from routebed.testbed.scenario import Result

_LOCK = ".lock"


class _NoAliasDumper(yaml.SafeDumper):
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


def new_folder(name: str) -> Path:
    """Make a folder under results/ that no other run has."""
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    with _explain_write_errors(Path("results")):
        make_folder(Path("results"))
        for count in itertools.count(1):
            folder = Path("results", stem if count == 1 else f"{stem}-{count}")
            with suppress(FileExistsError):
                folder.mkdir()
                break
    give_back(folder)
    return folder


@contextmanager
def _explain_write_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise RunError(f"cannot write to {folder}: the disk is full; free some space") from None
        cause = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"cannot write to {folder}: {cause}; choose a folder that you can write to"
        ) from None


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Keep other runs out of `folder`, and leave what is written there to the calling user."""
    with _explain_write_errors(folder):
        make_folder(folder)
        lock = os.open(folder / _LOCK, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    try:
        give_back(folder / _LOCK)
        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"another run is writing to {folder}; wait for it, or choose another") from None
        try:
            yield
        finally:
            give_back(folder, contents=True)
    finally:
        os.close(lock)


def refuse_foreign(folder: Path, resumable: bool = True) -> None:
    """Refuse a folder that holds anything but a run, before touching it."""
    with _explain_write_errors(folder):
        entries = {path.name for path in folder.iterdir()} if folder.is_dir() else set()
    if not (resumable and "run.json" in entries) and not entries <= {_LOCK, ".run.json.partial"}:
        raise InputError(f"{folder} is not empty, and nothing is overwritten; give --out a new folder")


def begin(folder: Path, plan: Plan) -> list[int]:
    """Describe the run in `folder`, or go on with the same run there. Returns the points left to do."""
    left = [point["point"] for point in plan.points]
    if (folder / "run.json").exists():
        earlier = Results(folder)
        if earlier.run.get("fingerprint") != plan.fingerprint:
            raise InputError(
                f"{folder} holds a run with other settings, seed or engine, and nothing is overwritten;"
                " give --out a new folder"
            )
        left = [point["point"] for point in earlier.points if point["status"] in ("missing", "failed")]
        if not left and (folder / "report.html").exists():
            raise InputError(
                f"{folder} holds a finished run, and nothing is overwritten; give --out a new folder,"
                " or see it again with `routebed report`"
            )
        # The old report lacks the points still to run, and its presence would mark the run as finished.
        (folder / "report.html").unlink(missing_ok=True)
    else:
        run = {
            "format": FORMAT,
            "name": plan.experiment.name,
            "engine": plan.engine,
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
    save_experiment(folder, plan.resolved | ({"folder": inputs} if plan.builder.uses_files else {}))
    for topology, number in plan.topologies.items():
        with saving(folder / "topologies" / f"{number}.json", binary=True) as file:
            file.write(TOPOLOGY.dump_json(topology))
    for name, source in plan.builder.sources.items():
        with saving(folder / "algorithms" / Path(name).name) as file:
            file.write(source)
    return left


def log_folder(folder: Path, number: int) -> Path:
    return (folder / "logs" / f"{number:04}").absolute()


def clear_logs(folder: Path, number: int) -> None:
    """Give a point an empty folder, without what an interrupted try left."""
    shutil.rmtree(log_folder(folder, number), ignore_errors=True)
    make_folder(log_folder(folder, number))


def _json_value(value: Any) -> Any:
    """What JSON can hold: numpy's numbers become Python's, and one that is not finite is missing."""
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def save_point(folder: Path, number: int, outcome: Result | RunError, compress: float) -> None:
    lines: list[dict[str, Any]]
    if isinstance(outcome, RunError):
        lines = [{"status": "failed", "reasons": [str(outcome)], "engine": {}}]
    else:
        engine = {name: _json_value(value) for name, value in outcome.engine.items()}
        lines = [
            {
                "status": "degraded" if outcome.degraded else "ok",
                "reasons": outcome.degraded,
                "engine": engine,
            }
        ]
        for name, rows in outcome.tables.items():
            for row in rows:
                if isinstance(time_s := row.get("time_s"), int | float):
                    row["time_s"] = round(time_s * compress, 9)
            if rows:
                columns = list(dict.fromkeys(key for row in rows for key in row))
                cells = [[_json_value(row.get(column)) for column in columns] for row in rows]
                lines.append({"table": name, "columns": columns, "rows": cells})
    with saving(point_file(folder, number)) as file:
        file.writelines(json.dumps(line, separators=(",", ":")) + "\n" for line in lines)
    with suppress(OSError):
        log_folder(folder, number).rmdir()  # Only if it is empty.
    give_back(log_folder(folder, number), contents=True)
