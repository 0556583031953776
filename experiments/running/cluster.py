"""Runs points on a Dask cluster. Workers need routebed, but none of the experiment's files."""

from __future__ import annotations

import asyncio
import logging
import tempfile
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from contextlib import nullcontext
from importlib.metadata import version
from pathlib import Path
from typing import Any

from routebed.basics.errors import InputError, RunError
from routebed.experiments.running.local import Job, News, Outcome, attempt
from routebed.testbed.mininet import doctor
from routebed.testbed.scenario import EngineName, Scenario

CONNECT_S = 15
WORKERS_S = 120
"""How long a cluster may have no workers before the sweep stops."""

_emulating = threading.Lock()


def _describe_worker() -> tuple[str, bool]:
    return version("routebed"), doctor.can_emulate()


def _run_point(scenario: Scenario, engine: EngineName) -> tuple[Outcome, dict[str, bytes]]:
    """On a worker: the outcome, and the logs and captures by name."""
    with _emulating if engine == "mininet" else nullcontext(), tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        outcome = attempt(scenario, engine, folder, lambda done: None)
        files = [path for path in folder.rglob("*") if path.is_file()]
        return outcome, {str(path.relative_to(folder)): path.read_bytes() for path in files}


def _choose_workers(client: Any, engine: EngineName) -> list[str]:
    try:
        client.wait_for_workers(1, timeout=WORKERS_S)
    except TimeoutError:
        raise RunError("the cluster has no workers; start some with `dask worker ADDRESS`") from None
    ours = version("routebed")
    answers = client.run(_describe_worker, on_error="return")
    for address, answer in answers.items():
        if not isinstance(answer, OSError) and (isinstance(answer, Exception) or answer[0] != ours):
            raise RunError(f"the worker {address} does not have routebed {ours}; install it there")
    able = [address for address, answer in answers.items() if isinstance(answer, tuple) and answer[1]]
    if engine == "mininet" and not able:
        raise RunError("no worker can emulate; run `routebed doctor` on one to see why, or use --engine sim")
    return able if engine == "mininet" else list(answers)


def _collect(future: Any, logs: Path) -> Outcome:
    try:
        sent: tuple[Outcome, dict[str, bytes]] = future.result()
    except Exception as error:
        return RunError(f"the cluster could not run it: {type(error).__name__}: {error}")
    outcome, files = sent
    for name, content in files.items():
        if not (logs / name).resolve().is_relative_to(logs.resolve()):
            return RunError(f"a worker sent the file {name!r}, which lies outside the point's folder")
        (logs / name).parent.mkdir(parents=True, exist_ok=True)
        (logs / name).write_bytes(content)
    return outcome


def connect(address: str) -> Any:
    """A client of the scheduler at `address`, to be used in a `with` statement."""
    try:
        from distributed import Client
    except ImportError:
        raise RunError("--scheduler needs Dask; install it with `pip install 'routebed[cluster]'`") from None
    # Dask logs tracebacks of its own when the scheduler goes away, which the run's message already covers.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=CONNECT_S)  # type: ignore[no-untyped-call]
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}; write it like tcp://HOST:8786") from None
    except OSError:
        raise RunError(f"no Dask scheduler answers at {address}; start one with `dask scheduler`") from None


def run_on_cluster(job: Job, numbers: Iterable[int], client: Any, prepare: Callable[[int], None]) -> News:
    """Run the points, with only a few submitted at a time. Dask runs a point again if its worker dies."""
    from distributed import wait

    waiting = list(numbers)[::-1]
    running: dict[Any, int] = {}
    emulated = job.engine == "mininet"
    workers = _choose_workers(client, job.engine)
    try:
        while waiting or running:
            room = len(workers) if emulated else 2 * max(1, sum(client.nthreads().values()))
            while waiting and len(running) < room:
                number = waiting.pop()
                prepare(number)
                future = client.submit(
                    _run_point,
                    job.scenario(number),
                    job.engine,
                    pure=False,
                    workers=workers if emulated else None,
                )
                running[future] = number
            try:
                done = wait(list(running), timeout=5, return_when="FIRST_COMPLETED").done  # type: ignore[no-untyped-call]
            except TimeoutError:
                done = set()
                if (present := _choose_workers(client, job.engine)) != workers and emulated:
                    # Points tied to workers that have all gone would wait for ever.
                    if not set(present) & set(workers):
                        client.cancel(list(running))
                        waiting += running.values()
                        running.clear()
                    workers = present
            for future in done:
                number = running.pop(future)
                yield number, _collect(future, job.logs(number))
    except (Exception, asyncio.CancelledError) as error:
        lost = isinstance(error, CancelledError | asyncio.CancelledError) or client.status != "running"
        # An error of Dask's connections has no number; one of the local disk has.
        if not (lost or (isinstance(error, OSError) and not error.errno)):
            raise
        raise RunError(
            "the Dask scheduler stopped answering. The finished points are kept;"
            " start it again, then run the same command with their folder as --out"
        ) from None
