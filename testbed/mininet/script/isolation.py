"""Keeps the machine as it was, though a script runs as root. It guards against habits, not against malice."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from routebed.testbed.mininet.sandbox import mounts
from routebed.testbed.mininet.sandbox.daemons import command

GUARDED_MODULES = mounts.PRIVATE_FOLDER / "module"
"""Each host mounts a /sys of its own, in which `preload.c` puts this folder in place of /sys/module."""
_MODULES = Path("/sys/module")
_STILL_SHARED = ("user", "media", "WSL", "current-system", mounts.RUN_FOLDER.name)
"""The parts of /run that hold the user's display and files, or programs, or that are ours already."""


def isolate_machine(script: Path) -> None:
    mounts.bind(own := Path("/proc/sys/net"), own)  # Only these sysctls belong to a namespace.
    _freeze(own.parent)
    _hide_services(script.resolve(), Path.cwd())


class TcpParameters:
    """Makes the modules' parameters read-only. Writes to TCP's, such as CUBIC's `hystart`, reach copies."""

    def __init__(self) -> None:
        self._values: dict[Path, str] = {}
        if not _MODULES.is_dir():
            return
        _freeze(_MODULES)
        for folder in _MODULES.glob("tcp_*/parameters"):
            (copy := mounts.PRIVATE_FOLDER / folder.parent.name).mkdir()
            for path in folder.iterdir():
                with contextlib.suppress(PermissionError):
                    self._values[path] = path.read_text().strip()
                    (copy / path.name).write_text(f"{self._values[path]}\n")
            mounts.bind(copy, folder)
        GUARDED_MODULES.mkdir()
        mounts.bind(_MODULES, GUARDED_MODULES)

    def review(self) -> Iterator[str]:
        for path, value in self._values.items():
            with contextlib.suppress(FileNotFoundError):  # The script has unloaded the module.
                if (asked := path.read_text().strip()) not in (value, ""):
                    yield (
                        f"{path} belongs to the whole machine, and stays {value}; outside routebed, run"
                        f" `echo {asked} | sudo tee {path}`"
                    )


def _freeze(folder: Path) -> None:
    mounts.bind(folder, folder)
    command(["mount", "-n", "-o", "remount,bind,ro", str(folder)])


def _hide_services(*needed: Path) -> None:
    """Hide the sockets and process ids of the machine's services."""
    mounts.replace_run(
        lambda folder: folder.name in _STILL_SHARED or any(each.is_relative_to(folder) for each in needed)
    )
    Path("/run/sshd").mkdir(0o755, exist_ok=True)  # a host's sshd needs it, and only the service makes it
