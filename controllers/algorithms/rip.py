"""Distance-vector routing by hop count, after RIP (RFC 1058).

A node starts knowing only itself. It sends its whole table to each neighbour periodically, and changed
entries at once, with split horizon and poisoned reverse. Unlike RFC 1058 it remembers every neighbour's
offer and breaks ties by port number, so that routes do not depend on which message came first.
"""

import random
from collections.abc import Iterable
from typing import Any, Self

from pydantic import model_validator

from routebed.controllers.algorithms.support.records import Records
from routebed.controllers.algorithms.support.text_tables import next_hop_table
from routebed.controllers.api import (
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
from routebed.topologies.model import Topology

TABLE = Records(0, "HH")
_JITTER = 1 / 6  # keeps the nodes' periodic tables out of step


class RipParameters(Parameters):
    interval: Period = 30.0
    """Between whole tables."""
    timeout: Period = 180.0
    """An offer that is not repeated within this time lapses."""
    trigger_delay: Period = 0.1
    """Changes are gathered for this long before they are sent."""

    @model_validator(mode="after")
    def _timeout_outlasts_interval(self) -> Self:
        if self.timeout < 2 * self.interval:
            raise ValueError(
                "routes would lapse between two tables; make timeout at least twice the interval"
            )
        return self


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
        # For each port that is up: destination -> (hops by that port, when it was offered).
        self._offers: dict[int, dict[int, tuple[int, float]]] = {port: {} for port in self.ports}
        self._routes: dict[int, tuple[int, int]] = {}
        self._changed: set[int] = set()

    def on_start(self, now: float) -> Actions:
        yield SetTimer("table", self.rng.random() * self.params.interval)
        yield from self._tell(self._offers, [self.node])

    def on_timer(self, now: float, name: Any) -> Actions:
        if name == "table":
            yield SetTimer(name, self.params.interval * self.rng.uniform(1 - _JITTER, 1 + _JITTER))
            yield from self._choose(now, self._destinations)
        destinations = [self.node, *self._destinations] if name == "table" else sorted(self._changed)
        self._changed.clear()
        yield from self._tell(self._offers, destinations)

    def on_port(self, now: float, port: int, up: bool) -> Actions:
        if up:
            self._offers.setdefault(port, {})
            yield from self._tell([port], [self.node, *self._routes])
        else:
            self._offers.pop(port, None)
            yield from self._choose(now, self._destinations)

    def on_message(self, now: float, message: Message) -> Actions:
        if message.port in self._offers:
            offers = {to: (hops + 1, now) for to, hops in TABLE.read(message.payload) if to != self.node}
            self._offers[message.port].update(offers)
            yield from self._choose(now, offers)

    def describe(self) -> str:
        return next_hop_table(self, "Hops", ((node, *route) for node, route in self._routes.items()))

    def _choose(self, now: float, destinations: Iterable[int]) -> Actions:
        for destination in destinations:
            offers = [
                (*known[destination], port) for port, known in self._offers.items() if destination in known
            ]
            fresh = [(hops, port) for hops, heard, port in offers if now - heard < self.params.timeout]
            hops, port = min(fresh, default=(self._infinity, 0))
            before = self._routes.pop(destination, None)
            if hops < self._infinity:
                self._routes[destination] = port, hops
            if self._routes.get(destination) != before:
                yield SetEntry(destination, (Choice(port),) if hops < self._infinity else ())
                if not self._changed:
                    yield SetTimer("changes", self.params.trigger_delay)
                self._changed.add(destination)

    def _tell(self, ports: Iterable[int], destinations: list[int]) -> Actions:
        for port in ports:
            yield from TABLE.send(self.ports[port], ((to, self._hops(to, port)) for to in destinations))

    def _hops(self, destination: int, listener: int) -> int:
        if destination == self.node:
            return 0
        port, hops = self._routes.get(destination, (listener, 0))
        return self._infinity if port == listener else hops
