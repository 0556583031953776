"""Commands that run on a node, apart from its shell."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from typing import IO, Any

from routebed.testbed.mininet.readings import Completed

_GRACE_S = 2


def _read(file: IO[bytes]) -> str:
    return os.pread(file.fileno(), os.fstat(file.fileno()).st_size, 0).decode(errors="replace")


class Job:
    """Text is a line for bash; a list is a program and its arguments.

    Output goes to files, so a command never waits for its reader, nor the reader for a child left running.
    """

    def __init__(self, node: Any, command: str | Sequence[str], given: str = "") -> None:
        words = ["bash", "-c", command] if isinstance(command, str) else list(command)
        self._out, self._err = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115
        with tempfile.TemporaryFile() as keys:
            keys.write(given.encode())
            keys.seek(0)
            streams = {"stdin": keys, "stdout": self._out, "stderr": self._err}
            # `env` gives a missing program the usual status, 127.
            entry = ["mnexec", "-a", str(node.pid), "env", "--"]
            self._process = node.popen(words, mncmd=entry, start_new_session=True, **streams)

    @property
    def stdout(self) -> str:
        return _read(self._out)

    def wait(self, timeout_s: float | None = None) -> Completed | None:
        """The outcome, or None if the command is still running after that time."""
        try:
            status = self._process.wait(timeout_s)
        except subprocess.TimeoutExpired:
            return None
        return Completed(self.stdout, _read(self._err), status)

    def stop(self) -> Completed:
        """End the command and its children: as Ctrl-C does, and by force if that is not enough."""
        if self._process.poll() is None:
            self._signal(signal.SIGINT)
            self.wait(_GRACE_S)
            self._signal(signal.SIGKILL)
        done = self.wait()
        assert done
        return done

    def _signal(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._process.pid, number)
