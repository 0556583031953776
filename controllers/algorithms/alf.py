"""Adaptive Loop Free routing, after Nishigaki, Ikeda and Ikegaya.

A message goes to a neighbour one hop nearer its destination, or sideways to a peer at the same distance,
which must then send it nearer. So with settled distances it meets no node twice, and takes at most 2n hops
from n hops away. Delays are counted in queued messages, as in the paper.
"""

import random
from dataclasses import dataclass, field
from typing import Any

from pydantic import Field

from routebed.controllers.algorithms.support.hops import REPORT, HopLearner, HopParameters
from routebed.controllers.algorithms.support.records import Records
from routebed.controllers.algorithms.support.text_tables import columns
from routebed.controllers.api import Actions, Choice, Message, Packet, Period, SetShortestQueue, SetTimer
from routebed.topologies.model import Topology

FREE, DETOURED = 0, 1
"""The packet states."""
SPECIAL = Records(REPORT, "HB")  # destination, Q(-1)
_MOST = 255  # the paper allows 8 bits for a carried value


class AlfParameters(HopParameters):
    theta: float = Field(0.1, ge=0, lt=1)
    """The weight that an estimate keeps at each step."""
    interval: Period = 16.0
    """The paper's delta t: the time between two steps."""


@dataclass(slots=True)
class _Classes:
    """A node's view of one destination, by port."""

    nearer: list[int] = field(default_factory=list)
    peers: dict[int, float] = field(default_factory=dict)
    """Each with the estimate of that peer's Q(-1)."""


class Alf(HopLearner):
    """The shortest queue towards the destination, or one step sideways where that looks quicker."""

    parameters = AlfParameters
    params: AlfParameters

    def __init__(self, node: int, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(node, topology, params, rng)
        self._classes: dict[int, _Classes] = {}
        # Both by (port, destination), since the last step.
        self._reported: dict[tuple[int, int], int] = {}
        self._carried: set[tuple[int, int]] = set()

    def on_start(self, now: float) -> Actions:
        yield from super().on_start(now)
        yield SetTimer("step", self.rng.random() * self.params.interval)

    def on_distances(self, destination: int, beyond: dict[int, int]) -> Actions:
        view = self._classes.setdefault(destination, _Classes())
        own = self.hops.get(destination, 0)
        view.nearer = sorted(port for port, hops in beyond.items() if hops < own)
        view.peers = {port: view.peers.get(port, 0.0) for port in sorted(beyond) if beyond[port] == own}
        yield self._free_entry(destination)
        # A detoured message goes straight on, and the value that it carries is noted.
        straight = tuple(Choice(port, state=FREE, notify=True) for port in view.nearer)
        yield SetShortestQueue(destination, straight, DETOURED)

    def _free_entry(self, destination: int) -> SetShortestQueue:
        """Equation 6: the less of Q(-1), and Q(0) plus that peer's estimate. A detour carries Q(-1)."""
        view = self._classes[destination]
        # Only a step's first detour to a peer is news: it makes the special message needless.
        detours = tuple(
            Choice(port, state=DETOURED, bias=estimate, notify=(port, destination) not in self._carried)
            for port, estimate in view.peers.items()
        )
        return SetShortestQueue(destination, tuple(map(Choice, view.nearer)), FREE, detours)

    def on_packet(self, now: float, packet: Packet) -> Actions:
        if packet.state == DETOURED:
            self._reported[packet.in_port, packet.destination] = min(packet.mark, _MOST)
            return ()
        self._carried.add((packet.out_port, packet.destination))
        return (self._free_entry(packet.destination),)

    def on_report(self, message: Message) -> Actions:
        for destination, queue in SPECIAL.read(message.payload):
            self._reported[message.port, destination] = queue
        return ()

    def on_timer(self, now: float, name: Any) -> Actions:
        return self._step() if name == "step" else super().on_timer(now, name)

    def _step(self) -> Actions:
        theta = self.params.theta
        reported, carried = self._reported, self._carried
        self._reported, self._carried = {}, set()
        special: dict[int, list[tuple[int, int]]] = {}
        for destination, view in self._classes.items():
            if not view.peers:
                continue
            own = min(_MOST, *map(self.queue_length, view.nearer))
            for port, estimate in view.peers.items():
                # Equation 7. Silence means an empty queue.
                view.peers[port] = (1 - theta) * reported.get((port, destination), 0) + theta * estimate
                if own and (port, destination) not in carried:
                    special.setdefault(port, []).append((destination, own))
            yield self._free_entry(destination)
        for port, records in special.items():
            yield from SPECIAL.send(self.ports[port], records)
        yield SetTimer("step", self.params.interval)

    def describe(self) -> str:
        nodes = self.topology.nodes
        names = {number: nodes[port.neighbour].name for number, port in self.ports.items()}
        queues = {port: self.queue_length(port) for port in self.ports}
        rows = [
            (
                nodes[destination].name,
                str(self.hops[destination]),
                ", ".join(f"{names[port]} ({queues[port]})" for port in view.nearer),
                ", ".join(f"{names[port]} ({queues[port]} + {q:.2f})" for port, q in view.peers.items()),
            )
            for destination, view in sorted(self._classes.items())
            if view.nearer
        ]
        return columns([("Dest", "Hops", "Nearer (queue)", "Peers (queue + estimate)"), *rows])
