from pathlib import Path
from typing import Annotated

import typer

from routebed.cli import options

ControllerPort = Annotated[
    int | None,
    typer.Option(
        metavar="PORT",
        min=1,
        max=65535,
        help="Let the switches reach a controller at this port of 127.0.0.1.",
    ),
]


def execute(
    script: Annotated[Path, typer.Argument(metavar="SCRIPT.py", help="A Python 3 script that uses Mininet.")],
    arguments: Annotated[
        list[str] | None, typer.Argument(metavar="[-- ARGUMENT...]", help="Passed on to the script.")
    ] = None,
    ryu_app: options.RyuApp = None,
    ryu_option: options.RyuOption = None,
    links: options.Links = options.BackendName.auto,
    controller_port: ControllerPort = None,
) -> None:
    """Run a Mininet script, unchanged, in the sandbox.

    The script gets the terminal, and its exit status is the command's.
    """
    _run(script, arguments or [], ryu_app, ryu_option, links, controller_port)


def mn(
    arguments: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ARGUMENT...]", help="Passed on to mn, such as --topo tree,2."),
    ] = None,
    ryu_app: options.RyuApp = None,
    ryu_option: options.RyuOption = None,
    links: options.Links = options.BackendName.auto,
    controller_port: ControllerPort = None,
) -> None:
    """Run Mininet's own mn in the sandbox.

    `routebed mn -- --help` lists mn's own options.
    """
    from routebed.testbed.mininet.script.launch import find_mn

    _run(find_mn(), arguments or [], ryu_app, ryu_option, links, controller_port)


def _run(
    script: Path,
    arguments: list[str],
    ryu_app: list[str] | None,
    ryu_option: list[str] | None,
    links: options.BackendName,
    controller_port: int | None,
) -> None:
    from routebed.controllers.ryu_apps import RyuApps, method_name
    from routebed.testbed.mininet.script.launch import Script, run_script

    name = method_name(ryu_app or (), ryu_option or ())
    apps = RyuApps.find(name) if name else None
    raise typer.Exit(run_script(Script(script, arguments, apps, links.value, controller_port)))
