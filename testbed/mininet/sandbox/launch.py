"""Runs a function in fresh network, mount and process namespaces, and for an ordinary user in a user one.

The kernel removes every process and interface in them when their first process ends, and that process ends
when the caller hangs up or dies. So nothing outlives the caller, however it dies.
"""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Self, TypeVar, cast

import cloudpickle

from routebed.basics.errors import RunError
from routebed.testbed.mininet.sandbox.libraries import cache_home
from routebed.testbed.mininet.sandbox.netns import open_process
from routebed.testbed.mininet.sandbox.programs import SANDBOX, search_path, unshare
from routebed.testbed.result import Progress

T = TypeVar("T")
OUTSIDE = "ROUTEBED_OUTSIDE"
"""At a prompt, this variable holds the path of the caller's own network namespace."""


class Sandbox:
    """A new sandbox that runs `job(channel)`. Use it as a context manager, which ends all that is in it.

    With `tty` the job takes over the terminal.
    """

    def __init__(self, job: Callable[[Connection], object], *, tty: bool = False) -> None:
        self._job, self._tty = job, tty

    def __enter__(self) -> Self:
        ours, theirs = socket.socketpair()
        self._socket, self.channel = ours, Connection(os.dup(ours.fileno()))
        with contextlib.ExitStack() as ending, contextlib.ExitStack() as lent, theirs:
            self._output = ending.enter_context(tempfile.TemporaryFile())
            ending.enter_context(_interrupts_ignored(self._tty and os.isatty(0)))
            watched = [theirs.fileno()]
            # A child that the caller has forked would keep the socket open after the caller's death.
            with contextlib.suppress(OSError):
                watched.append(lent.enter_context(open_process(os.getpid())).fileno())
            outside = [lent.enter_context(Path("/proc/self/ns/net").open("rb")).fileno()] if self._tty else []
            environment = {"PATH": search_path(), "OPENBLAS_NUM_THREADS": "1"}
            if os.geteuid():  # The user is root in there, but keeps their own cache.
                environment["XDG_CACHE_HOME"] = cache_home()
            environment |= {OUTSIDE: f"/proc/1/fd/{outside[0]}"} if outside else {}
            process = subprocess.Popen(
                # -P keeps a user's own topologies.py or mininet.py from shadowing ours.
                [*unshare(*SANDBOX), sys.executable, "-P", "-m", f"{__package__}.init", *map(str, watched)],
                pass_fds=watched + outside,
                env=os.environ | environment,
                stdin=None if self._tty else subprocess.DEVNULL,
                stdout=None if self._tty else self._output,
                stderr=None if self._tty else self._output,
                start_new_session=not self._tty,
            )
            for step in process.wait, self.channel.close, ours.close, self.hang_up:
                ending.callback(step)
            theirs.close()
            with contextlib.suppress(ConnectionError):
                self.channel.send_bytes(cloudpickle.dumps(self._job))
            self._process, self._ending = process, ending.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.close()

    def hang_up(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def await_result(self, progress: Progress = lambda done: None) -> Any:
        done = 0.0
        with contextlib.suppress(EOFError, ConnectionError):
            while True:
                if self.channel.poll(0.2):
                    kind, value = self.channel.recv()
                    if kind == "result":
                        return value
                    if kind == "error":
                        raise value
                    done = value
                progress(done)
        self.hang_up()
        self._process.wait()
        self._output.seek(0)
        said = self._output.read().decode(errors="replace").strip()[-2000:]
        raise RunError(f"the sandbox ended before the run did: {said or 'it was killed'}")


def call_in_sandbox(
    job: Callable[[Progress], T], progress: Progress = lambda done: None, *, tty: bool = False
) -> T:
    """Return `job(progress)` from inside a new sandbox."""

    def reporting(channel: Connection) -> T:
        return job(lambda done: channel.send(("progress", done)))

    with Sandbox(reporting, tty=tty) as sandbox:
        return cast("T", sandbox.await_result(progress))


@contextlib.contextmanager
def _interrupts_ignored(wanted: bool) -> Iterator[None]:
    """Ignore Ctrl-C in this process if `wanted`: at the prompt it is meant for the command running there."""
    if not wanted or threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
