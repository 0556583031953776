"""Every node and OXC of a network, joined to an engine's plant."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Callable
from math import inf

from routebed.basics.errors import RunError
from routebed.controllers.gmpls.wire import DecodeError
from routebed.controllers.lightpath.node import Action, Datagram, Node, Protocol
from routebed.controllers.lightpath.oxc import Oxc
from routebed.testbed.optical.plant import Plant

_PATIENCE_S = 60.0
_POLL_S = 0.02


class Bench:
    """Runs every node and OXC on a plant.

    `watchers` hear of what each node does, and `on_data` of each data packet that reaches a host.
    """

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        plant.bench = self
        setup, now = plant.setup, plant.now()
        topology, settings = setup.topology, setup.signalling
        indexes = range(len(topology.nodes))
        self.nodes = [Node(topology, i, settings, self.rng(f"node {i}"), now, setup.routes) for i in indexes]
        self.oxcs = [
            Oxc(topology, i, settings.wavelengths, settings.oxc, self.rng(f"oxc {i}"), now) for i in indexes
        ]
        self.stopped: set[int] = set()
        """Nodes that have died. Their OXCs keep what is connected."""
        self.watchers: list[Callable[[float, int, Action], None]] = []
        self.on_data: Callable[[int, int, float, float], None] = lambda node, request, sent, arrived: None
        self.packets: Counter[str] = Counter()
        self.bytes: Counter[str] = Counter()
        self._due: dict[Node | Oxc, float] = dict.fromkeys([*self.nodes, *self.oxcs], inf)
        for index in indexes:
            self.flush(index)
            self._tick_oxc(index)

    def rng(self, purpose: str) -> random.Random:
        return random.Random(f"{self.plant.setup.seed} {purpose}")

    def start(self) -> None:
        """Run until every node is ready for requests."""
        deadline = self.plant.now() + _PATIENCE_S
        while not all(node.ready for node in self.nodes):
            if self.plant.now() > deadline:
                raise RunError(f"the control plane was not up after {_PATIENCE_S:.0f} s: {self._problem()}")
            self.plant.run(self.plant.now() + _POLL_S)

    def on_datagram(self, node: int, port: int, protocol: Protocol, data: bytes) -> None:
        if node not in self.stopped:
            self._count(protocol.value, data)
            self.nodes[node].receive(self.plant.now(), port, protocol, data)
            self.flush(node)

    def on_gsmp(self, node: int, at_oxc: bool, chunk: bytes, arrived: float) -> None:
        self._count("gsmp", chunk)
        try:
            if at_oxc:
                self.oxcs[node].lead_s = self.plant.gate_lag_s(node)
                self.oxcs[node].receive(arrived, chunk)
                self._tick_oxc(node)
            elif node not in self.stopped:
                self.nodes[node].receive_gsmp(self.plant.now(), chunk)
                self.flush(node)
        except DecodeError as error:
            raise RunError(f"the GSMP connection of {self.name(node)} broke: {error}") from None

    def flush(self, index: int) -> None:
        """Carry out what a node has decided. Call it after anything is asked of the node."""
        node, now = self.nodes[index], self.plant.now()
        actions = node.actions(now)
        for action in actions:
            if isinstance(action, Datagram):
                self.plant.send(index, action.port, action.protocol, action.data)
        if data := node.session.outgoing():
            self.plant.write(index, True, data)
        self._schedule_tick(node, self._tick_node, index)
        for action in actions:
            for watcher in self.watchers:
                watcher(now, index, action)

    def name(self, node: int) -> str:
        return self.plant.setup.topology.nodes[node].name

    def _tick_node(self, index: int) -> None:
        if index not in self.stopped:
            self.nodes[index].tick(self.plant.now())
            self.flush(index)

    def _tick_oxc(self, index: int) -> None:
        oxc = self.oxcs[index]
        for gate in oxc.tick(self.plant.now()):
            self.plant.gate(index, gate)
        if data := oxc.session.outgoing():
            self.plant.write(index, False, data)
        self._schedule_tick(oxc, self._tick_oxc, index)

    def _schedule_tick(self, machine: Node | Oxc, tick: Callable[[int], None], index: int) -> None:
        deadline = machine.deadline
        if deadline < self._due[machine]:
            self._due[machine] = deadline
            self.plant.at(deadline, self._tick_if_due, machine, tick, index, deadline)

    def _tick_if_due(
        self, machine: Node | Oxc, tick: Callable[[int], None], index: int, deadline: float
    ) -> None:
        if self._due[machine] == deadline:
            self._due[machine] = inf
            tick(index)

    def _count(self, protocol: str, data: bytes) -> None:
        self.packets[protocol] += 1
        self.bytes[protocol] += len(data)

    def _problem(self) -> str:
        for node in self.nodes:
            for port, link in node.lmp.items():
                if not link.up:
                    cause = link.problem or "the neighbour does not answer"
                    return (
                        f"port {port} of {self.name(node.index)}: {cause}; check that link's delay and loss"
                    )
        return "some advertisements never arrived; check that the network is connected"
