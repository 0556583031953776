"""The commands that say what there is: on this machine, and built in."""

from typing import Annotated

import typer


def doctor(
    install_ryu: Annotated[
        bool, typer.Option("--install-ryu", help="Install Ryu now, for later use without a network.")
    ] = False,
    install_routers: Annotated[
        bool, typer.Option("--install-routers", help="Install FRR and BIRD now, with their services off.")
    ] = False,
) -> None:
    """Show what this machine has, and how to fix each lack."""
    from routebed.cli.terminal import print_table, say
    from routebed.testbed.mininet.doctor import findings
    from routebed.testbed.mininet.routers import packages
    from routebed.testbed.mininet.ryu import environment

    if install_ryu:
        environment.install()
    for suite in packages.SUITES.values() if install_routers else ():
        packages.provide(suite)
    found = findings()
    print_table("", ["Check", "", "Found"], [[f.name, "ok" if f.ok else "missing", f.detail] for f in found])
    for finding in found:
        if not finding.ok and finding.fix:
            say(f"To fix {finding.name}: {finding.fix}")


def list_all() -> None:
    """List the built-in experiments, topologies and algorithms."""
    from routebed.cli.terminal import print_table, say
    from routebed.controllers import registry
    from routebed.controllers.optical.registry import PolicySpec
    from routebed.experiments.spec.catalogue import built_in
    from routebed.experiments.spec.experiment import Experiment
    from routebed.experiments.spec.lightpaths import METHODS
    from routebed.topologies.generators import GENERATORS, usage
    from routebed.topologies.load import built_in as networks

    print_table("", ["Experiment", ""], [[number, Experiment(number).outputs.title] for number in built_in()])
    say(f"Topologies: {', '.join(networks())}")
    say(f"Generators: {'  '.join(map(usage, GENERATORS))}")
    say(f"Algorithms: {', '.join(registry.AlgorithmSpec.names())}")
    say(f"Real routers, on Mininet: {', '.join(registry.DAEMONS)}, frr:PATH, bird:PATH")
    say(f"Optical policies: {', '.join(PolicySpec.names())}")
    say(f"Signalling: {', '.join(METHODS)}")
