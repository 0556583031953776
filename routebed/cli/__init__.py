"""The `routebed` command. Each command imports what it needs when it runs, so that `--help` is instant."""

import os
import signal
import sys
from typing import Annotated

import typer

from routebed.basics.errors import InputError, RunError
from routebed.cli import check, compare, crosscheck, inventory, report, run, script, shell, topology

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(run.run)
app.command()(check.check)
app.command()(report.report)
app.command()(crosscheck.cross_check)
app.command()(compare.compare)
app.command()(shell.shell)
app.command("exec")(script.execute)
app.command(context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]})(script.mn)
app.command("list")(inventory.list_all)
app.command()(inventory.doctor)
app.add_typer(topology.app, name="topology")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("routebed", version("routebed"))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Test adaptive routing on real packets, or in virtual time."""


def main() -> None:
    """Exit with 0 if the command completed, 1 if it failed, 2 on wrong input, and 130 if interrupted."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The points are the parallel work; numpy's own threads would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="routebed")
    except (InputError, RunError, OSError) as error:
        print(f"routebed: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
