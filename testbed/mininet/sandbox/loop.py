"""Waits for sockets and timers in real time. asyncio would cost several times as much."""

import os
import select
import threading
import time
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import inf
from typing import Any

from routebed.controllers.timers import Callback, Timers

_LONGEST_WAIT_S = 60


class Loop:
    """Its clock runs `time_scale` times slower than real time, and reads 0 at the monotonic time `zero_s`.

    Make it before opening many sockets, since `select` takes only low descriptors.
    """

    def __init__(self, time_scale: float, timers: Timers | None = None) -> None:
        self.zero_s, self.time_scale, self.timers = time.monotonic(), time_scale, timers or Timers()
        self.before_wait: Callable[[], None] = lambda: None
        self.chores: list[Callable[[], None]] = []
        """Each is done once, when there is time to spare."""
        self._epoll = select.epoll()
        self._handlers: dict[int, Callback] = {}
        self._lock, self._wake = threading.RLock(), os.eventfd(0, os.EFD_CLOEXEC)
        self.watch(self._wake, lambda now: os.eventfd_read(self._wake))

    def now(self) -> float:
        return (time.monotonic() - self.zero_s) / self.time_scale

    def from_real(self, monotonic_s: float) -> float:
        return (monotonic_s - self.zero_s) / self.time_scale

    def to_real(self, time_s: float) -> float:
        return self.zero_s + time_s * self.time_scale

    def watch(self, handle: Any, handler: Callback, events: int = select.EPOLLIN) -> None:
        """`handle` is a descriptor, or has a `fileno`."""
        descriptor = handle if isinstance(handle, int) else handle.fileno()
        if descriptor not in self._handlers:
            self._epoll.register(descriptor, events)
        self._handlers[descriptor] = handler

    def forget(self, handle: Any) -> None:
        if self._handlers.pop(handle.fileno(), None):
            self._epoll.unregister(handle)

    def record_lags(self) -> Sequence[float]:
        """A sequence that gains, from now on, the real time by which each timer is late."""
        lags_s = array("d")
        self.timers.watchers.append(lambda timer, _: lags_s.append((self.now() - timer[0]) * self.time_scale))
        return lags_s

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Keep the loop's thread from its handlers, while another thread uses what they use."""
        with self._lock:
            try:
                yield
            finally:
                os.eventfd_write(self._wake, 1)  # There may be a new first timer.

    def turn(self, until_s: float = inf) -> None:
        """Wait for a socket or a timer, but not beyond `until_s`, and handle all that is ready."""
        self.before_wait()
        wait_s = min(max(min(self.timers.next(), until_s) - self.now(), 0) * self.time_scale, _LONGEST_WAIT_S)
        # epoll's own timeout is in whole milliseconds.
        ready = select.select([self._epoll], [], [], 0 if self.chores else wait_s)[0]
        with self._lock:
            for descriptor, _ in self._epoll.poll(0) if ready else ():
                if handler := self._handlers.get(descriptor):
                    handler(self.now())
            if self.chores and wait_s and not ready:
                self.chores.pop()()
            if self.timers.next() < until_s:
                self.timers.run(self.now())
