"""Waits for sockets and for times on the experiment's clock. asyncio would cost several times as much."""

from __future__ import annotations

import heapq
import itertools
import select
import socket
import time
from array import array
from collections.abc import Callable

Handler = Callable[[], None]


class Events:
    """Make it before opening many sockets, since `select` takes only low descriptors."""

    def __init__(self, time_scale: float) -> None:
        self.origin_s = 0.0
        self.lags_s = array("d")
        """How late each timer ran, in real seconds."""
        self._scale = time_scale
        self._epoll = select.epoll()
        self._handlers: dict[int, Handler] = {}
        self._timers: list[tuple[float, int, Handler]] = []
        self._chores: list[Handler] = []
        self._serial = itertools.count()

    def now(self) -> float:
        return (time.monotonic() - self.origin_s) / self._scale

    def at(self, time_s: float, handler: Handler) -> None:
        """Timers of one time run in the order in which they were set."""
        heapq.heappush(self._timers, (time_s, next(self._serial), handler))

    def when_idle(self, handler: Handler) -> None:
        self._chores.append(handler)

    def watch(self, sock: socket.socket, events: int, handler: Handler) -> None:
        if sock.fileno() not in self._handlers:
            self._epoll.register(sock, events)
        self._handlers[sock.fileno()] = handler

    def forget(self, sock: socket.socket) -> None:
        if self._handlers.pop(sock.fileno(), None):
            self._epoll.unregister(sock)

    def turn(self) -> None:
        """Wait for something, and handle all that is ready. There must be a timer."""
        # epoll times out in whole milliseconds.
        wait_s = max((self._timers[0][0] - self.now()) * self._scale, 0)
        if select.select([self._epoll], [], [], 0 if self._chores else wait_s)[0]:
            for descriptor, _ in self._epoll.poll(0):
                if handler := self._handlers.get(descriptor):
                    handler()
        elif self._chores and wait_s:
            self._chores.pop()()
        due_s = self.now()
        while self._timers and self._timers[0][0] <= due_s:
            time_s, _, handler = heapq.heappop(self._timers)
            self.lags_s.append((self.now() - time_s) * self._scale)
            handler()
