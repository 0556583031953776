"""Keeps the machine as it was, though a script runs as root. It guards against habits, not against malice."""

from pathlib import Path

from routebed.testbed.mininet.sandbox import mounts
from routebed.testbed.mininet.sandbox.daemons import command

_STILL_SHARED = ("user", "media", "WSL", "current-system", mounts.RUN_FOLDER.name)
"""The parts of /run that hold the user's display and files, or programs, or that are ours already."""


def isolate_machine(script: Path) -> None:
    _freeze_sysctls()
    _hide_services(script.resolve(), Path.cwd())


def _freeze_sysctls() -> None:
    """Only those under `net` belong to a namespace."""
    for folder in map(Path, ("/proc/sys/net", "/proc/sys")):
        mounts.bind(folder, folder)
    command(["mount", "-n", "-o", "remount,bind,ro", "/proc/sys"])


def _hide_services(*needed: Path) -> None:
    """Hide the sockets and process ids of the machine's services."""
    mounts.replace_run(
        lambda folder: folder.name in _STILL_SHARED or any(each.is_relative_to(folder) for each in needed)
    )
    Path("/run/sshd").mkdir(0o755, exist_ok=True)  # a host's sshd needs it, and only the service makes it
