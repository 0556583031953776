"""Runs an experiment from its file to its result directory."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from routebed.basics.errors import InputError, RunError
from routebed.experiments.analysis.conclusions import conclude, rehearse
from routebed.experiments.running import recorder
from routebed.experiments.running.local import Job, run_locally
from routebed.experiments.running.plan import Plan
from routebed.experiments.spec.experiment import Experiment
from routebed.experiments.spec.outputs import Outputs
from routebed.experiments.spec.variables import Misplaced
from routebed.experiments.store.results import Results
from routebed.experiments.store.saving import saving
from routebed.testbed.scenario import Engine


class Watcher:
    """Hooks for a run's progress. This base class ignores them all."""

    def started(self, folder: Path, left: list[int]) -> None:
        """These points are about to run."""

    def advanced(self, number: int, done: float) -> None:
        """A point is partly done, from 0 to 1."""

    def ended(self, number: int, failure: str | None) -> None:
        """A point is on disk."""

    def concluding(self) -> None:
        """The last point has ended."""


def run_experiment(
    experiment: str | os.PathLike[str],
    *,
    engine: Engine = "mininet",
    profile: str = "quick",
    seed: int = 1,
    settings: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
) -> Results:
    """Do what `routebed run` does, silently. `settings` are its `--set` pairs.

    Raises InputError if the input is wrong, and RunError if a point fails; the other points are kept.
    """
    plan = Plan(Experiment(str(experiment), profile, (settings or {}).items()), engine, seed)
    results = execute(plan, None if out is None else Path(out), jobs)
    if failures := results.summary["failures"]:
        raise RunError("\n".join([f"some points failed; the others are in {results.folder}", *failures]))
    return results


def require_machine(plan: Plan) -> None:
    """Refuse an emulation that this machine cannot run."""
    if plan.engine == "mininet":
        from routebed.testbed.mininet import doctor

        doctor.check_memory(max(plan.topologies, key=lambda topology: len(topology.nodes)))
        doctor.require(plan.links)


@contextmanager
def write_into(folder: Path, remedy: str) -> Iterator[None]:
    """Hold `folder`, and turn a failure to write there into a message."""
    with recorder.lock_folder(folder):
        try:
            yield
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            cause = "the disk is full" if full else f"{error.filename or 'a write failed'}: {error.strerror}"
            raise RunError(
                f"cannot write to {folder}: {cause}. The finished points are kept;"
                f" {'free some space' if full else 'put that right'}, then {remedy}"
            ) from None


def execute(
    plan: Plan,
    out: Path | None,
    jobs: int | None = None,
    scheduler: str | None = None,
    watcher: Watcher | None = None,
) -> Results:
    """Run the points that `out` lacks, and draw the conclusions. Failed points are in the summary."""
    watcher = watcher or Watcher()
    if jobs is not None and jobs < 1:
        raise InputError(f"{jobs} jobs cannot run anything; give 1 or more")
    if out:
        recorder.refuse_foreign(out)
    with ExitStack() as stack:
        if scheduler:
            from routebed.experiments.running import cluster

            client = stack.enter_context(cluster.connect(scheduler))
        else:
            require_machine(plan)
        folder = out or recorder.new_folder(f"{plan.experiment.name}-{plan.engine}")
        stack.enter_context(write_into(folder, f"run the same command with --out {folder}"))
        left = recorder.begin(folder, plan)
        job = Job(plan.engine, plan.setup, partial(recorder.log_folder, folder))
        prepare = partial(recorder.clear_logs, folder)
        watcher.started(folder, left)
        for width, numbers in plan.batches(left, 1 if scheduler else jobs):
            source = (
                cluster.run_on_cluster(job, numbers, client, prepare)
                if scheduler
                else run_locally(job, numbers, width, prepare)
            )
            with closing(source):
                for number, news in source:
                    if isinstance(news, float):
                        watcher.advanced(number, news)
                    elif isinstance(news, InputError):
                        raise news
                    else:
                        recorder.save_point(folder, number, news, plan.facts[number].compress)
                        watcher.ended(number, str(news) if isinstance(news, RunError) else None)
        watcher.concluding()
        return _conclude(folder, plan.experiment)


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
    with write_into(folder, "run the same command"):
        if using:
            with closing(results.database(measured=False)) as data:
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
