"""What `toll` and `texcp` share: the nodes take turns to measure their ports, and flood what has changed.

A bulletin has the utilisation of its node's ports. It can also tell what the node has just added to other
links or taken off them, and a capacity or a loss that is no longer the configured one. None is acknowledged,
since the next one replaces it.
"""

from __future__ import annotations

import random
from collections.abc import Mapping
from math import inf
from typing import Any, ClassVar

import numpy as np

from routebed.controllers.algorithms.support.bulletin_format import HEAD, LARGEST, decode, encode
from routebed.controllers.algorithms.support.quality import LOSSY
from routebed.controllers.algorithms.support.rates import Rates, capacities_bps
from routebed.controllers.algorithms.support.routes import RouteParameters, shared_router
from routebed.controllers.api import (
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

_RESOLUTION, _LOSS_RESOLUTION = 1e-3, 0.2
"""A utilisation is news once it has changed by the first, and a loss once it has by that part of itself."""
_MOST_SILENT_ROUNDS = 10
_SMALLEST = 1e-4


class BulletinParameters(RouteParameters):
    period: Period = 1.0
    """The length of a round."""


class Bulletins(Algorithm):
    """Keeps each channel's offered `load`, its `capacity_bps` and `loss`, and what is `down`.

    A subclass keeps `splits`, each destination's shares by path, and changes them in `balance` and `repair`.
    """

    params: BulletinParameters
    rounds_to_settle: ClassVar[int]

    def __init__(self, node: int, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(node, topology, params, rng)
        self.router = shared_router(topology)
        self.capacity_bps = capacities_bps(topology)
        self._configured_bps = self.capacity_bps.copy()
        self.load = np.zeros(len(topology.channels))
        self.loss = [port.shape.loss for port in topology.channels]
        self.down: frozenset[int] = frozenset()
        self.rates = Rates(self.ports)
        self._installed: dict[int, dict[Path, Any]] = {}
        self._silent_rounds = 0
        self.splits: dict[int, dict[Path, Any]] = {n: {} for n in range(len(topology.nodes)) if n != node}
        self._own = np.array([port.channel for port in self.ports.values()], int)
        self._half_duplex = [port.channel for port in topology.channels if port.shape.half_duplex]
        self._dead: set[int] = set()  # as told by each channel's own node
        self._no_carrier: set[int] = set()
        self._numbers = [0] * len(topology.nodes)
        self._due_s, self._has_had_turn = 0.0, False

    @classmethod
    def settling_s(cls, params: Any) -> float:
        return float(cls.rounds_to_settle * params.period)

    def balance(self) -> Mapping[int, float]:
        """Take this node's turn. It gives the changes in the channels' utilisation that are to be told."""
        raise NotImplementedError

    def repair(self) -> None:
        """Make `splits` fit the links that are up: at the start, and whenever those change."""
        raise NotImplementedError

    def uses(self) -> list[float]:
        """By channel. Both directions of a half-duplex link load it."""
        uses: list[float] = self.load.tolist()
        for channel in self._half_duplex:
            uses[channel] += float(self.load[channel ^ 1])
        return uses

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
            has_news = self._measure()
            yield from self._follow_links()
            # In the first round, the links of the nodes that have yet to take their turn would seem empty.
            moves = self.balance() if self._has_had_turn else {}
            self._has_had_turn = True
            if moves := {channel: move for channel, move in moves.items() if abs(move) > _SMALLEST}:
                self._add(now, list(moves), list(moves.values()))
            self._silent_rounds += 1
            if has_news or moves or self._silent_rounds >= _MOST_SILENT_ROUNDS:
                yield from self._announce(moves)
            yield from self._set_entries()

    def on_port(self, now: float, port: int, up: bool) -> Actions:
        channel = self.ports[port].channel
        (self._no_carrier.discard if up else self._no_carrier.add)(channel)
        (self._dead.discard if up else self._dead.add)(channel)
        yield from self._announce({})
        yield from self._follow_links()

    def on_message(self, now: float, message: Message) -> Actions:
        node, number = HEAD.unpack_from(message.payload)
        if number <= self._numbers[node]:
            return ()
        self._numbers[node] = number
        return self._take_bulletin(now, node, message)

    def describe(self) -> str:
        return self.router.describe(self.splits)

    def _take_bulletin(self, now: float, node: int, message: Message) -> Actions:
        yield from self._flood(message.payload, message.source, node)
        ports = self.topology.ports[node].values()
        bulletin, has_turned = decode(message.payload, len(ports)), False
        for port, load in zip(ports, bulletin.loads, strict=True):
            channel = port.channel
            self.capacity_bps[channel] = bulletin.rates.get(channel, 1) * self._configured_bps[channel]
            self.loss[channel] = bulletin.losses.get(channel, port.shape.loss)
            self.load[channel] = 0 if load == inf else load
            if (load == inf) != (channel in self._dead):
                self._dead ^= {channel}
                has_turned = True
        if len(bulletin.moved):
            self._add(now, bulletin.moved, bulletin.moves)
        if has_turned:
            yield from self._follow_links()

    def _measure(self) -> bool:
        """Bring the figures of this node's own links up to date. Says whether the others should hear."""
        has_news = False
        for number, port in self.ports.items():
            channel, link = port.channel, self.rates.links[number]
            if (configured_bps := self._configured_bps[channel]) < inf:
                part = link.capacity_bps / configured_bps
                capacity_bps = configured_bps * min(max(part, _SMALLEST), LARGEST)
                # A link that has all but stopped counts as down, or mere bulletins would make it the busiest.
                is_dead = part < _SMALLEST or channel in self._no_carrier
                has_news |= capacity_bps != self.capacity_bps[channel] or is_dead != (channel in self._dead)
                self.capacity_bps[channel] = capacity_bps
                (self._dead.add if is_dead else self._dead.discard)(channel)
            load = self.rates.ports[number].bps / self.capacity_bps[channel]
            if abs(load - self.load[channel]) > _RESOLUTION:
                self.load[channel], has_news = load, True
            if abs(link.loss - self.loss[channel]) > _LOSS_RESOLUTION * max(self.loss[channel], LOSSY / 10):
                self.loss[channel], has_news = link.loss, True
        return has_news

    def _add(self, now: float, channels: Any, moves: Any) -> None:
        before = self.load[self._own].tolist()
        self.load[channels] += moves
        for (number, port), old, new in zip(
            self.ports.items(), before, self.load[self._own].tolist(), strict=True
        ):
            if new != old:
                self.rates.expect(now, number, (new - old) * self.capacity_bps[port.channel])

    def _announce(self, moves: Mapping[int, float]) -> Actions:
        self._numbers[self.node] += 1
        self._silent_rounds = 0
        own, configured = self._own.tolist(), self._configured_bps
        payload = encode(
            HEAD.pack(self.node, self._numbers[self.node]),
            [inf if c in self._dead else self.load[c] for c in own],
            {c: self.capacity_bps[c] / configured[c] for c in own if self.capacity_bps[c] != configured[c]},
            {c: self.loss[c] for c in own if self.loss[c] != self.topology.channels[c].shape.loss},
            {c: move for c, move in moves.items() if c not in own},
        )
        return self._flood(payload)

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
            if split != self._installed.get(destination):
                self._installed[destination] = split.copy()
                yield self.params.entry(self.router, destination, split)
