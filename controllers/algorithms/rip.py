"""Distance-vector routing by hop count, after RIP (RFC 1058).

A node starts knowing only itself. It sends its whole table to each neighbour periodically, and changed
entries at once, with split horizon and poisoned reverse. It keeps only the best offer, so after a failure it
waits for another neighbour's next table. Unlike RFC 1058 it breaks ties by port number, so that routes do not
depend on which message came first.
"""

import random
from collections.abc import Iterable
from math import ceil
from typing import Any, NamedTuple, Self

from pydantic import model_validator

from routebed.controllers.algorithms.support.records import Records
from routebed.controllers.algorithms.support.text_tables import next_hop_table
from routebed.controllers.api import (
    DEFAULT_SETTLING_S,
    Actions,
    Algorithm,
    Choice,
    Message,
    Parameters,
    Period,
    SetEntry,
    SetTimer,
)
from routebed.controllers.paths import configured_paths
from routebed.controllers.timeouts import check_route_timeout
from routebed.topologies.model import Topology

TABLE = Records(0, "HH")
_JITTER = 1 / 6  # keeps the nodes' periodic tables out of step


class RipParameters(Parameters):
    interval: Period = 30.0
    """Between whole tables."""
    timeout: Period = 180.0
    """A route that is not offered again within this time lapses."""
    trigger_delay: Period = 0.1
    """Changes are gathered for this long before they are sent."""

    @model_validator(mode="after")
    def _timeout_outlasts_interval(self) -> Self:
        check_route_timeout(self.interval, self.timeout)
        return self


class _Route(NamedTuple):
    hops: int
    port: int


class Rip(Algorithm):
    """One path of fewest hops, learnt from the neighbours' tables."""

    parameters = RipParameters
    params: RipParameters

    def __init__(self, node: int, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(node, topology, params, rng)
        self._destinations = [other for other in range(len(topology.nodes)) if other != node]
        # RIP's 16 would cut a long network in two. Twice the diameter leaves room for detours.
        distances = configured_paths(topology, by_hops=True).distances
        diameter = max(max(distances(other).values()) for other in range(len(topology.nodes)))
        self._infinity = max(16, 2 * int(diameter) + 2)
        self._up = set(self.ports)
        self._routes: dict[int, _Route] = {}
        self._lapses_s: dict[int, float] = {}
        self._changed: set[int] = set()

    @classmethod
    def settling_s(cls, params: Any) -> float:
        """After a failure, a detour may first be heard of in a neighbour's next table."""
        return float(max(DEFAULT_SETTLING_S, ceil(params.interval * (1 + _JITTER)) + 1))

    def on_start(self, now: float) -> Actions:
        yield SetTimer("table", self.rng.random() * self.params.interval)
        yield SetTimer("lapse", self.params.timeout)
        yield from self._tell(self.ports, [self.node])

    def on_timer(self, now: float, name: Any) -> Actions:
        if name == "lapse":
            yield from self._withdraw([to for to, lapse_s in self._lapses_s.items() if lapse_s <= now + 1e-9])
            yield SetTimer(name, min(self._lapses_s.values(), default=now + self.params.timeout) - now)
            return
        if name == "table":
            yield SetTimer(name, self.params.interval * self.rng.uniform(1 - _JITTER, 1 + _JITTER))
        destinations = [self.node, *self._destinations] if name == "table" else sorted(self._changed)
        self._changed.clear()
        yield from self._tell(sorted(self._up), destinations)

    def on_port(self, now: float, port: int, up: bool) -> Actions:
        if up:
            self._up.add(port)
            yield from self._tell([port], [self.node, *self._routes])
        else:
            self._up.discard(port)
            yield from self._withdraw([to for to, route in self._routes.items() if route.port == port])

    def on_message(self, now: float, message: Message) -> Actions:
        for to, hops in TABLE.read(message.payload) if message.port in self._up else ():
            offer, known = _Route(hops + 1, message.port), self._routes.get(to)
            if to == self.node or (known and known.port != offer.port and known < offer):
                continue
            if offer.hops < self._infinity:
                self._routes[to], self._lapses_s[to] = offer, now + self.params.timeout
                if offer != known:
                    yield from self._announce(to, (Choice(offer.port),))
            elif known:
                yield from self._withdraw([to])

    def describe(self) -> str:
        return next_hop_table(self, "Hops", ((to, port, hops) for to, (hops, port) in self._routes.items()))

    def _withdraw(self, destinations: Iterable[int]) -> Actions:
        for destination in destinations:
            del self._routes[destination], self._lapses_s[destination]
            yield from self._announce(destination, ())

    def _announce(self, destination: int, choices: tuple[Choice, ...]) -> Actions:
        yield SetEntry(destination, choices)
        if not self._changed:
            yield SetTimer("changes", self.params.trigger_delay)
        self._changed.add(destination)

    def _tell(self, ports: Iterable[int], destinations: list[int]) -> Actions:
        for port in ports:
            yield from TABLE.send(self.ports[port], ((to, self._hops(to, port)) for to in destinations))

    def _hops(self, destination: int, listener: int) -> int:
        if destination == self.node:
            return 0
        hops, port = self._routes.get(destination, (0, listener))
        return self._infinity if port == listener else hops
