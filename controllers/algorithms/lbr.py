"""LBR, from Munetomo, Takai and Sato: A Load Sharing Mechanism of Adaptive Routing Algorithms.

A source splits its packets among several routes by 1 / delay, probes only the routes it uses, and breeds
new routes from them. The paper leaves the exchange of topology to a known protocol: here links that go
down or come up are flooded as in `ospf`. Load is never flooded.

A destination that is not in the table has its default route ready in the switch, so no packet is held.
"""

import random
import struct
from dataclasses import dataclass, field
from typing import Any, Self

from pydantic import Field, model_validator

from routebed.basics.units import Size, Time
from routebed.controllers.algorithms.support.genetic import Path, operators
from routebed.controllers.algorithms.support.linkstate import Detection, LinkState, LinkStateParameters
from routebed.controllers.algorithms.support.splitting import Splitting
from routebed.controllers.algorithms.support.text_tables import columns
from routebed.controllers.api import (
    MAX_PAYLOAD,
    Actions,
    Count,
    Message,
    Packet,
    Route,
    Send,
    SetEntry,
    SetTimer,
)
from routebed.controllers.paths import way_back
from routebed.topologies.model import Topology

PROBE, REPLY = 3, 4
# Kind, probe number, then the time of sending or, in a reply, the delay.
_HEAD = struct.Struct("!BId")
_LEAST_DELAY_S = 1e-6  # an ideal link has no delay to divide by


class LbrParameters(LinkStateParameters, Splitting):
    detect: Detection = "carrier"
    probe_every: int = Field(20, ge=1)
    """Packets to a destination between two evaluations of its routes."""
    breed_every: int = Field(4, ge=1)
    """Evaluations between two rounds of mutation and crossover."""
    probe_timeout: Time = Field(2.0, gt=0)
    """A route whose probe is not back by then is removed. It bounds a delay, so `compress` leaves it."""
    probe_size: Size = Field(0, le=MAX_PAYLOAD)
    """Probes are padded to this many bytes."""
    max_routes: int = Field(4, ge=1, le=100)
    """For one destination."""
    table_size: int = Field(1000, ge=1)
    """Routes in a node's whole table."""

    @model_validator(mode="after")
    def _one_destination_fits(self) -> Self:
        if self.table_size < self.max_routes:
            raise ValueError("one destination's routes would not fit; make table_size at least max_routes")
        return self


@dataclass
class Destination:
    """One block of the paper's table 1. A delay of 0 has not been measured yet."""

    delays: dict[Path, float]
    frequency: int = 0
    evaluations: int = 0
    awaited: dict[int, Path] = field(default_factory=dict)
    """The routes whose probes are out, by probe number."""
    replies: dict[Path, float] = field(default_factory=dict)
    """The delays that have come back. They count once the last is in."""

    def weights(self) -> list[float]:
        """The paper's equation 1."""
        speeds = [1 / (delay or _LEAST_DELAY_S) for delay in self.delays.values()]
        total = sum(speeds)
        return [speed / total for speed in speeds]


class Lbr(LinkState):
    """Genetic source routing, with load shared among the routes by their measured delays."""

    parameters = LbrParameters
    params: LbrParameters

    def __init__(self, node: int, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(node, topology, params, rng)
        self.table: dict[int, Destination] = {}
        self._operators = operators(topology, frozenset())
        self._probes = 0

    def calculate(self) -> Actions:
        down = self.links_down()
        self._operators = operators(self.topology, down)
        for destination, block in list(self.table.items()):
            block.awaited.clear()
            block.delays = {
                path: delay
                for path, delay in block.delays.items()
                if down.isdisjoint(channel // 2 for channel in path)
            }
            if not block.delays:
                del self.table[destination]
        for destination in range(len(self.topology.nodes)):
            if destination != self.node:
                yield self._entry(destination)

    def on_packet(self, now: float, packet: Packet) -> Actions:
        destination = packet.destination
        if destination not in self.table:
            default = self._operators.default(self.node, destination)
            if not default:  # the packet left just before the destination was cut off
                return
            self.table[destination] = Destination({default: 0.0})
            yield from self._limit_table(destination)
        block = self.table[destination]
        block.frequency += 1
        if block.frequency % self.params.probe_every == 0 and not block.awaited:
            yield SetTimer(("timeout", destination), self.params.probe_timeout)
            block.replies = {}
            for path in block.delays:
                self._probes += 1
                block.awaited[self._probes] = path
                yield Send(destination, self._probe(now, path), Route(self._ports(path)))

    def on_message(self, now: float, message: Message) -> Actions:
        if message.payload[0] not in (PROBE, REPLY):
            yield from super().on_message(now, message)
            return
        kind, number, seconds = _HEAD.unpack_from(message.payload)
        if kind == PROBE:
            way_back = tuple(
                port for (port,) in struct.iter_unpack("!H", message.payload[_HEAD.size :]) if port
            )
            yield Send(message.source, _HEAD.pack(REPLY, number, now - seconds), Route(way_back))
        elif (block := self.table.get(message.source)) and number in block.awaited:
            block.replies[block.awaited.pop(number)] = max(seconds, _LEAST_DELAY_S)
            if not block.awaited:
                yield from self._evaluate(message.source)

    def on_timer(self, now: float, name: Any) -> Actions:
        kind, destination = name
        if kind != "timeout":
            yield from super().on_timer(now, name)
        elif (block := self.table.get(destination)) and block.awaited:
            yield Count("routes_timed_out", len(block.awaited))
            while block.awaited:
                del block.delays[block.awaited.popitem()[1]]
            if not block.delays:
                block.delays[self._operators.default(self.node, destination)] = self.params.probe_timeout
            yield from self._evaluate(destination)

    def describe(self) -> str:
        names = [node.name for node in self.topology.nodes]
        rows = [["Dest", "Freq.", "Route", "Weight", "Delay(ms)"]]
        for destination, block in sorted(self.table.items()):
            head = [names[destination], str(block.frequency)]
            default = self._operators.default(self.node, destination)
            for (path, delay), weight in zip(block.delays.items(), block.weights(), strict=True):
                route = ">".join(names[node] for node in self._operators.nodes(path))
                route += "*" if path == default else ""
                rows.append([*head, route, f"{weight:.2f}", f"{1000 * delay:.1f}" if delay else "-"])
                head = ["", ""]
        return columns(rows)

    def _probe(self, now: float, path: Path) -> bytes:
        back = self._ports(way_back(path))
        # The padding is port 0, which no link has.
        slots = max(len(back), (self.params.probe_size - _HEAD.size) // 2)
        ports = struct.pack(f"!{len(back)}H", *back).ljust(2 * slots, b"\0")
        return _HEAD.pack(PROBE, self._probes, now) + ports

    def _evaluate(self, destination: int) -> Actions:
        block = self.table[destination]
        block.delays.update(block.replies)
        block.evaluations += 1
        yield Count("evaluations")
        if block.evaluations % self.params.breed_every == 0:
            yield from self._breed(block)
            yield from self._limit_table(destination)
        yield self._entry(destination)

    def _breed(self, block: Destination) -> Actions:
        delays = block.delays
        parents = list(delays)
        [parent] = self.rng.choices(parents, block.weights())
        children = [("mutations", self._operators.mutate(parent, self.rng), delays[parent])]
        if len(parents) > 1:
            first, second = self.rng.sample(parents, 2)
            mean = (delays[first] + delays[second]) / 2
            children += [
                ("crossovers", path, mean) for path in self._operators.cross(first, second, self.rng)
            ]
        for operator, path, delay in children:
            if path and path not in delays:
                delays[path] = delay
                yield Count(operator)
        while len(delays) > self.params.max_routes:
            # Of a parent and the child that inherited its delay, the parent has been measured, so it stays.
            del delays[max(reversed(delays), key=delays.__getitem__)]
            yield Count("routes_evicted")

    def _limit_table(self, keep: int) -> Actions:
        while sum(len(block.delays) for block in self.table.values()) > self.params.table_size:
            # `keep` is spared: a new destination is always the least used, and could never enter a full
            # table.
            least_used = min(self.table.keys() - {keep}, key=lambda other: self.table[other].frequency)
            del self.table[least_used]
            yield Count("destinations_evicted")
            yield self._entry(least_used)

    def _entry(self, destination: int) -> SetEntry:
        block = self.table.get(destination) or Destination(
            {self._operators.default(self.node, destination): 0}
        )
        weighted = zip(block.delays, block.weights(), strict=True)
        routes = (Route(self._ports(path), weight, notify=True) for path, weight in weighted if path)
        return self.params.entry(destination, tuple(routes))

    def _ports(self, path: Path) -> tuple[int, ...]:
        return tuple(self.topology.channels[channel].number for channel in path)
