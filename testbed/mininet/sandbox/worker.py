"""An object with a process and a `Loop` of its own, whose methods are called over a pipe."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from math import inf
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from routebed.basics.errors import InputError, RunError
from routebed.testbed.mininet.sandbox.daemons import describe_exit
from routebed.testbed.mininet.sandbox.loop import Loop

Maker = Callable[[Loop], contextlib.AbstractContextManager[object]]


class Worker:
    """Make it before the network: forking is safe only while there are no threads.

    `name` is the process's. `obituary` is the message for its death, with `{}` for how it died.
    The loop's clock stands before time 0 until the object sets `zero_s`.
    """

    def __init__(self, name: str, obituary: str, make: Maker, time_scale: float) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        arguments = theirs, name, make, time_scale
        self._process = multiprocessing.get_context("fork").Process(target=_serve, args=arguments)
        self._process.start()
        theirs.close()
        self._obituary, self._turn = obituary, threading.RLock()
        self.has_ended = False

    def check(self) -> None:
        """Raise RunError, once, if it has failed or died."""
        with self._turn:
            if not self.has_ended and self._pipe.poll():
                self._answer()

    def call(self, method: str, *arguments: Any) -> Any:
        with self._turn:
            self.check()
            with contextlib.suppress(ConnectionError):  # The missing answer will say why.
                self._pipe.send((method, arguments))
            return self._answer()

    def kill(self) -> None:
        self.has_ended = True
        self._process.kill()
        self._process.join()

    def _answer(self) -> Any:
        try:
            answer = self._pipe.recv()
        except (EOFError, ConnectionError):
            self._process.join()
            answer = RunError(self._obituary.format(describe_exit(self._process.exitcode or 0)))
        if isinstance(answer, RunError | InputError):
            self.has_ended = True
            raise answer
        return answer


def _serve(pipe: Connection, name: str, make: Maker, time_scale: float) -> None:
    def answer(now: float) -> None:
        method, arguments = pipe.recv()
        pipe.send(getattr(served, method)(*arguments))

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Path("/proc/self/comm").write_text(name)
    loop = Loop(time_scale)
    loop.zero_s = inf
    try:
        with make(loop) as served:
            loop.watch(pipe, answer)
            while True:
                loop.turn()
    except (InputError, RunError) as error:
        pipe.send(error)
    os._exit(1)
