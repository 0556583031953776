"""Every signalling node and OXC of a network. A subclass for each engine carries their packets."""

import random
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from routebed.basics.errors import RunError
from routebed.controllers.gmpls.wire import DecodeError, address
from routebed.controllers.lightpath.node import Action, Datagram, Node, Protocol
from routebed.controllers.lightpath.oxc import TRANSCEIVERS, Gate, Oxc, output
from routebed.controllers.lightpath.routes import Routes
from routebed.testbed.engine import Engine
from routebed.testbed.gmpls.spec import OXC_LINK, LightpathSpec
from routebed.testbed.result import Row
from routebed.topologies.graph import Channel
from routebed.topologies.model import HOST_PORT, Port, Topology
from routebed.topologies.names import unused_name

NODE_ADDRESS, OXC_ADDRESS = "192.168.0.1", "192.168.0.2"
_PATIENCE_S, _POLL_S = 60.0, 0.02


class ControlPlane(ABC):
    """Making one adds the control network to the engine's graph: node i signals from `c<i>`, and its OXC
    answers from `x<i>`. `watchers` hear of what each node does.
    """

    on_gate: Callable[[int, Gate], None]
    """Moves a gate of a node's OXC."""
    carries_frames: ClassVar[bool] = False
    """Whether the fibres are links of the graph, which carry hosts' frames and LMP's Test messages."""

    def __init__(self, engine: Engine, spec: LightpathSpec, fibres: Topology) -> None:
        self.engine, self.spec, self.topology, graph = engine, spec, fibres, engine.graph
        self.routes = Routes(fibres, spec.signalling, spec.routes)
        self.stopped: set[int] = set()
        """Nodes that have died. Their OXCs keep what is connected."""
        self.watchers: list[Callable[[float, int, Action], None]] = []
        self.messages: list[Row] = []
        self._packets, self._bytes = Counter[str](), Counter[str]()
        taken, numbers = {*graph.switches, *graph.hosts}, range(1, len(fibres.nodes) + 1)
        self.node_names, self.oxc_names = (
            [unused_name(f"{kind}{n}", taken) for n in numbers] for kind in "cx"
        )
        for index, fibre in enumerate(fibres.links):
            near, far = (
                Channel(
                    self.node_names[end.node],
                    f"ctl{end.number}",
                    spec.control_shape(fibre),
                    None,
                    address(end.node) + "/24",
                )
                for end in fibres.channels[2 * index : 2 * index + 2]
            )
            graph.add_control_link(near, far, beside=index if self.carries_frames else None)
        for node, oxc in zip(self.node_names, self.oxc_names, strict=True):
            graph.add_control_link(
                Channel(node, "oxc", OXC_LINK, None, f"{NODE_ADDRESS}/24"),
                Channel(oxc, "gsmp", OXC_LINK, None, f"{OXC_ADDRESS}/24"),
            )

    @abstractmethod
    def send(self, node: int, port: int, protocol: Protocol, data: bytes) -> None:
        """Send a datagram to a neighbour, for `on_datagram`."""

    @abstractmethod
    def write(self, node: int, to_oxc: bool, data: bytes) -> None:
        """Write to the stream between a node and its OXC, for `on_gsmp`."""

    def judge(self) -> None:  # noqa: B027
        """At the end of a run, check that the machine kept the nodes' times."""

    def measure(self, start_s: float, end_s: float) -> None:
        """Call it as the run begins. `messages` will then hold the table of that span."""

        def tabulate() -> None:
            self.messages += (
                {"protocol": str(name), "packets": count, "bytes": self._bytes[name]}
                for name, count in sorted(self._packets.items())
            )

        for counter in self._packets, self._bytes:
            self.at(start_s, counter.clear)
        self.at(end_s, tabulate)

    def control_channel(self, fibre: Port) -> int:
        return 2 * self.engine.graph.first_control + fibre.channel

    def gsmp_channel(self, node: int) -> int:
        """The channel from a node to its OXC."""
        return 2 * (self.engine.graph.first_control + len(self.topology.links) + node)

    def at(self, time_s: float, call: Callable[..., object], *arguments: Any) -> None:
        self.engine.timers.set(time_s, lambda now: call(*arguments))

    def rng(self, purpose: str) -> random.Random:
        return random.Random(f"{self.engine.scenario.seed} {purpose}")

    def start(self) -> None:
        """Start the nodes, and advance until each is ready for requests."""
        topology, settings, now = self.topology, self.spec.signalling, self.engine.now()
        indexes = range(len(topology.nodes))
        self.nodes = [
            Node(self.routes, i, settings, self.rng(f"node {i}"), now, self.carries_frames) for i in indexes
        ]
        for node in self.nodes:  # The prompt's `table` and a capture both show the free wavelengths.
            node.floods_changes |= self.engine.scenario.is_live or bool(self.engine.scenario.pcap)
        self.oxcs = [
            Oxc(topology, i, settings.wavelengths, settings.oxc, self.rng(f"oxc {i}"), now) for i in indexes
        ]
        for index in indexes:
            self.flush(index)
            self._tick_oxc(index, now)
        while not all(node.ready for node in self.nodes):
            if self.engine.now() > now + _PATIENCE_S:
                raise RunError(f"the control plane was not up after {_PATIENCE_S:.0f} s: {self._problem()}")
            self.engine.advance(self.engine.now() + _POLL_S)

    def on_datagram(self, node: int, port: int, protocol: Protocol, data: bytes) -> None:
        if node not in self.stopped:
            self._count(protocol, data)
            self.nodes[node].receive(self.engine.now(), port, protocol, data)
            self.flush(node)

    def on_gsmp(self, node: int, at_oxc: bool, chunk: bytes, arrived: float) -> None:
        self._count("gsmp", chunk)
        try:
            if at_oxc:
                self.oxcs[node].receive(arrived, chunk)
                self._tick_oxc(node, self.engine.now())
            elif node not in self.stopped:
                self.nodes[node].receive_gsmp(self.engine.now(), chunk)
                self.flush(node)
        except DecodeError as error:
            raise RunError(f"the GSMP connection of {self.name(node)} broke: {error}") from None

    def flush(self, index: int) -> None:
        """Carry out what a node has decided. Call it after anything is asked of the node."""
        node, now = self.nodes[index], self.engine.now()
        actions = node.actions(now)
        for action in actions:
            if isinstance(action, Datagram):
                self.send(index, action.port, action.protocol, action.data)
        if data := node.session.outgoing():
            self.write(index, True, data)
        self._schedule_tick(node, self._tick_node, index)
        for action in actions:
            for watcher in self.watchers:
                watcher(now, index, action)

    def holds(self, number: int) -> bool:
        """Whether a living node or its OXC has yet to let go of a lightpath."""
        nodes = [node for node in self.nodes if node.index not in self.stopped]
        return any(node.is_switching() or number in (own for _, own in node.branches) for node in nodes)

    def name(self, node: int) -> str:
        return self.topology.nodes[node].name

    def describe(self, index: int) -> str:
        """A node's links, its OXC's cross-connects and its OSPF-TE database."""
        node, ports = self.nodes[index], self.topology.ports[index]
        names = self.engine.graph.switches
        clients = self.engine.graph.hosts if self.carries_frames else names  # what the transceivers serve

        def show(wavelengths: frozenset[int]) -> str:
            return " ".join(map(str, sorted(wavelengths))) or "none"

        def end(port: int, label: int) -> str:
            if port == HOST_PORT:
                return clients[index]
            return f"{names[ports[port].neighbour]} wavelength {label}"

        lines = [f"{names[index]} {self.name(index)}{' (crashed)' if index in self.stopped else ''}"]
        for number, link in node.lmp.items():
            state = "up" if link.up else f"down ({link.problem or 'being verified'})"
            free = show(node.signaller.reservations.free_out[number])
            lines.append(f"  link to {names[ports[number].neighbour]}: {state}, free: {free}")
        for branch in self.oxcs[index].connections.values():
            target = (
                f" for {clients[branch.wavelength // TRANSCEIVERS]}" if branch.in_port == HOST_PORT else ""
            )
            lines.append(
                f"  connects {end(branch.in_port, branch.wavelength)}{target} to {end(*output(branch))}"
            )
        for known in node.ospf.database.links().values():
            ends = f"{names[known.source.node]} > {names[known.destination.node]}"
            lines.append(f"  database: {ends}, free: {show(known.free)}")
        return "\n".join(lines)

    def _tick_node(self, index: int, now: float) -> None:
        if index not in self.stopped:
            self.nodes[index].tick(now)
            self.flush(index)

    def _tick_oxc(self, index: int, now: float) -> None:
        oxc = self.oxcs[index]
        for gate in oxc.tick(now):
            self.on_gate(index, gate)
        if data := oxc.session.outgoing():
            self.write(index, False, data)
        self._schedule_tick(oxc, self._tick_oxc, index)

    def _schedule_tick(self, machine: Node | Oxc, tick: Callable[[int, float], None], index: int) -> None:
        if (deadline := machine.deadline) < self.engine.timers.when(machine):
            self.engine.timers.set(max(deadline, self.engine.now()), partial(tick, index), machine)

    def _count(self, protocol: str, data: bytes) -> None:
        self._packets[protocol] += 1
        self._bytes[protocol] += len(data)

    def _problem(self) -> str:
        for node in self.nodes:
            for port, link in node.lmp.items():
                if not link.up:
                    cause = link.problem or "the neighbour does not answer"
                    return (
                        f"port {port} of {self.name(node.index)}: {cause}; check that link's delay and loss"
                    )
        return "some advertisements never arrived; check that the network is connected"
