"""What ALF, SQ+B and PU share: hop distances learnt from the neighbours.

A node starts knowing only itself, and tells its neighbours a distance whenever it changes. Nothing repeats
by itself, so each message is acknowledged. A port has one in flight, and later changes gather behind it.
"""

import random
from collections.abc import Iterable
from struct import Struct
from typing import Any

from routebed.controllers.api import (
    MAX_PAYLOAD,
    Actions,
    Algorithm,
    Message,
    Parameters,
    Period,
    Send,
    SetTimer,
)
from routebed.topologies.model import Topology

_DISTANCES, _ACK, REPORT = range(3)
"""A message's first byte. `REPORT` is the subclass's own."""
_HEAD = Struct("!BB")  # kind, serial
_RECORD = Struct("!HH")  # destination, hops
_ROOM = (MAX_PAYLOAD - _HEAD.size) // _RECORD.size


class HopParameters(Parameters):
    retransmit: Period = 1.0
    """Hop distances that are not acknowledged within this time are sent again."""


class HopLearner(Algorithm):
    """Keeps `hops` up to date, and asks its subclass for new entries when a neighbour's distance changes."""

    reads_queues = True

    def __init__(self, node: int, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(node, topology, params, rng)
        self.hops = {node: 0}
        """The distance to every destination that can be reached."""
        self._unreachable = len(topology.nodes)
        self._heard: dict[int, dict[int, int]] = {port: {} for port in self.ports}  # by ports that are up
        self._untold: dict[int, set[int]] = {port: set() for port in self.ports}
        self._in_flight: dict[int, Send] = {}
        self._serial = dict.fromkeys(self.ports, 0)

    def on_distances(self, destination: int, beyond: dict[int, int]) -> Actions:
        """Take in the distance of each neighbour that reaches `destination`, by port."""
        raise NotImplementedError

    def on_report(self, message: Message) -> Actions:
        """A neighbour's message of the kind `REPORT` has arrived."""
        return ()

    def on_start(self, now: float) -> Actions:
        return self._tell(self.ports, [self.node])

    def on_port(self, now: float, port: int, up: bool) -> Actions:
        if up:
            self._heard.setdefault(port, {})
            return self._tell([port], list(self.hops))
        self._in_flight.pop(port, None)
        return self._learn(list(self._heard.pop(port, ())))

    def on_timer(self, now: float, name: Any) -> Actions:
        """The timers of this class are named by port."""
        if name in self._in_flight:
            yield self._in_flight[name]
            yield SetTimer(name, self.params.retransmit)

    def on_message(self, now: float, message: Message) -> Actions:
        port, payload = message.port, message.payload
        if port not in self._heard:
            return
        if payload[0] == REPORT:
            yield from self.on_report(message)
        elif payload[0] == _DISTANCES:
            yield Send(message.source, _HEAD.pack(_ACK, payload[1]), port)
            told = dict(_RECORD.iter_unpack(payload[_HEAD.size :]))
            told.pop(self.node, None)
            self._heard[port].update(told)
            yield from self._learn(told)
        elif payload[1] == self._serial[port]:
            self._in_flight.pop(port, None)
            yield from self._tell([port], [])

    def live_ports(self) -> Iterable[int]:
        return self._heard.keys()

    def _learn(self, destinations: Iterable[int]) -> Actions:
        changed = []
        for destination in destinations:
            # No path has as many hops as there are nodes, which ends the count to infinity.
            beyond = {
                port: heard[destination]
                for port, heard in self._heard.items()
                if heard.get(destination, self._unreachable) + 1 < self._unreachable
            }
            before = self.hops.pop(destination, None)
            if beyond:
                self.hops[destination] = min(beyond.values()) + 1
            if self.hops.get(destination) != before:
                changed.append(destination)
            yield from self.on_distances(destination, beyond)
        yield from self._tell(self._heard, changed)

    def _tell(self, ports: Iterable[int], destinations: list[int]) -> Actions:
        for port in ports:
            untold = self._untold[port]
            untold.update(destinations)
            if untold and port not in self._in_flight:
                batch = sorted(untold)[:_ROOM]
                untold.difference_update(batch)
                self._serial[port] = (self._serial[port] + 1) % 256
                records = (_RECORD.pack(to, self.hops.get(to, self._unreachable)) for to in batch)
                payload = _HEAD.pack(_DISTANCES, self._serial[port]) + b"".join(records)
                send = self._in_flight[port] = Send(self.ports[port].neighbour, payload, port)
                yield send
                yield SetTimer(port, self.params.retransmit)
