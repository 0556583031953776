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
) -> None:
    """Write a run's verdicts, figures and report.html again. It reruns nothing and needs no root."""
    from routebed.cli.terminal import exit_status, print_summary, say
    from routebed.experiments.running.runner import conclude_again

    summary = conclude_again(folder, using).summary
    print_summary(summary)
    say(f"Report: {folder / 'report.html'}")
    raise typer.Exit(exit_status(summary, strict) if strict else 0)
