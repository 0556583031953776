from typing import Annotated

import typer

from routebed.cli import options


def shell(
    topology: Annotated[
        str, typer.Argument(metavar="TOPOLOGY", help="A built-in name, a generator or a file.")
    ],
    algorithm: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE.py",
            help="A routing algorithm, a routing daemon or a signalling method; by default static.",
        ),
    ] = None,
    links: options.Links = options.BackendName.auto,
    switches: options.Switches = options.SwitchesName.ovs,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Set a parameter of the algorithm, or optical.KEY. May be repeated.",
        ),
    ] = None,
    ryu_app: options.RyuApp = None,
    ryu_option: options.RyuOption = None,
    optical: Annotated[
        str | None,
        typer.Option(
            metavar="POLICY", help="Make the links fibres, and route over lightpaths under this policy."
        ),
    ] = None,
) -> None:
    """Open Mininet's prompt on a network.

    The prompt appears once the routes are in place. It also takes commands on standard input.
    """
    from routebed.basics.errors import InputError
    from routebed.cli.terminal import note
    from routebed.controllers.ryu_apps import method_name
    from routebed.experiments.running.live import live_scenario
    from routebed.testbed.mininet.prompt.commands import open_prompt
    from routebed.topologies.load import load_topology

    given, section = options.split_optical(settings, bool(optical))
    if ryu_app and (algorithm or given):
        raise InputError("a Ryu app does the routing itself; leave out --algorithm and --set")
    algorithm = method_name(ryu_app or (), ryu_option or ()) or algorithm
    layer = section | {"policy": optical} if optical else None
    network = load_topology(topology)
    scenario = live_scenario(
        network,
        algorithm or "static",
        dict(given),
        "--set",
        layer,
        links=links.value,
        switches=switches.value,
    )
    for text in scenario.topology.notes:
        note(f"Note: {text}")
    raise typer.Exit(open_prompt(scenario))
