from pathlib import Path
from typing import Annotated

import typer

from routebed.cli import options


def execute(
    script: Annotated[Path, typer.Argument(metavar="SCRIPT.py", help="A Python 3 script that uses Mininet.")],
    arguments: Annotated[
        list[str] | None, typer.Argument(metavar="[-- ARGUMENT...]", help="Passed on to the script.")
    ] = None,
    ryu_app: options.RyuApp = None,
    ryu_option: options.RyuOption = None,
    links: options.Links = options.BackendName.auto,
) -> None:
    """Run a Mininet script, unchanged, in the sandbox.

    The script gets the terminal, and its exit status is the command's.
    """
    from routebed.controllers.ryu_apps import RyuApps, method_name
    from routebed.testbed.mininet.script.launch import Script, run_script

    name = method_name(ryu_app or (), ryu_option or ())
    apps = RyuApps.find(name) if name else None
    raise typer.Exit(run_script(Script(script, arguments or (), apps, links.value)))
