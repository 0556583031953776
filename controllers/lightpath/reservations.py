"""The wavelengths that one node has reserved, as soft state.

A reservation takes its wavelength on the link in and on the link out, so both ends of a link know of it.
A request has at most one reservation at a node. Whatever is not renewed is forgotten after one lifetime.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from heapq import heappop, heappush
from math import inf

from routebed.controllers.gmpls import rsvp
from routebed.controllers.lightpath.settings import Signalling
from routebed.controllers.lightpath.signals import Key, Signal
from routebed.topologies.model import HOST_PORT


@dataclass(slots=True, eq=False)
class Hold:
    """A wavelength reserved through one node, by the RESV `signal`.

    The host's port has room for any number of lightpaths.
    """

    signal: Signal
    in_port: int
    out_port: int
    wavelength: int
    connected: bool = False


@dataclass(slots=True)
class _Memory:
    step: int
    expires: float


class Reservations:
    """One node's holds, and the wavelengths that they leave free. `on_free` is called as a hold ends."""

    def __init__(self, ports: Iterable[int], settings: Signalling, on_free: Callable[[Hold], None]) -> None:
        self._all = frozenset(range(settings.wavelengths))
        self.free_in = dict.fromkeys(ports, self._all)
        # A two-way lightpath takes its wavelength in both directions of a fibre, so they share one record.
        self.free_out = self.free_in if settings.two_way else dict(self.free_in)
        self.holds: dict[Key, Hold] = {}
        self._lifetime_s = rsvp.lifetime(settings.refresh)
        self._on_free = on_free
        self._memory: dict[Key, _Memory] = {}
        self._expiries: list[tuple[float, Key]] = []  # one for each memory, which may since have been renewed

    @property
    def deadline(self) -> float:
        return self._expiries[0][0] if self._expiries else inf

    def free_wavelengths(self, in_port: int, out_port: int) -> frozenset[int]:
        return self.free_in.get(in_port, self._all) & self.free_out.get(out_port, self._all)

    def is_new(self, now: float, key: Key, step: int) -> bool:
        """Note a request's step. False if it has passed here already: a duplicate, or one overtaken."""
        memory = self._memory.get(key)
        if memory is None:
            self._memory[key] = _Memory(step, now + self._lifetime_s)
            heappush(self._expiries, (now + self._lifetime_s, key))
            return True
        if step <= memory.step:
            return False
        memory.step = step
        if key not in self.holds:
            memory.expires = now + self._lifetime_s
        return True

    def reserve(self, since: float, hold: Hold) -> None:
        self.free(hold.signal.key)
        self.holds[hold.signal.key] = hold
        self._flip(hold)
        self.renew(since, hold.signal.key)

    def renew(self, since: float, key: Key) -> None:
        self._memory[key].expires = since + self._lifetime_s

    def free(self, key: Key) -> None:
        if hold := self.holds.pop(key, None):
            self._flip(hold)
            self._on_free(hold)

    def expire(self, now: float) -> None:
        while self.deadline <= now:
            _, key = heappop(self._expiries)
            if (expires := self._memory[key].expires) <= now:
                del self._memory[key]
                self.free(key)
            else:
                heappush(self._expiries, (expires, key))

    def _flip(self, hold: Hold) -> None:
        for free, port in (self.free_in, hold.in_port), (self.free_out, hold.out_port):
            if port != HOST_PORT:
                free[port] ^= {hold.wavelength}
