"""NREI (Kashiwazaki et al., An Adaptive Load Balancing for Network Traffic by Using One-way Delay).

A node probes each destination through each neighbour, and keeps the latest one-way delays as scores. Each
packet goes to a neighbour with a probability in proportion to (weighted mean score) ** -lambda.
"""

from __future__ import annotations

import random
from collections import OrderedDict, deque
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate, count, cycle, islice
from struct import Struct
from typing import Any

from pydantic import ConfigDict, Field, field_validator

from routebed.basics.units import Fraction, Time
from routebed.controllers.algorithms.support.splitting import Splitting
from routebed.controllers.algorithms.support.text_tables import columns
from routebed.controllers.api import (
    Actions,
    Choice,
    Count,
    Message,
    Period,
    Route,
    Send,
    SetEntry,
    SetTimer,
)
from routebed.controllers.echo import Echo, Echoing
from routebed.controllers.paths import Paths, configured_paths
from routebed.controllers.shares import apportion
from routebed.topologies.model import Port, Topology

REQUEST, REPLY = 1, 2
PROBE = Struct("!BQQQ")
"""Kind, number, and the times of sending and receiving, in nanoseconds since the start of the run.

`probe_layout.py` has the same bytes as a scapy layer. Scapy is too slow to pack them during a run.
"""
UPDATE = "update"
"""The timer for new shares. A destination's index names the timer for its probes."""
LEAST_DELAY_S = 1e-6
"""No link counts as faster, so that a score is never 0."""
MOST_ROUTES = 16
"""Explicit routes for one neighbour and destination: a grid has exponentially many."""


class NreiParameters(Splitting):
    """The paper's values, but for `d_limit`, which it does not give."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    exponent: float = Field(4, alias="lambda", ge=0)
    window: int = Field(1000, ge=1, le=100_000)
    probe_period: Period = 0.1
    update_period: Period = 10
    penalty: Time = Field(1, gt=0)
    d_limit: Time = Field(1, gt=0)
    h_n: int = Field(2, ge=0)
    step: Fraction = 0.1
    sources: tuple[str, ...] | None = None
    destinations: tuple[str, ...] | None = None

    @field_validator("step")
    @classmethod
    def _divides_the_whole(cls, step: float) -> float:
        if round(100 * step, 6) not in (1, 2, 4, 5, 10, 20, 25, 50, 100):
            raise ValueError("steps must add up to 100%; use 1%, 2%, 4%, 5%, 10%, 20%, 25%, 50% or 100%")
        return step


class Candidate:
    """One way to a destination: its first port, how probes take it, and their scores, newest last."""

    def __init__(self, port: int, vias: list[int] | list[Route], delay_s: float, window: int) -> None:
        self.port = port
        self.vias: Iterator[int | Route] = cycle(vias)
        # The list starts full, with the configured delay. So there are routes from the first moment, and an
        # early lost probe weighs no more than a late one.
        self.scores = deque([delay_s] * window, maxlen=window)

    def mean_s(self) -> float:
        """The paper's Q: the weights fall in a line from the newest score to the oldest."""
        window = len(self.scores)
        # The newest score is in every running sum, and the oldest in one.
        return sum(accumulate(reversed(self.scores))) / (window * (window + 1) / 2)


class Nrei(Echoing):
    """Splits each flow among the neighbours by the one-way delay that probes measure through them."""

    parameters = NreiParameters
    params: NreiParameters
    echo = Echo(REQUEST, REPLY)
    """The destination adds the time of receiving to a probe, and returns it."""

    def __init__(self, node: int, topology: Topology, params: NreiParameters, rng: random.Random) -> None:
        super().__init__(node, topology, params, rng)
        self._by_delay = _paths_by_delay(topology)
        self._by_hops = configured_paths(topology, by_hops=True)
        reached = sorted(self._by_delay.distances(node).keys() - {node})
        targets = self._node_indexes(params.destinations)
        probing = node in self._node_indexes(params.sources)
        self._probed = [destination for destination in reached if probing and destination in targets]
        self._table = {
            destination: [self._candidate(port, destination) for port in self.ports.values()]
            for destination in reached
        }
        self._percents: dict[int, dict[int, int]] = {}
        self._down: set[int] = set()
        self._numbers = count()
        self._awaited: OrderedDict[int, tuple[float, Candidate]] = OrderedDict()
        self._first_deadline = 0.0
        """No awaited probe is overdue before this time."""

    @classmethod
    def settling_s(cls, params: Any) -> float:
        """Until the window has filled, and the shares have followed."""
        return float(params.window * params.probe_period + params.update_period)

    def on_start(self, now: float) -> Actions:
        yield from map(self._entry, self._table)
        for destination in self._probed:
            # Probes that all left together would fill a short queue by themselves.
            yield SetTimer(destination, self.params.probe_period * (1 + self.rng.random()))
        if self._probed:
            yield SetTimer(UPDATE, self.params.update_period)

    def on_timer(self, now: float, name: int | str) -> Actions:
        lost = self._expire(now)
        if isinstance(name, int):
            return [*lost, *self._probe(now, name), SetTimer(name, self.params.probe_period)]
        return [*lost, *map(self._entry, self._probed), SetTimer(UPDATE, self.params.update_period)]

    def on_message(self, now: float, message: Message) -> Actions:
        _, number, sent_ns, received_ns = PROBE.unpack(message.payload)
        lost = self._expire(now)
        if awaited := self._awaited.pop(number, None):
            awaited[1].scores.append(max((received_ns - sent_ns) / 1e9, LEAST_DELAY_S))
        return lost

    def on_port(self, now: float, port: int, up: bool) -> Actions:
        (self._down.discard if up else self._down.add)(port)
        return map(self._entry, self._table)

    def describe(self) -> str:
        nodes = self.topology.nodes
        rows = [
            (
                nodes[destination].name,
                nodes[self.ports[candidate.port].neighbour].name,
                str(candidate.port),
                f"{1000 * candidate.mean_s():.1f}",
                f"{self._percents[destination].get(candidate.port, 0)}%",
            )
            for destination, candidates in self._table.items()
            for candidate in candidates
        ]
        return columns([("Dest", "Next hop", "Port", "Q (ms)", "Share"), *rows])

    def _probe(self, now: float, destination: int) -> list[Send | Count]:
        sent_ns, deadline = round(now * 1e9), now + self.params.d_limit
        probes = []
        for candidate in self._table[destination]:
            if candidate.port not in self._down:
                number = next(self._numbers)
                self._awaited[number] = deadline, candidate
                probes.append(
                    Send(destination, PROBE.pack(REQUEST, number, sent_ns, 0), next(candidate.vias))
                )
        return [*probes, Count("probes", len(probes))]

    def _expire(self, now: float) -> Actions:
        """Score the penalty for each probe that is overdue."""
        if now < self._first_deadline:
            return ()
        lost = 0
        while self._awaited:
            self._first_deadline, candidate = next(iter(self._awaited.values()))
            if now < self._first_deadline:
                break
            self._awaited.popitem(last=False)
            candidate.scores.append(self.params.penalty)
            lost += 1
        return (Count("probes_lost", lost),) if lost else ()

    def _entry(self, destination: int) -> SetEntry:
        means = {one.port: one.mean_s() for one in self._table[destination] if one.port not in self._down}
        # Scores are taken relative to the best, so that a large lambda cannot overflow.
        best = min(means.values(), default=0)
        weights = [(best / mean) ** self.params.exponent for mean in means.values()]
        steps = round(1 / self.params.step)
        shares = zip(means, apportion(weights, steps), strict=True)
        percents = self._percents[destination] = {port: 100 * n // steps for port, n in shares if n}
        return self.params.entry(destination, tuple(Choice(port, part) for port, part in percents.items()))

    def _candidate(self, port: Port, destination: int) -> Candidate:
        delay_s = _delay_s(port) + self._by_delay.distances(destination)[port.neighbour]
        if destination not in self._probed:
            return Candidate(port.number, [], delay_s, 1)
        vias: list[int] | list[Route] = [port.number]
        if self._by_hops.distances(destination)[self.node] <= self.params.h_n:
            vias = [Route(ports) for ports in islice(_routes(self._by_hops, port, destination), MOST_ROUTES)]
        return Candidate(port.number, vias, delay_s, self.params.window)

    def _node_indexes(self, names: tuple[str, ...] | None) -> set[int]:
        return set(range(len(self.topology.nodes)) if names is None else map(self.topology.index, names))


def _routes(hops: Paths, first: Port, destination: int) -> Iterator[tuple[int, ...]]:
    """`first`, then each fewest-hop route from its far end, even one that comes straight back."""
    if first.neighbour == destination:
        yield (first.number,)
    for port in hops.next_ports(first.neighbour, destination):
        for rest in _routes(hops, port, destination):
            yield (first.number, *rest)


def _delay_s(port: Port) -> float:
    return max(port.shape.delay_s, LEAST_DELAY_S)


@lru_cache(maxsize=4)
def _paths_by_delay(topology: Topology) -> Paths:
    return Paths(topology, {port.channel: _delay_s(port) for port in topology.channels})
