from typing import Annotated

import typer


def doctor(
    install_ryu: Annotated[
        bool, typer.Option("--install-ryu", help="Install Ryu now, for later use without a network.")
    ] = False,
) -> None:
    """Show what this machine has, and how to fix each lack."""
    from routebed.cli.terminal import print_table, say
    from routebed.testbed.mininet.doctor import findings
    from routebed.testbed.mininet.ryu import environment

    if install_ryu:
        environment.install()
    found = findings()
    print_table("", ["Check", "", "Found"], [[f.name, "ok" if f.ok else "missing", f.detail] for f in found])
    for finding in found:
        if not finding.ok and finding.fix:
            say(f"To fix {finding.name}: {finding.fix}")
