"""What `toll` and `texcp` share: once a round, each node floods the utilisation of its ports.

The nodes take their turns one after another. A bulletin can also tell what its node has just added to other
links, or taken off them, and the rate of a link that no longer has the configured one.
None is acknowledged, since the next one replaces it.
"""

from __future__ import annotations

import random
from collections.abc import Mapping
from math import inf
from struct import Struct
from typing import Any, ClassVar

from routebed.controllers.algorithms.support.rates import Rates, capacities_bps
from routebed.controllers.algorithms.support.routes import RouteParameters, shared_router
from routebed.controllers.api import (
    MAX_PAYLOAD,
    Actions,
    Algorithm,
    Counters,
    Message,
    Period,
    ReadCounters,
    Send,
    SetTimer,
)
from routebed.controllers.paths import Path
from routebed.topologies.model import Topology

_HEAD = Struct("!II")  # the node, and the bulletin's number
_PORT = Struct("!e")  # a utilisation, for each port in turn; infinite if the port is down
_MOVE = Struct("!Ie")  # a channel, and the change in its utilisation
_RATE = 1 << 31
"""A move of this channel plus c is no move: it gives c's present rate, as a part of the configured one."""
_SMALLEST, _LARGEST = 1e-4, 60_000


class BulletinParameters(RouteParameters):
    period: Period = 1.0
    """The length of a round."""


class Bulletins(Algorithm):
    """Keeps `load`, the utilisation offered to each channel, and the channels that are `down`.

    A subclass keeps `splits`, each destination's shares by path, and changes them in `balance` and `repair`.
    """

    params: BulletinParameters
    rounds_to_settle: ClassVar[int]

    def __init__(self, node: int, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(node, topology, params, rng)
        self.router = shared_router(topology)
        self.capacity_bps = capacities_bps(topology)
        self._configured_bps = self.capacity_bps.copy()
        self.load = [0.0] * len(topology.channels)
        self.down: frozenset[int] = frozenset()
        self.rates = Rates()
        self.splits: dict[int, dict[Path, Any]] = {n: {} for n in range(len(topology.nodes)) if n != node}
        self._shared = [port.shape.half_duplex for port in topology.channels]
        self._dead: set[int] = set()  # as told by each channel's own node
        self._no_carrier: set[int] = set()
        self._numbers = [0] * len(topology.nodes)
        self._due_s = 0.0

    @classmethod
    def settling_s(cls, params: Any) -> float:
        return float(cls.rounds_to_settle * params.period)

    def balance(self) -> Mapping[int, float]:
        """Take this node's turn. It gives the changes in the channels' utilisation that are to be told."""
        raise NotImplementedError

    def repair(self) -> None:
        """Make `splits` fit the links that are up: at the start, and whenever those change."""
        raise NotImplementedError

    def use(self, channel: int) -> float:
        """Both directions of a half-duplex link load it."""
        return self.load[channel] + self.load[channel ^ 1] if self._shared[channel] else self.load[channel]

    def on_start(self, now: float) -> Actions:
        self.repair()
        yield from self._set_entries()
        yield ReadCounters()
        self._due_s = self.params.period * (1 + self.node / len(self.topology.nodes))
        yield SetTimer("round", self._due_s)

    def on_timer(self, now: float, name: Any) -> Actions:
        self._due_s += self.params.period * (1 + max(0, (now - self._due_s) // self.params.period))
        yield SetTimer(name, self._due_s - now)
        yield ReadCounters()

    def on_counters(self, now: float, counters: Counters) -> Actions:
        self.rates.update(counters)
        if self.rates.ports:
            yield from self._follow_rates(counters)
            for number, port in self.ports.items():
                self.load[port.channel] = self.rates.ports[number].bps / self.capacity_bps[port.channel]
            moves = self.balance()
            self._add(now, moves)
            yield from self._announce(moves)
            yield from self._set_entries()

    def on_port(self, now: float, port: int, up: bool) -> Actions:
        channel = self.ports[port].channel
        (self._no_carrier.discard if up else self._no_carrier.add)(channel)
        (self._dead.discard if up else self._dead.add)(channel)
        yield from self._announce({})
        yield from self._follow_links()

    def on_message(self, now: float, message: Message) -> Actions:
        node, number = _HEAD.unpack_from(message.payload)
        if number <= self._numbers[node]:
            return
        self._numbers[node] = number
        yield from self._flood(message.payload, message.source, node)
        ports = self.topology.ports[node].values()
        end = _HEAD.size + _PORT.size * len(ports)
        moves = dict(_MOVE.iter_unpack(message.payload[end:]))
        for port in ports:
            self.capacity_bps[port.channel] = (
                moves.pop(_RATE + port.channel, 1) * self._configured_bps[port.channel]
            )
        self._add(now, moves)
        before = set(self._dead)
        for port, (load,) in zip(ports, _PORT.iter_unpack(message.payload[_HEAD.size : end]), strict=True):
            (self._dead.add if load == inf else self._dead.discard)(port.channel)
            self.load[port.channel] = 0 if load == inf else load
        if self._dead != before:
            yield from self._follow_links()

    def describe(self) -> str:
        return self.router.describe(self.splits)

    def _follow_rates(self, counters: Counters) -> Actions:
        """A link that has all but stopped counts as down, or mere bulletins would make it the busiest."""
        for number, port in self.ports.items():
            if (configured_bps := self._configured_bps[port.channel]) < inf:
                part = min((counters.ports[number].rate_bps or inf) / configured_bps, _LARGEST)
                self.capacity_bps[port.channel] = configured_bps * max(part, _SMALLEST)
                is_dead = part < _SMALLEST or port.channel in self._no_carrier
                (self._dead.add if is_dead else self._dead.discard)(port.channel)
        return self._follow_links()

    def _add(self, now: float, moves: Mapping[int, float]) -> None:
        for channel, change in moves.items():
            self.load[channel] += change
            if change and (port := self.topology.channels[channel]).node == self.node:
                self.rates.expect(now, port.number, change * self.capacity_bps[channel])

    def _announce(self, moves: Mapping[int, float]) -> Actions:
        self._numbers[self.node] += 1
        own = [port.channel for port in self.ports.values()]
        payload = _HEAD.pack(self.node, self._numbers[self.node])
        payload += b"".join(_PORT.pack(inf if c in self._dead else _clip(self.load[c])) for c in own)
        for channel in own:
            if self.capacity_bps[channel] != self._configured_bps[channel]:
                payload += _MOVE.pack(
                    _RATE + channel, self.capacity_bps[channel] / self._configured_bps[channel]
                )
        largest = sorted((c for c in moves if moves[c] and c not in own), key=lambda c: -abs(moves[c]))
        room = (MAX_PAYLOAD - len(payload)) // _MOVE.size
        return self._flood(payload + b"".join(_MOVE.pack(c, _clip(moves[c])) for c in largest[:room]))

    def _flood(self, payload: bytes, *informed: int) -> Actions:
        told = set(informed)
        for port in self.ports.values():
            if port.neighbour not in told and port.channel not in self._dead:
                told.add(port.neighbour)
                yield Send(port.neighbour, payload, port.number)

    def _follow_links(self) -> Actions:
        if (down := frozenset(channel ^ back for channel in self._dead for back in (0, 1))) != self.down:
            self.down = down
            self.repair()
            yield from self._set_entries()

    def _set_entries(self) -> Actions:
        for destination, split in self.splits.items():
            yield self.params.entry(self.router, destination, split)


def _clip(value: float) -> float:
    """To what half precision holds."""
    return min(max(value, -_LARGEST), _LARGEST)
