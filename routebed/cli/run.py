from typing import Annotated

import typer

from routebed.cli import options


def run(
    experiment: options.Experiment,
    engine: options.Engine = options.EngineName.mininet,
    links: options.Links = options.BackendName.auto,
    profile: options.Profile = "quick",
    seed: options.Seed = 1,
    settings: options.Settings = None,
    algorithm: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME|FILE.py", help="Run this in place of the file's algorithms. May be repeated."
        ),
    ] = None,
    out: options.Out = None,
    jobs: options.Jobs = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the points on this Dask scheduler's workers.")
    ] = None,
    pcap: Annotated[
        list[str] | None,
        typer.Option(metavar="LINK", help="Capture a link, given as A-B, its index or all. May be repeated."),
    ] = None,
    strict: options.Strict = False,
) -> None:
    """Run an experiment, judge its claims and draw its figures.

    With --out of an unfinished run, it goes on from where that stopped.
    """
    from routebed.cli.progress import watch
    from routebed.cli.terminal import exit_status, print_summary, say
    from routebed.experiments.running.plan import Plan
    from routebed.experiments.spec.experiment import Experiment

    chosen = Experiment(experiment, profile, options.pairs(settings), algorithm or ())
    results = watch(Plan(chosen, engine.value, seed, links.value, pcap or ()), out, jobs, scheduler)
    print_summary(results.summary, results.run["notes"])
    say(f"Results: {results.folder}")
    raise typer.Exit(exit_status(results.summary, strict))
