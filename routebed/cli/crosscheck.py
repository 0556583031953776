from typing import Annotated

import typer

from routebed.cli import options


def cross_check(
    what: Annotated[
        list[str],
        typer.Argument(metavar="N|FILE | DIR DIR", help="An experiment to run, or two result directories."),
    ],
    links: options.Links = options.BackendName.auto,
    switches: options.Switches = options.SwitchesName.ovs,
    profile: options.Profile = "quick",
    seed: options.Seed = 1,
    settings: options.Settings = None,
    out: options.Out = None,
) -> None:
    """Set Mininet and the simulator side by side, figure by figure.

    It runs an experiment on each of them, or reads two finished runs.
    """
    from routebed.basics.errors import InputError
    from routebed.cli.progress import watch
    from routebed.cli.terminal import exit_status, note, print_table, say
    from routebed.experiments.analysis import crosscheck
    from routebed.experiments.running import folders
    from routebed.experiments.running.plan import Plan
    from routebed.experiments.running.runner import require_machine
    from routebed.experiments.spec.experiment import Experiment
    from routebed.experiments.store.results import Results

    plans = []
    if len(what) == 1:
        experiment = Experiment(what[0], profile, options.pairs(settings))
        plans = [
            Plan(experiment, "mininet", seed, links.value, switches=switches.value),
            Plan(experiment, "sim", seed),
        ]
        require_machine(plans[0])
        name, runs = experiment.name, []
    elif len(what) == 2 and not settings:
        runs = [Results(folder) for folder in what]
        name = runs[0].run["name"]
    else:
        raise InputError("give one experiment, or two result directories and no --set")
    if out:
        folders.refuse_foreign(out, resumable=False)
    folder = out or folders.new_folder(f"{name}-cross-check")
    with folders.write_into(folder, "run it again"):
        runs += [watch(plan, folder / plan.engine, None) for plan in plans]
        figures, claims, notes = crosscheck.cross_check((runs[0], runs[1]), folder)
    for table in figures, claims:
        if table.rows:
            print_table("", *table)
    for text in notes:
        note(f"Note: {text}")
    for run in runs:
        say(f"Fidelity of {run.folder}: {run.summary['fidelity']['verdict']}")
    say(f"Results: {folder}")
    raise typer.Exit(max(exit_status(run.summary, strict=False) for run in runs))
