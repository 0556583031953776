"""Finds FRR and BIRD on the machine, and installs Debian's packages of them on first use."""

import os
import subprocess
from pathlib import Path

from routebed.basics.errors import RunError
from routebed.testbed.mininet.routers.bird import Bird
from routebed.testbed.mininet.routers.frr import Frr
from routebed.testbed.mininet.routers.suite import Suite
from routebed.testbed.mininet.sandbox.programs import find_program, search_path, show_version, version_of

SUITES: dict[str, type[Suite]] = {"frr": Frr, "bird": Bird}
_INSTALLER = Path(__file__).parents[1] / "apt-install.sh"


def provide(suite: type[Suite]) -> None:
    """Raise RunError unless the suite is there, or can be installed. Call it outside a sandbox."""
    if not find_program(suite.program):
        _install(suite)
    if (version := version_of(suite.program)) < suite.oldest:
        raise RunError(
            f"this machine has {suite.title} {show_version(version)}, and routebed needs"
            f" {show_version(suite.oldest)} or later; upgrade it"
        )


def _install(suite: type[Suite]) -> None:
    lack = f"{suite.title} is not installed"
    if not find_program("apt-get"):
        raise RunError(f"{lack}; install your distribution's package of it")
    if os.geteuid():
        raise RunError(f"{lack}; run `sudo routebed doctor --install-routers` once")
    command, env = ["bash", str(_INSTALLER), suite.package], {**os.environ, "PATH": search_path()}
    if subprocess.run(command, stdin=subprocess.DEVNULL, env=env).returncode:
        raise RunError(f"{lack}, and apt-get failed; with a network, run `routebed doctor --install-routers`")
