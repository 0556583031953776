"""The heap of timers that every engine, algorithm and signalling node uses."""

from collections.abc import Callable, Hashable
from heapq import heappop, heappush
from itertools import count
from math import inf

Callback = Callable[[float], object]
"""It is called with the present time."""
Timer = tuple[float, int, Hashable, Callback]
"""The time at which it is due, its serial number, its name and its callback."""


class Timers:
    """Timers of one time fire in the order in which they were set. `watchers` see each before it fires."""

    def __init__(self) -> None:
        self.watchers: list[Callable[[Timer, float], None]] = []
        self.serials = count()
        self._heap: list[Timer] = []
        self._named: dict[Hashable, Timer] = {}

    def set(self, at_s: float, call: Callback, name: Hashable = None) -> None:
        """A timer with a name replaces the pending one of that name."""
        timer = at_s, next(self.serials), name, call
        heappush(self._heap, timer)
        if name is not None:
            self._named[name] = timer

    def next(self) -> float:
        return self._heap[0][0] if self._heap else inf

    def when(self, name: Hashable) -> float:
        return self._named[name][0] if name in self._named else inf

    def run(self, now: float) -> None:
        """Fire the timers that are due by `now`."""
        heap, named = self._heap, self._named
        while heap and heap[0][0] <= now:
            _, _, name, call = timer = heappop(heap)
            if name is None or (named.get(name) is timer and named.pop(name)):
                for watcher in self.watchers:
                    watcher(timer, now)
                call(now)
