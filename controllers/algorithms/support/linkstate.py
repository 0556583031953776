"""What `ospf`, `ospf-ecmp`, `spf` and `lbr` share: neighbours, reliable flooding and the route calculation.

Each link direction has one record, (channel, sequence number, cost), which only its sending node writes.
A direction that is down costs infinity, and a link is used only while both of its directions are up.
The run begins converged: every node holds record 0 of every channel.
"""

import random
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from math import inf, isclose
from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from routebed.basics.units import Time
from routebed.controllers.algorithms.support.records import Records
from routebed.controllers.algorithms.support.text_tables import next_hop_table
from routebed.controllers.api import (
    PERIOD,
    Actions,
    Algorithm,
    Choice,
    Count,
    Message,
    Parameters,
    Period,
    Send,
    SetEntry,
    SetTimer,
)
from routebed.controllers.paths import Paths
from routebed.controllers.timeouts import check_dead_interval
from routebed.topologies.model import Port, Topology

HELLO = b"\0"
UPDATE = Records(1, "IId")
ACK = Records(2, "II")

Detection = Literal["carrier", "hellos", "both"]


class LinkStateParameters(Parameters):
    hello: Period = 10.0
    """Between hellos on a link."""
    dead: Period = 40.0
    """A neighbour that sends no hello for this long is down."""
    detect: Detection = "both"
    """How a node finds that one of its links has failed. With `carrier` no hellos are sent."""
    spf_delay: Annotated[Time, PERIOD] = 0.05
    """From a change to the calculation, so that one calculation covers related changes."""
    spf_hold: Annotated[Time, PERIOD] = 0.2
    """The least time between two calculations."""
    retransmit: Period = 5.0
    """Records not acknowledged within this time are sent again."""

    @model_validator(mode="after")
    def _dead_outlasts_hello(self) -> Self:
        check_dead_interval(self.hello, self.dead)
        return self


class LinkState(Algorithm):
    """Link-state routing on the costs that `initial_cost` and `advertise` give."""

    params: LinkStateParameters

    def __init__(self, node: int, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(node, topology, params, rng)
        self.database = {port.channel: (0, self.initial_cost(port)) for port in topology.channels}
        self.adjacent = set(self.ports)
        self._no_carrier: set[int] = set()
        self._unacknowledged: dict[int, set[int]] = {port: set() for port in self.ports}
        self._calculation_due = False
        self._calculated = -inf
        self._next_ports: dict[int, list[int]] = {}
        self._costs: dict[int, float] = {}

    def initial_cost(self, port: Port) -> float:
        """The cost of a link direction at the start, and when it comes back up."""
        return port.cost

    def on_start(self, now: float) -> Actions:
        yield from self.calculate()
        if self.params.detect != "carrier":
            yield SetTimer(("hello", None), self.rng.random() * self.params.hello)
        for port in self.ports:
            yield from self._set_adjacent(now, port, True)

    def on_timer(self, now: float, name: Any) -> Actions:
        match name:
            case "hello", _:
                yield SetTimer(name, self.params.hello)
                for port in self.ports.values():
                    if port.number not in self._no_carrier:
                        yield Send(port.neighbour, HELLO, port.number)
            case "dead", number:
                yield from self._set_adjacent(now, number, False)
            case "retransmit", number:
                channels, self._unacknowledged[number] = self._unacknowledged[number], set()
                yield from self._send(number, sorted(channels))
            case "calculate", _:
                self._calculation_due, self._calculated = False, now
                yield Count("spf_runs")
                yield from self.calculate()

    def on_port(self, now: float, port: int, up: bool) -> Actions:
        if self.params.detect != "hellos":
            (self._no_carrier.discard if up else self._no_carrier.add)(port)
            yield from self._set_adjacent(now, port, up)

    def on_message(self, now: float, message: Message) -> Actions:
        port, payload = message.port, message.payload
        if payload == HELLO:
            # A hello can be reported after the loss of carrier that followed it.
            yield from self._set_adjacent(now, port, port not in self._no_carrier)
        elif payload[0] == ACK.kind:
            for channel, sequence in ACK.read(payload):
                if sequence == self.database[channel][0]:
                    self._unacknowledged[port].discard(channel)
        else:
            records = list(UPDATE.read(payload))
            yield from ACK.send(self.ports[port], (record[:2] for record in records))
            news = {channel: (n, cost) for channel, n, cost in records if n > self.database[channel][0]}
            yield from self._flood(now, news, self.adjacent - {port})

    def advertise(self, now: float, costs: Mapping[int, float]) -> Actions:
        """Flood new costs for some of this node's ports."""
        by_channel = {self.ports[port].channel: cost for port, cost in costs.items()}
        news = {channel: (self.database[channel][0] + 1, cost) for channel, cost in by_channel.items()}
        return self._flood(now, news, self.adjacent)

    def links_down(self) -> frozenset[int]:
        return frozenset(channel // 2 for channel, (_, cost) in self.database.items() if cost == inf)

    def calculate(self) -> Actions:
        """Bring the entries in line with the database."""
        down = self.links_down()
        costs = tuple(
            (channel, cost) for channel, (_, cost) in self.database.items() if channel // 2 not in down
        )
        distances = _outward_paths(self.topology, costs).distances
        self._costs, next_ports = distances(self.node), defaultdict(list)
        for port in self.ports.values():
            if port.link not in down:
                first = self.database[port.channel][1]
                for destination, onward in distances(port.neighbour).items():
                    if destination != self.node and isclose(first + onward, self._costs[destination]):
                        next_ports[destination].append(port.number)
        for destination in range(len(self.topology.nodes)):
            if destination != self.node and next_ports[destination] != self._next_ports.get(destination):
                self._next_ports[destination] = next_ports[destination]
                yield self.entry(destination, next_ports[destination])

    def entry(self, destination: int, ports: list[int]) -> SetEntry:
        """`ports` begin the least-cost paths."""
        return SetEntry(destination, tuple(map(Choice, ports[:1])))

    def describe(self) -> str:
        routes = [
            (destination, choice.port, self._costs[destination])
            for destination, ports in self._next_ports.items()
            for choice in self.entry(destination, ports).choices
            if isinstance(choice, Choice)
        ]
        return next_hop_table(self, "Cost", routes)

    def _set_adjacent(self, now: float, port: int, up: bool) -> Actions:
        if up and self.params.detect != "carrier":
            yield SetTimer(("dead", port), self.params.dead)
        if up and port not in self.adjacent:
            self.adjacent.add(port)
            # The neighbour may have been cut off from any change so far.
            yield from self._send(port, [channel for channel, (n, _) in self.database.items() if n])
            yield from self.advertise(now, {port: self.initial_cost(self.ports[port])})
        elif not up and port in self.adjacent:
            self.adjacent.remove(port)
            self._unacknowledged[port].clear()
            yield from self.advertise(now, {port: inf})

    def _flood(self, now: float, news: Mapping[int, tuple[int, float]], ports: Iterable[int]) -> Actions:
        if not news:
            return
        self.database.update(news)
        for port in sorted(ports):
            yield from self._send(port, list(news))
        if not self._calculation_due:
            self._calculation_due = True
            wait = max(self.params.spf_delay, self._calculated + self.params.spf_hold - now)
            yield SetTimer(("calculate", None), wait)

    def _send(self, port: int, channels: list[int]) -> Actions:
        if channels and not self._unacknowledged[port]:
            yield SetTimer(("retransmit", port), self.params.retransmit)
        self._unacknowledged[port].update(channels)
        yield from UPDATE.send(self.ports[port], ((channel, *self.database[channel]) for channel in channels))


@lru_cache(maxsize=2)
def _outward_paths(topology: Topology, costs: tuple[tuple[int, float], ...]) -> Paths:
    """Paths with each link's directions swapped, so that `distances` runs from a node.

    One search for each neighbour then does the work of one for each destination. Nodes whose databases
    agree share those searches.
    """
    return Paths(topology, {channel ^ 1: cost for channel, cost in costs})
