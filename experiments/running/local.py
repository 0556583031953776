"""Runs points in worker processes on this machine.

A worker lives for the whole sweep, so a point pays for no imports. It runs one point at a time, so a worker
that dies takes only that point with it. None outlives the runner, even one that is killed.
"""

from __future__ import annotations

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import NamedTuple

from routebed.basics.errors import InputError, RunError
from routebed.testbed import play
from routebed.testbed.result import Progress, Result
from routebed.testbed.scenario import EngineName, Scenario

_PR_SET_PDEATHSIG = 1
_REPORT_EVERY_S = 0.25
_GRACE_S = 3
_COLLECT_AFTER_OBJECTS = 100_000

Outcome = Result | RunError | InputError
News = Generator[tuple[int, float | Outcome], None, None]
"""A point's number, with the part of it that is done or with how it ended."""


class Job(NamedTuple):
    """What to run for each point's number, and where its logs go."""

    engine: EngineName
    scenario: Callable[[int], Scenario]
    logs: Callable[[int], Path]


def attempt(scenario: Scenario, engine: EngineName, folder: Path, progress: Progress) -> Outcome:
    """Run one point. A failure is returned, since the rest of the sweep goes on."""
    try:
        result = play.run(scenario, engine, folder, progress)
        if "optimum" in scenario.record:
            from routebed.experiments.optimum.scenario import add_optimum

            add_optimum(result, scenario, engine == "flow")
        return result
    except InputError as error:
        return InputError(str(error))
    except (RunError, OSError) as error:
        return RunError(str(error))
    except Exception:
        return RunError(traceback.format_exc().rstrip())


def _serve(job: Job, pipe: Connection, parent: int) -> None:
    # Ctrl-C reaches the whole process group, and the runner alone acts on it. SIG_IGN would be inherited.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT, signal.SIGTERM})
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        return
    if job.engine != "mininet":  # No clock minds a long pause there, and frequent collections cost a tenth.
        gc.freeze()
        gc.set_threshold(_COLLECT_AFTER_OBJECTS)
    reported = 0.0

    def progress(done: float) -> None:
        nonlocal reported
        if time.monotonic() - reported > _REPORT_EVERY_S:
            reported = time.monotonic()
            pipe.send(float(done))

    while True:
        number = pipe.recv()
        pipe.send(attempt(job.scenario(number), job.engine, job.logs(number), progress))


class _Worker:
    def __init__(self, job: Job) -> None:
        context = multiprocessing.get_context("fork")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(job, theirs, os.getpid()), daemon=True)
        self.point = 0
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        try:
            self.process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        theirs.close()

    def hear(self) -> float | Outcome:
        try:
            news: float | Outcome = self.pipe.recv()
        except (EOFError, OSError):
            self.process.join()
            code = self.process.exitcode or 0
            cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
            return RunError(f"its process died ({cause}); if memory ran out, lower --jobs")
        return news


def run_locally(job: Job, numbers: Iterable[int], jobs: int, prepare: Callable[[int], None]) -> News:
    """Run the points, `jobs` at a time, calling `prepare` before each. Closing this ends the workers."""
    waiting = list(numbers)[::-1]
    workers: list[_Worker] = []
    try:
        while waiting or any(worker.point for worker in workers):
            workers = [worker for worker in workers if worker.point or worker.process.is_alive()]
            while len(workers) < min(jobs, len(waiting)):
                workers.append(_Worker(job))
            for worker in workers:
                if waiting and not worker.point:
                    worker.point = waiting.pop()
                    prepare(worker.point)
                    with suppress(BrokenPipeError):  # `hear` reports the death.
                        worker.pipe.send(worker.point)
            ready = wait([worker.pipe for worker in workers if worker.point])
            for worker in workers:
                if worker.pipe in ready:
                    number, news = worker.point, worker.hear()
                    if not isinstance(news, float):
                        worker.point = 0
                    yield number, news
    finally:
        for worker in workers:
            worker.process.terminate()
        deadline = time.monotonic() + _GRACE_S
        for worker in workers:
            worker.process.join(max(0, deadline - time.monotonic()))
            worker.process.kill()
            worker.process.join()
            worker.pipe.close()
