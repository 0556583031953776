"""Starts the run's processes and notices when one dies."""

import contextlib
import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from routebed.basics.errors import RunError
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.programs import search_path

Process = subprocess.Popen[bytes]
_PATIENCE_S = 90.0


def command(arguments: Sequence[str], *, inside: int | Path | None = None, lines: Sequence[str] = ()) -> str:
    """Run a command to its end, in the namespace of the process `inside`, with `lines` as its input."""
    with netns.enter(inside or os.getpid()):
        done = subprocess.run(
            arguments,
            input="\n".join([*lines, ""]),
            env={**os.environ, "PATH": search_path()},
            capture_output=True,
            text=True,
        )
    if done.returncode:
        raise RunError(f"`{' '.join(arguments)}` failed: {(done.stderr or done.stdout).strip()}")
    return done.stdout


def listens(path: Path) -> bool:
    """Whether a daemon accepts connections on that socket."""
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0


def describe_exit(status: int) -> str:
    """How a process ended, from its return code."""
    return f"was killed by {signal.Signals(-status).name}" if status < 0 else f"exited with status {status}"


class Daemons:
    """Processes that must last for the whole run. Each writes to `<name>.log` in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._watched: dict[str, Process] = {}
        self._names: list[str] = []

    def start(
        self, name: str, arguments: Sequence[str], *, inside: int, env: Mapping[str, str] | None = None
    ) -> Process:
        """Start a daemon in the namespace of the process `inside`."""
        with self.log(name).open("ab") as log, netns.enter(inside):
            self._watched[name] = subprocess.Popen(
                arguments,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**os.environ, **(env or {})},
                process_group=0,  # out of the way of Ctrl-C at the prompt
            )
        self._names.append(name)
        return self._watched[name]

    def stop(self, name: str) -> None:
        """End a daemon on purpose."""
        if process := self._watched.pop(name, None):
            process.kill()
            process.wait()

    def log(self, name: str) -> Path:
        return self.folder / f"{name}.log"

    def check(self) -> None:
        """Raise RunError if a daemon has died."""
        for name, process in list(self._watched.items()):
            if process.poll() is not None and self._watched.pop(name, None) is process:
                said = " / ".join(self.log(name).read_text(errors="replace").strip().splitlines()[-3:])
                words = f": {said}; its whole log is {self.log(name)}" if said else ""
                raise RunError(f"{name} {describe_exit(process.returncode)}{words}")

    def wait_for(self, ready: Callable[[], object], what: str) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise RunError(f"gave up waiting for {what} after {_PATIENCE_S:.0f} s; see {self.folder}")
            time.sleep(0.004)

    def close(self) -> None:
        """End every daemon that is still watched, and drop the logs that stayed empty."""
        for process in self._watched.values():
            process.kill()
        self._watched.clear()
        for log in map(self.log, self._names):
            with contextlib.suppress(OSError):
                if not log.stat().st_size:
                    log.unlink()
