"""Runs a function in fresh network, mount and process namespaces.

The kernel removes every process and interface in them when their first process ends, and that process ends
when the caller's end of a socket closes. So nothing outlives the caller, however it dies.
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
from typing import TypeVar, cast

import cloudpickle

from routebed.basics.errors import RunError
from routebed.testbed.mininet.sandbox.programs import search_path
from routebed.testbed.scenario import Progress

T = TypeVar("T")
_UNSHARE = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]


def call_in_sandbox(
    job: Callable[[Progress], T], progress: Progress = lambda done: None, *, tty: bool = False
) -> T:
    """Return `job(progress)` from inside a new sandbox. With `tty` it takes over the terminal."""
    ours, theirs = socket.socketpair()
    # -P keeps a user's own topologies.py or mininet.py from shadowing ours.
    command = [*_UNSHARE, sys.executable, "-P", "-m", f"{__package__}.init", str(theirs.fileno())]
    with tempfile.TemporaryFile() as output, _interrupts_ignored(tty):
        with theirs:
            process = subprocess.Popen(
                command,
                pass_fds=[theirs.fileno()],
                env={**os.environ, "PATH": search_path(), "OPENBLAS_NUM_THREADS": "1"},
                stdin=None if tty else subprocess.DEVNULL,
                stdout=None if tty else output,
                stderr=None if tty else output,
                start_new_session=not tty,
            )
        try:
            with Connection(ours.detach()) as channel, contextlib.suppress(EOFError, ConnectionError):
                channel.send_bytes(cloudpickle.dumps(job))
                return cast("T", _await(channel, progress))
        finally:
            process.wait()
        output.seek(0)
        said = output.read().decode(errors="replace").strip()[-2000:]
        raise RunError(f"the sandbox ended before the run did: {said or 'it was killed'}")


def _await(channel: Connection, progress: Progress) -> object:
    done = 0.0
    while True:
        if channel.poll(0.2):
            kind, value = channel.recv()
            if kind == "result":
                return value
            if kind == "error":
                raise value
            done = value
        progress(done)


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
