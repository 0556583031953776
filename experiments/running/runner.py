"""Runs an experiment from its file to its result directory."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from routebed.basics.errors import InputError, RunError
from routebed.experiments.analysis.conclusions import conclude, rehearse
from routebed.experiments.running import folders, recorder
from routebed.experiments.running.local import Job, News, run_locally
from routebed.experiments.running.logs import Logs
from routebed.experiments.running.plan import Plan
from routebed.experiments.running.retries import MOST_RETRIES, due_again, slowed
from routebed.experiments.spec.experiment import Experiment
from routebed.experiments.spec.outputs import Outputs
from routebed.experiments.spec.variables import Misplaced
from routebed.experiments.store.results import Results
from routebed.experiments.store.saving import saving
from routebed.testbed.result import Result
from routebed.testbed.scenario import EngineName, Scenario, SwitchesName

Start = Callable[[Job, list[int], int, Callable[[int], None]], News]
"""Starts points, as `run_locally` does."""


class Watcher:
    """Hooks for a run's progress. This base class ignores them all."""

    def started(self, folder: Path, left: list[int]) -> None:
        """These points are about to run."""

    def advanced(self, number: int, done: float) -> None:
        """A point is partly done, from 0 to 1."""

    def ended(self, number: int, failure: str | None) -> None:
        """A point is on disk."""

    def retrying(self, time_scales: dict[int, float]) -> None:
        """These degraded points are about to run again, each with its `time_scale`."""

    def concluding(self) -> None:
        """The last point has ended."""


def run_experiment(
    experiment: str | os.PathLike[str],
    *,
    engine: EngineName = "mininet",
    profile: str = "quick",
    seed: int = 1,
    settings: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    switches: SwitchesName = "ovs",
) -> Results:
    """Do what `routebed run` does, silently. `settings` are its `--set` pairs.

    Raises InputError if the input is wrong, and RunError if a point fails; the other points are kept.
    """
    plan = Plan(
        Experiment(str(experiment), profile, (settings or {}).items()), engine, seed, switches=switches
    )
    results = execute(plan, None if out is None else Path(out), jobs)
    if failures := results.summary["failures"]:
        raise RunError("\n".join([f"some points failed; the others are in {results.folder}", *failures]))
    return results


def require_machine(plan: Plan) -> None:
    """Refuse an emulation that this machine cannot run."""
    if plan.engine == "mininet":
        from routebed.testbed.mininet import doctor

        doctor.check_memory(max(plan.topologies, key=lambda topology: len(topology.nodes)), plan.switch_kind)
        doctor.require(plan.links, plan.switch_kind)
        for scenario in plan.builder.daemon_runs.values():
            doctor.prepare(scenario)
        for apps in plan.builder.ryu_apps:
            from routebed.testbed.mininet.ryu.host import try_out

            plan.notes += [note for note in try_out(apps) if note not in plan.notes]


def execute(
    plan: Plan,
    out: Path | None,
    jobs: int | None = None,
    scheduler: str | None = None,
    watcher: Watcher | None = None,
    retries: int = MOST_RETRIES,
) -> Results:
    """Run the points that `out` lacks, and draw the conclusions. Failed points are in the summary."""
    watcher = watcher or Watcher()
    if jobs is not None and jobs < 1:
        raise InputError(f"{jobs} jobs cannot run anything; give 1 or more")
    if out:
        folders.refuse_foreign(out)
        folders.refuse_links(out, (*folders.MEASURED, *folders.CONCLUDED))
        recorder.points_left(out, plan)
    with ExitStack() as stack:
        start: Start = run_locally
        if scheduler:
            from routebed.experiments.running import cluster

            client = stack.enter_context(cluster.connect(scheduler))

            def start(job: Job, numbers: list[int], _: int, prepare: Callable[[int], None]) -> News:
                return cluster.run_on_cluster(job, numbers, client, prepare)

        else:
            require_machine(plan)
        folder = out or folders.new_folder(f"{plan.experiment.name}-{plan.engine}")
        stack.enter_context(folders.write_into(folder, f"run the same command with --out {folder}"))
        left = recorder.begin(folder, plan)
        sweep = _Sweep(plan, folder, stack.enter_context(closing(Logs(folder))), start, watcher)
        watcher.started(folder, left)
        for width, numbers in plan.batches(left, 1 if scheduler else jobs):
            sweep.measure(numbers, width)
        while due := [point for point in Results(folder).points if due_again(point, retries)]:
            sweep.measure_again(due)
        watcher.concluding()
        return _conclude(folder, plan.experiment)


@dataclass
class _Sweep:
    plan: Plan
    folder: Path
    logs: Logs
    start: Start
    watcher: Watcher

    def measure(self, numbers: list[int], width: int) -> None:
        with closing(self._outcomes(self.plan.scenario, numbers, width, again=False)) as outcomes:
            for number, outcome in outcomes:
                facts = self.plan.facts[number]
                attempts = [recorder.describe_attempt(outcome, facts.time_scale)]
                recorder.save_point(self.folder, number, outcome, facts.compress, attempts)
                self.watcher.ended(number, str(outcome) if isinstance(outcome, RunError) else None)

    def measure_again(self, points: list[dict[str, Any]]) -> None:
        """Run degraded points one at a time. The newer measurement counts, unless its attempt fails."""
        earlier = {point["point"]: point["attempts"] for point in points}
        scenarios = {number: slowed(self.plan.scenario(number), earlier[number]) for number in earlier}
        self.watcher.retrying({number: scenario.time_scale for number, scenario in scenarios.items()})
        with closing(self._outcomes(scenarios.__getitem__, list(scenarios), 1, again=True)) as outcomes:
            for number, outcome in outcomes:
                attempts = [
                    *earlier[number],
                    recorder.describe_attempt(outcome, scenarios[number].time_scale),
                ]
                if isinstance(outcome, RunError):
                    recorder.save_attempts(self.folder, number, attempts)
                else:
                    recorder.copy_point(self.folder, number, self.logs.promote(number))
                    recorder.save_point(
                        self.folder, number, outcome, self.plan.facts[number].compress, attempts
                    )
                self.watcher.ended(number, None)

    def _outcomes(
        self, scenario: Callable[[int], Scenario], numbers: list[int], width: int, *, again: bool
    ) -> Generator[tuple[int, Result | RunError], None, None]:
        job = Job(self.plan.engine, scenario, partial(self.logs.folder, again=again))
        with closing(self.start(job, numbers, width, partial(self.logs.open, again=again))) as source:
            for number, news in source:
                if isinstance(news, float):
                    self.watcher.advanced(number, news)
                elif isinstance(news, InputError):
                    raise news
                else:
                    self.logs.finish(number, again)
                    yield number, news


def _conclude(folder: Path, experiment: Experiment) -> Results:
    results = Results(folder)
    if faults := conclude(results):
        raise InputError(
            f"{experiment.refusal(faults[0])}\nThe measurements are kept. Correct the query, then run"
            f" `routebed report {folder} --using {experiment.path}`"
        )
    return results


def conclude_again(folder: Path, using: str | None = None) -> Results:
    """Draw a run's conclusions anew: its own, or those of the experiment `using`."""
    results = Results(folder)
    stored = Experiment(str(folder / "experiment.yaml"))
    experiment = Experiment(using, results.run["profile"]) if using else stored
    folders.refuse_links(folder, folders.CONCLUDED)
    with folders.write_into(folder, "run the same command"):
        if using:
            with closing(results.database(False, experiment.outputs)) as data:
                try:
                    rehearse(experiment.outputs, data)
                except Misplaced as fault:
                    raise experiment.refusal(fault) from None
            kept = {key: value for key, value in stored.resolved.items() if key not in Outputs.model_fields}
            new = {key: value for key, value in experiment.resolved.items() if key in Outputs.model_fields}
            if not (original := folder / "experiment-as-run.yaml").exists():
                with saving(original, binary=True) as file:
                    file.write((folder / "experiment.yaml").read_bytes())
            recorder.save_experiment(folder, {**kept, **new})
        return _conclude(folder, experiment)
