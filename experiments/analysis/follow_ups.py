"""The commands that take a verdict further: the trial of its cause, or the run that can answer it."""

import shlex
from dataclasses import replace

from routebed.experiments.analysis.claims import NO_DATA, Entry, Judgement
from routebed.experiments.spec.command import run_command
from routebed.experiments.spec.outputs import Claim, Trial
from routebed.experiments.store.results import Results, parts_left_out


def trial_command(path: str, trial: Trial, seed: int = 1) -> str:
    return shlex.join(run_command(path, trial.engine, trial.profile, seed, (trial.only | trial.set).items()))


def add_commands(results: Results, claim: Claim, entry: Entry, judged: Judgement) -> Judgement:
    """`judged`, with its `evidence` or `answered_by` where it has one."""
    run = results.run
    if run["command"][:2] != ["routebed", "run"]:
        return judged
    path = run["command"][2]
    if judged.verdict == "differs" and entry.cause.trial:
        return replace(judged, evidence=trial_command(path, entry.cause.trial, run["seed"]))
    if judged.note == NO_DATA and (answering := _answering_run(results, claim)):
        return replace(judged, answered_by=shlex.join(run_command(path, *answering, run["seed"])))
    return judged


def _answering_run(results: Results, claim: Claim) -> tuple[str, str] | None:
    """The engine and profile for a claim that has no data, unless this very run should have given some."""
    run = results.run
    wanted = claim.needs.engine or run["engine"], claim.needs.profile or run["profile"]
    if wanted != (run["engine"], run["profile"]):
        return wanted
    if any(point["status"] in ("failed", "missing") for point in results.points):
        return None
    if not {"--set", "--algorithm"}.isdisjoint(run["command"]):
        return wanted
    # A file that says of no claim what it needs leaves only its parts to go by.
    if not any(each.needs.engine for each in results.outputs.claims) and parts_left_out(results):
        return "sim" if run["engine"] == "mininet" else "mininet", run["profile"]
    return None
