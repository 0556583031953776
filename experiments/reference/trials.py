"""Runs the trial of each cause in an experiment, and records whether it moved the claims that it explains."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import closing
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from routebed.experiments.analysis.claims import NEVER, Entry, Judgement, judge
from routebed.experiments.analysis.conclusions import doubted_points
from routebed.experiments.analysis.follow_ups import trial_command
from routebed.experiments.running.runner import run_experiment
from routebed.experiments.spec.experiment import Experiment
from routebed.experiments.spec.outputs import Claim, Trial

FILE = "trials.json"
Record = dict[str, Any]
"""A trial's `command`, its `cause`, and under `claims` the values of each without the change and with it."""


class Judged(NamedTuple):
    claim: Claim
    entry: Entry
    result: Judgement


def trials_of(path: str, claims: Iterable[Claim]) -> dict[str, tuple[Trial, str]]:
    """Each distinct trial, by its command, with the cause that it backs."""
    causes = [cause for claim in claims for *_, cause in claim.entries()]
    return {trial_command(path, cause.trial): (cause.trial, cause.text) for cause in causes if cause.trial}


def run_trials(path: str) -> tuple[str, list[Record]]:
    """The experiment's name, and a record for each of its trials."""
    experiment = Experiment(path)
    runs: dict[str, dict[str, Judged]] = {}

    def run(trial: Trial, settings: dict[str, Any]) -> dict[str, Judged]:
        key = repr((trial.engine, trial.profile, settings))
        if key not in runs:
            runs[key] = _judge_run(path, trial, settings)
        return runs[key]

    records = []
    for command, (trial, text) in trials_of(path, experiment.outputs.claims).items():
        before, after = run(trial, trial.only), run(trial, trial.only | trial.set)
        claims = [
            {
                "id": name,
                "without": old.result.measured,
                "with": after[name].result.measured,
                "verdict": after[name].result.verdict,
                "moved": moved(old, after[name].result),
            }
            for name, old in before.items()
            if old.entry.cause.trial == trial and old.result.verdict == "differs"
        ]
        records.append({"command": command, "cause": text, "claims": claims})
    return experiment.name, records


def _judge_run(path: str, trial: Trial, settings: dict[str, Any]) -> dict[str, Judged]:
    with TemporaryDirectory() as out:
        results = run_experiment(path, engine=trial.engine, profile=trial.profile, settings=settings, out=out)
        doubts = doubted_points(results.points)
        with closing(results.viewed) as data:
            return {
                entry.id: Judged(claim, entry, result)
                for claim in results.outputs.claims
                for entry, result in judge(claim, data, doubts)
            }


def moved(before: Judged, after: Judgement) -> bool:
    """Whether a claim that differed now comes out, or lies at most half as far from its accepted range."""
    if before.claim.ranks or after.measured is None:
        return after.verdict == "reproduced"
    low, high = before.claim.bounds(before.entry.paper)

    def gap(measured: Any) -> float:
        value = math.inf if measured == NEVER else float(measured)
        return max(0 if low is None else low - value, 0 if high is None else value - high, 0)

    left = gap(after.measured)
    return left < math.inf and left <= gap(before.result.measured) / 2
