from typing import Annotated

import typer

from routebed.cli import options


def run(
    experiment: options.Experiment,
    engine: options.Engine = options.EngineName.mininet,
    links: options.Links = options.BackendName.auto,
    switches: options.Switches = options.SwitchesName.ovs,
    profile: options.Profile = "quick",
    seed: options.Seed = 1,
    settings: options.Settings = None,
    algorithm: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME|FILE.py", help="Run this in place of the file's algorithms. May be repeated."
        ),
    ] = None,
    ryu_app: options.RyuApp = None,
    ryu_option: options.RyuOption = None,
    out: options.Out = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    pcap: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LINK", help="Capture a link, given as A-B, s1-s2, its index or all. May be repeated."
        ),
    ] = None,
    retries: options.Retries = 2,
    strict: options.Strict = False,
    against: options.Against = None,
) -> None:
    """Run an experiment, judge its claims and draw its figures.

    With --out of an unfinished run, it goes on from where that stopped.
    """
    from routebed.cli.progress import watch
    from routebed.cli.terminal import exit_status, hold_against, print_summary, say
    from routebed.controllers.ryu_apps import method_name
    from routebed.experiments.reference.against import Baseline
    from routebed.experiments.running.plan import Plan
    from routebed.experiments.spec.experiment import Experiment

    methods = [*(algorithm or ()), *filter(None, [method_name(ryu_app or (), ryu_option or ())])]
    chosen = Experiment(experiment, profile, options.pairs(settings), methods)
    plan = Plan(chosen, engine.value, seed, links.value, pcap or (), switches.value)
    baseline = (
        None if against is None else Baseline(against, chosen.name, plan.engine, profile, chosen.outputs)
    )
    results = watch(plan, out, jobs, scheduler, retries)
    print_summary(results.summary, results.run["notes"])
    moved = hold_against(results, baseline)
    say(f"Results: {results.folder}")
    raise typer.Exit(max(moved, exit_status(results.summary, strict)))
