"""Keeps the machine as it was, though a script runs as root. It guards against habits, not against malice."""

import contextlib
import os
from pathlib import Path

from routebed.testbed.mininet.sandbox.daemons import command
from routebed.testbed.mininet.sandbox.init import RUN_FOLDER

_RUN = Path("/run")
_STILL_SHARED = ("user", "media", "WSL", "current-system")
"""The parts of /run that hold the user's display and files, or programs."""


def isolate_machine(script: Path) -> None:
    _freeze_sysctls()
    _hide_services(script.resolve(), Path.cwd())
    # In userspace a switch's port is also an ordinary interface, which must not answer ARP for another.
    Path("/proc/sys/net/ipv4/conf/all/arp_ignore").write_text("1")
    with contextlib.suppress(FileNotFoundError):
        Path("/proc/sys/net/ipv6/conf/lo/disable_ipv6").write_text("0")


def _freeze_sysctls() -> None:
    """Only those under `net` belong to a namespace."""
    command(["mount", "-n", "--bind", "/proc/sys/net", "/proc/sys/net"])
    command(["mount", "-n", "--rbind", "/proc/sys", "/proc/sys"])
    command(["mount", "-n", "-o", "remount,bind,ro", "/proc/sys"])


def _hide_services(*needed: Path) -> None:
    """Give the sandbox a /run with the same folders, but none of the machine's sockets and process ids."""
    fresh = RUN_FOLDER / "run"
    fresh.mkdir()
    command(["mount", "-n", "-t", "tmpfs", "-o", "mode=755", "tmpfs", str(fresh)])
    for folder in filter(Path.is_dir, _RUN.iterdir()):
        (copy := fresh / folder.name).mkdir()
        about = folder.stat()
        copy.chmod(about.st_mode)
        os.chown(copy, about.st_uid, about.st_gid)
        if folder.name in _STILL_SHARED or any(each.is_relative_to(folder) for each in needed):
            command(["mount", "-n", "--rbind", str(folder), str(copy)])
    (fresh / "sshd").mkdir(0o755, exist_ok=True)  # a host's sshd needs it, and only the service makes it
    command(["mount", "-n", "--rbind", str(fresh), str(_RUN)])
