"""The forwarding plane of real switches: entries become OpenFlow, and messages become frames."""

from __future__ import annotations

import contextlib
import random
import socket
from collections import Counter
from collections.abc import Sequence

from routebed.basics.errors import RunError
from routebed.controllers.api import Message
from routebed.controllers.openflow import frames, messages
from routebed.controllers.openflow.addresses import control_address, nodes_by_address, switch_address
from routebed.controllers.openflow.connections import Connected, Connections, Statistics
from routebed.controllers.openflow.pipeline import Pipeline
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import Entry, Plane, Runtime
from routebed.controllers.timers import Timers
from routebed.controllers.ttl import initial_ttl
from routebed.topologies.model import HOST_PORT, Topology

_LAG_SAMPLE_S = 0.02
_BATCH = 64
_EXPIRED = frames.EXPIRED.to_bytes(6)


class Adapter(Plane):
    """Drives a Runtime from one loop, which reports what is ready and then calls `flush`.

    `local_ports` are packet sockets on the switches' own ports. Control messages use them and not
    packet-in, which costs far more. `watch[channel]` is kept at the queue length from which changes matter.
    With `traceable` a switch answers a packet whose TTL runs out, which a measured run must not.
    """

    def __init__(
        self,
        topology: Topology,
        spec: AlgorithmSpec,
        seed: int,
        timers: Timers,
        connections: Connections,
        local_ports: Sequence[socket.socket],
        local_port_number: int,
        tags: Sequence[int],
        watch: memoryview,
        traceable: bool,
    ) -> None:
        self._tags = tags
        self.queue_lags_s: list[float] = []
        """Samples of the real time from a queue's change until the switch confirms its new rules."""
        self.unsent = 0
        self.for_wire: dict[tuple[int, int, int], Entry | None] = {}
        """Changed entries that use flowlets or queues, by node, destination and state. None ends one."""
        self.at_wire: set[tuple[int, int, int]] = set()
        self.statistics: list[Statistics] = []
        """The switches' answers to `read_counters`, which lack what only the links know."""
        self._unanswered: Counter[int] = Counter()
        self._topology = topology
        self._ttl = initial_ttl(topology)
        self._connections = connections
        self._local_ports = local_ports
        self._watch = watch
        self._rng = random.Random(seed)
        self._pipelines = [
            Pipeline(node, topology, traceable, local_port_number) for node in range(len(topology.nodes))
        ]
        self._addresses = [int(control_address(topology, node)) for node in range(len(topology.nodes))]
        self._nodes = nodes_by_address(topology)
        self._areas = [(0.0, 0.0)] * len(topology.channels)  # each at its last change, with that time
        self._changed: set[int] = set()
        self._unconfirmed: set[int] = set()
        self._frames: list[tuple[int, bytes]] = []
        self._next_sample_s = 0.0
        for port in local_ports:
            port.setblocking(False)
        self.runtime = Runtime(topology, spec, seed, self, timers)
        for pipeline in self._pipelines:
            pipeline.counting = self.runtime.reads_counters
        self.on_switches(0.0)
        self.runtime.start()
        self.sync()

    def set_entry(self, node: int, destination: int, state: int, entry: Entry | None) -> None:
        self._pipelines[node].set_entry(destination, state, entry)
        key = node, destination, state
        if entry and (entry.flowlet_gap_s or entry.depends_on_queues):
            self.at_wire.add(key)
            self.for_wire[key] = entry
        elif key in self.at_wire:
            self.at_wire.remove(key)
            self.for_wire[key] = None
        self._changed.add(node)

    def send(self, node: int, destination: int, port: int | None, state: int, payload: bytes) -> None:
        source = frames.source_field(out_port=port or 0, tag=self._rng.choice(self._tags))
        ends = self._addresses[node], self._addresses[destination]
        self._frames.append((node, frames.control_frame(*ends, state, source, payload, self._ttl)))

    def sync(self) -> None:
        for node in self._changed | self._unconfirmed:
            self._connections.barrier(node, self._take_rules(node))
        self._changed.clear()
        self._unconfirmed.clear()
        self._connections.wait_for_barriers()

    def queue_length(self, node: int, port: int) -> int:
        return self._pipelines[node].queues.lengths[port]

    def queue_area(self, node: int, port: int, now: float) -> float:
        area, since = self._areas[self._topology.ports[node][port].channel]
        return area + self.queue_length(node, port) * (now - since)

    def read_counters(self, node: int) -> None:
        self._unanswered[node] += 1
        self._pipelines[node].outbox += messages.ASK_FOR_STATISTICS
        self._changed.add(node)

    def flush(self) -> None:
        for node in self._changed:
            self._connections.send(node, self._take_rules(node))
        self._unconfirmed |= self._changed
        self._changed.clear()
        for node, frame in self._frames:
            try:
                self._local_ports[node].send(frame)
            except OSError:
                self.unsent += 1
        self._frames.clear()

    def on_switches(self, now: float) -> None:
        for event in self._connections.news():
            pipeline = self._pipelines[event.node]
            if isinstance(event, Statistics):
                if self._unanswered[event.node]:
                    self._unanswered[event.node] -= 1
                    self.statistics.append(event)
                continue
            if isinstance(event, Connected):
                if missing := {*pipeline.hosts, *pipeline.real_ports.values()} - event.ports.keys():
                    name = self._connections.names[event.node]
                    raise RunError(f"switch {name} could not open its port {min(missing)}")
                pipeline.install()
                pipeline.outbox += messages.ASK_FOR_STATISTICS * self._unanswered[event.node]
                self._changed.add(event.node)
                ports = event.ports
            else:
                ports = {event.port: event.up}
            for port, real in pipeline.real_ports.items():
                if real in ports and now:
                    self.on_port(now, event.node, port, ports[real])

    def on_port(self, now: float, node: int, port: int, up: bool) -> None:
        if up == (port in self._pipelines[node].queues.down):
            self._pipelines[node].set_up(port, up)
            self._changed.add(node)
            self.runtime.port(now, node, port, up)

    def on_frames(self, now: float, node: int) -> None:
        with contextlib.suppress(BlockingIOError):
            for _ in range(_BATCH):
                frame = self._local_ports[node].recv(2048)
                if frame.startswith(_EXPIRED):
                    self._answer_expired(node, frame)
                elif not isinstance(event := frames.parse(frame, self._nodes), Message):
                    self.runtime.packet(now, node, event)
                elif event.port != HOST_PORT:  # a host cannot speak for a node
                    self.runtime.message(now, node, event)

    def _answer_expired(self, node: int, frame: bytes) -> None:
        source = frames.source_field(tag=self._rng.choice(self._tags))
        if answer := frames.time_exceeded(frame, int(switch_address(node)), source, self._ttl):
            self._frames.append((node, answer))

    def on_level(self, now: float, channel: int, packets: int, changed_at_s: float) -> None:
        port = self._topology.channels[channel]
        pipeline = self._pipelines[port.node]
        self._areas[channel] = self.queue_area(port.node, port.number, now), now
        pipeline.set_level(port.number, packets)
        if self.runtime.watches_queues:
            self.runtime.queue(now, port.node, port.number, packets)
        if not pipeline.outbox:
            return
        self._changed.add(port.node)
        if changed_at_s >= self._next_sample_s:
            self._next_sample_s = changed_at_s + _LAG_SAMPLE_S
            self._changed.remove(port.node)
            self._connections.barrier(
                port.node,
                self._take_rules(port.node),
                lambda confirmed_s: self.queue_lags_s.append(confirmed_s - changed_at_s),
            )

    def _take_rules(self, node: int) -> bytes:
        pipeline = self._pipelines[node]
        every_change = self.runtime.watches_queues or self.runtime.reads_queues
        for port in self._topology.ports[node].values():
            self._watch[port.channel] = every_change or pipeline.lowest_limit(port.number)
        rules = bytes(pipeline.outbox)
        pipeline.outbox.clear()
        return rules
