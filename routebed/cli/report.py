from pathlib import Path
from typing import Annotated

import typer

from routebed.cli import options


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result directory.")],
    using: Annotated[
        str | None,
        typer.Option(metavar="N|FILE", help="Replace the run's claims, tables and figures with this file's."),
    ] = None,
    strict: options.Strict = False,
    against: options.Against = None,
) -> None:
    """Write a run's verdicts, figures and report.html again. It reruns nothing and needs no root."""
    from routebed.cli.terminal import exit_status, hold_against, print_summary, say
    from routebed.experiments.reference.against import Baseline
    from routebed.experiments.running.runner import conclude_again
    from routebed.experiments.spec.experiment import Experiment
    from routebed.experiments.store.results import Results

    baseline = None
    if against is not None:
        stored = Results(folder)
        name, engine, profile = (stored.run[key] for key in ("name", "engine", "profile"))
        outputs = Experiment(using, profile).outputs if using else stored.outputs
        baseline = Baseline(against, name, engine, profile, outputs)
    results = conclude_again(folder, using)
    print_summary(results.summary)
    moved = hold_against(results, baseline)
    say(f"Report: {folder / 'report.html'}")
    raise typer.Exit(max(moved, exit_status(results.summary, strict) if strict else 0))
