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
            metavar="NAME|FILE.py", help="A routing algorithm or a signalling method; by default static."
        ),
    ] = None,
    links: options.Links = options.BackendName.auto,
    switches: options.Switches = options.SwitchesName.ovs,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Set a parameter of the algorithm. May be repeated."),
    ] = None,
    ryu_app: options.RyuApp = None,
    ryu_option: options.RyuOption = None,
) -> None:
    """Open Mininet's prompt on a network.

    The prompt appears once the routes are in place. It also takes commands on standard input.
    """
    from routebed.basics.errors import InputError
    from routebed.cli.terminal import note
    from routebed.controllers.ryu_apps import method_name
    from routebed.experiments.spec.lightpaths import HOSTS_AS_NODES, METHODS
    from routebed.testbed.scenario import ROUTING_ONLY, refuse_native
    from routebed.topologies.load import load_topology

    if ryu_app and (algorithm or settings):
        raise InputError("a Ryu app does the routing itself; leave out --algorithm and --set")
    algorithm = method_name(ryu_app or (), ryu_option or ()) or algorithm
    parameters = dict(options.pairs(settings))
    network = load_topology(topology)
    for text in network.notes:
        note(f"Note: {text}")
    if algorithm in METHODS:
        from routebed.testbed.optical.shell import open_shell as open_optical_shell

        if switches == "native":
            raise refuse_native(ROUTING_ONLY)
        if network.hosts:
            note(f"Note: {HOSTS_AS_NODES}")
        raise typer.Exit(open_optical_shell(network.flattened, algorithm, parameters, links.value))
    from routebed.experiments.running.live import choose_control
    from routebed.testbed.mininet.live.session import Wanted
    from routebed.testbed.mininet.prompt.shell import open_shell

    control = choose_control(algorithm or "static", parameters, "--set")
    raise typer.Exit(open_shell(Wanted(network, control, links.value, switches=switches.value)))
