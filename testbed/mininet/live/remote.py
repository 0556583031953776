"""The caller's end of the connection to a `Server`."""

from __future__ import annotations

import contextlib
import itertools
import threading
from concurrent.futures import Future
from multiprocessing.connection import Connection
from typing import Any

from routebed.basics.errors import RunError

_ENDED = "the network has ended; use it inside its `with` block"


class Remote:
    """`remote(name, *arguments)` calls a method of the server. Any number of threads may call at once."""

    def __init__(self, channel: Connection) -> None:
        self._channel = channel
        self._waiting: dict[int, Future[Any]] = {}
        self._numbers = itertools.count()
        self._lock = threading.Lock()
        self._open = True
        self.reader = threading.Thread(target=self._read, daemon=True)
        self.reader.start()

    def __call__(self, name: str, *arguments: Any) -> Any:
        answer: Future[Any] = Future()
        with self._lock:
            if not self._open:
                raise RunError(_ENDED)
            self._waiting[number := next(self._numbers)] = answer
            with contextlib.suppress(OSError):  # The reader notices too, and answers.
                self._channel.send((number, name, arguments))
        if isinstance(value := answer.result(), Exception):
            raise value
        return value

    def _read(self) -> None:
        with contextlib.suppress(EOFError, OSError):
            while (answer := self._channel.recv())[0] in self._waiting:
                self._waiting.pop(answer[0]).set_result(answer[1])
        with self._lock:
            self._open = False
        for waiting in self._waiting.values():
            waiting.set_result(RunError(_ENDED))
