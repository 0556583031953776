"""Runs a plan with its progress on stderr: a bar on a terminal, and a line now and then in a log."""

from __future__ import annotations

import shlex
import time
from datetime import timedelta
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from routebed.basics.text import show_count
from routebed.cli.terminal import note
from routebed.experiments.running.plan import Plan
from routebed.experiments.running.retries import MOST_RETRIES
from routebed.experiments.running.runner import Watcher, execute
from routebed.experiments.store.results import Results, describe

_LOG_EVERY_S = 15
_DRAW_EVERY_S = 0.1
_MAX_FAILURES = 5


class _Bar(Watcher):
    def __init__(self, plan: Plan, jobs: int | None, scheduler: str | None) -> None:
        self.plan, self.jobs, self.scheduler = plan, jobs, scheduler
        self.folder: Path | None = None
        self.console = Console(stderr=True)
        # No refreshing thread: workers are forked while the bar is shown.
        self.bar = Progress(
            BarColumn(),
            TextColumn("{task.description}"),
            console=self.console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self.task = self.bar.add_task("", total=1)
        self.running: dict[int, float] = {}
        self.failures = 0

    def started(self, folder: Path, left: list[int]) -> None:
        self.folder, self.finished = folder, len(self.plan.points) - len(left)
        self.weights = {
            number: self.plan.facts[number].cost / min(width, len(numbers))
            for width, numbers in self.plan.batches(left, 1 if self.scheduler else self.jobs)
            for number in numbers
        }
        self.total, self.done = sum(self.weights.values()), 0.0
        self.began = self.shown = time.monotonic()
        for text in self.plan.notes:
            note(f"Note: {text}")
        again = f", after the {self.finished} already there" if self.finished else ""
        note(f"Running {show_count(len(left), 'point')} on {self.plan.engine} into {folder}{again}")
        if self.plan.engine == "mininet" and not self.scheduler:
            from routebed.testbed.mininet.network.back_ends import back_ends_for
            from routebed.testbed.mininet.switches.kinds import KINDS

            for kind, number in self.plan.first_on.items():
                note(f"Using {back_ends_for(self.plan.scenario(number), KINDS[kind].datapath)}")
        if self.console.is_terminal:
            self.bar.start()
            # Rich hides the cursor, and after SIGKILL nothing would show it again.
            self.console.show_cursor()

    def advanced(self, number: int, done: float) -> None:
        self.running[number] = min(done, 1)
        self._show()

    def ended(self, number: int, failure: str | None) -> None:
        self.running.pop(number, None)
        self.done += self.weights[number]
        self.finished += 1
        self.failures += failure is not None
        if failure is not None and self.failures <= _MAX_FAILURES:
            self._tell(f"{describe(self.plan.points[number - 1])} failed; its cause follows at the end")
        self._show()

    def retrying(self, time_scales: dict[int, float]) -> None:
        self.finished -= len(time_scales)
        for number, time_scale in time_scales.items():
            facts = self.plan.facts[number]
            self.weights[number] = facts.cost * time_scale / facts.time_scale
            self.total += self.weights[number]
        self._tell(f"Measuring {show_count(len(time_scales), 'degraded point')} again, one at a time")

    def concluding(self) -> None:
        self.stop()
        note(f"Ran for {timedelta(seconds=round(time.monotonic() - self.began))}; drawing the conclusions")

    def stop(self) -> None:
        if self.console.is_terminal:
            self.bar.stop()

    def _tell(self, text: str) -> None:
        self.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def _show(self) -> None:
        now = time.monotonic()
        if now - self.shown < (_DRAW_EVERY_S if self.console.is_terminal else _LOG_EVERY_S):
            return
        self.shown = now
        part = (self.done + sum(self.weights[n] * done for n, done in self.running.items())) / self.total
        text = f"{part:4.0%}  {self.finished}/{len(self.plan.points)} points"
        if part > 0.001:
            text += f"  {timedelta(seconds=round((now - self.began) * max(0, 1 - part) / part))} left"
        if self.console.is_terminal:
            self.bar.update(self.task, completed=part, description=text, refresh=True)
        else:
            note(text)


def watch(
    plan: Plan, out: Path | None, jobs: int | None, scheduler: str | None = None, retries: int = MOST_RETRIES
) -> Results:
    bar = _Bar(plan, jobs, scheduler)
    try:
        try:
            return execute(plan, out, jobs, scheduler, bar, retries)
        finally:
            bar.stop()
    except KeyboardInterrupt:
        if bar.folder:
            where = ["--scheduler", scheduler] if scheduler else ["--jobs", str(jobs)] if jobs else []
            where += ["--retries", str(retries)] * (retries != MOST_RETRIES)
            again = shlex.join([*plan.command, *where, "--out", str(bar.folder)])
            note(f"\nInterrupted. The finished points are kept; to go on, run\n  {again}")
        raise
