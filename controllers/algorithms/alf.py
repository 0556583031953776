"""Adaptive Loop Free routing, after Nishigaki, Ikeda and Ikegaya.

A message goes to a neighbour one hop nearer its destination, or sideways to a peer at the same distance,
which must then send it nearer. So with settled distances it meets no node twice, and takes at most 2n hops
from n hops away. Delays are counted in queued messages, as in the paper.
"""

import random
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from pydantic import Field

from routebed.controllers.algorithms.support.hops import REPORT, HopLearner, HopParameters
from routebed.controllers.algorithms.support.records import Records
from routebed.controllers.algorithms.support.text_tables import columns
from routebed.controllers.api import Actions, Choice, Message, Packet, Period, SetEntry, SetTimer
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
    straight: int | None = None
    """The port of the entry for detoured messages."""
    chosen: tuple[int, int | None] | None = None
    """The port of the entry for the others, and the value carried if it is a detour."""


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

    def classify(self, destination: int, beyond: dict[int, int]) -> Iterable[int]:
        view = self._classes.setdefault(destination, _Classes())
        own = self.hops.get(destination, 0)
        view.nearer = sorted(port for port, hops in beyond.items() if hops < own)
        view.peers = {port: view.peers.get(port, 0.0) for port in sorted(beyond) if beyond[port] == own}
        ports = [*view.nearer, *view.peers]
        return ports if len(ports) > 1 else ()

    def choose(self, destination: int) -> Actions:
        view, queues = self._classes[destination], self.queues
        if not view.nearer:
            view.straight = view.chosen = None
            yield from (SetEntry(destination, (), state) for state in (FREE, DETOURED))
            return
        # A tie leaves the entry as it is, which spares the switch a change.
        straight = min(view.nearer, key=queues.__getitem__)
        if view.straight in view.nearer and queues[view.straight] == queues[straight]:
            straight = view.straight
        chosen: tuple[int, int | None] = (straight, None)
        if view.peers and queues[straight]:
            queue, estimate, peer = min((queues[port], value, port) for port, value in view.peers.items())
            if queue + estimate < queues[straight]:  # equation 6
                chosen = (peer, min(queues[straight], _MOST))
        if chosen != view.chosen:
            port, carried = view.chosen = chosen
            detour = carried is not None
            choice = Choice(port, state=DETOURED if detour else FREE, mark=carried or 0, notify=detour)
            yield SetEntry(destination, (choice,))
        if straight != view.straight:
            view.straight = straight
            yield SetEntry(destination, (Choice(straight, state=FREE, notify=True),), DETOURED)

    def on_packet(self, now: float, packet: Packet) -> Actions:
        if packet.state == DETOURED:
            self._reported[packet.in_port, packet.destination] = packet.mark
        else:
            self._carried.add((packet.out_port, packet.destination))
        return ()

    def on_report(self, message: Message) -> Actions:
        for destination, queue in SPECIAL.read(message.payload):
            self._reported[message.port, destination] = queue
        return ()

    def on_timer(self, now: float, name: Any) -> Actions:
        return self._step() if name == "step" else super().on_timer(now, name)

    def _step(self) -> Actions:
        theta = self.params.theta
        special: dict[int, list[tuple[int, int]]] = {}
        for destination, view in self._classes.items():
            if not view.peers:
                continue
            own = min(_MOST, *(self.queues[port] for port in view.nearer))
            for port, estimate in view.peers.items():
                # Equation 7. Silence means an empty queue.
                view.peers[port] = (1 - theta) * self._reported.get((port, destination), 0) + theta * estimate
                if own and (port, destination) not in self._carried:
                    special.setdefault(port, []).append((destination, own))
            yield from self.choose(destination)
        self._reported.clear()
        self._carried.clear()
        for port, records in special.items():
            yield from SPECIAL.send(self.ports[port], records)
        yield SetTimer("step", self.params.interval)

    def describe(self) -> str:
        nodes = self.topology.nodes
        names = {number: nodes[port.neighbour].name for number, port in self.ports.items()}
        rows = [
            (
                nodes[destination].name,
                str(self.hops[destination]),
                names[view.chosen[0]],
                ", ".join(f"{names[port]} ({self.queues[port]})" for port in view.nearer),
                ", ".join(f"{names[port]} ({self.queues[port]} + {q:.2f})" for port, q in view.peers.items()),
            )
            for destination, view in sorted(self._classes.items())
            if view.chosen
        ]
        return columns([("Dest", "Hops", "Next hop", "Nearer (queue)", "Peers (queue + estimate)"), *rows])
