from typing import Annotated

import typer

from routebed.cli import options


def check(
    file: Annotated[str, typer.Argument(metavar="N|FILE", help="An experiment or a topology.")],
    settings: options.Settings = None,
) -> None:
    """Check an experiment, in every profile, or a topology. It runs nothing."""
    from datetime import timedelta

    from routebed.basics.text import show_count
    from routebed.cli.terminal import note, say
    from routebed.experiments.running.plan import Plan
    from routebed.experiments.spec.experiment import Experiment, is_experiment
    from routebed.topologies.load import load_topology

    if not settings and not is_experiment(file):
        topology = load_topology(file)
        for text in topology.notes:
            note(f"Note: {text}")
        hosts = f"{len(topology.hosts)} hosts, " if topology.hosts else ""
        counts = f"{len(topology.nodes)} nodes, {hosts}{len(topology.links)} links"
        counts += f" and {len(topology.demands)} demands"
        say(f"{file}: a valid topology, with {counts}")
        return
    pairs = options.pairs(settings)
    first = Experiment(file, "quick", pairs)
    lines = []
    notes: dict[str, None] = {}
    for profile in dict.fromkeys(["quick", *first.profiles]):
        plan = Plan(first if profile == "quick" else Experiment(file, profile, pairs), None)
        notes |= dict.fromkeys(plan.notes)
        emulated = timedelta(seconds=round(plan.emulation_s))
        lines.append(f"  {profile}: {show_count(len(plan.points), 'point')}; about {emulated} on Mininet")
    for text in notes:
        note(f"Note: {text}")
    say("\n".join([f"{file}: a valid experiment", *lines]))
