"""The controller's end of native switches, which speaks to the wire as `core/wire/southbound.h` lays out."""

from __future__ import annotations

import time
from collections.abc import Iterable
from typing import Any

from routebed.controllers.api import Message, Packet
from routebed.controllers.openflow import frames
from routebed.controllers.openflow.addresses import control_address, nodes_by_address, switch_address
from routebed.controllers.runtime import Entry, Plane, Runtime
from routebed.controllers.timers import Callback, Timers
from routebed.controllers.ttl import initial_ttl
from routebed.testbed.core import lib
from routebed.testbed.counters import node_counters
from routebed.testbed.mininet.network.southbound import HEADER, encode_message
from routebed.testbed.mininet.switches.plane import AlgorithmPlane, merge_levels
from routebed.testbed.scenario import HEADER_BYTES
from routebed.topologies.model import HOST_PORT, Topology

_BATCH_BYTES = 1 << 14
_LAG_SAMPLE_S = 0.02


class NativePlane(AlgorithmPlane, Plane):
    """The wire reads messages in order, so an entry is in force before any later frame leaves."""

    def connect(self, switches: dict[str, int], on_wire: bool) -> None:
        self._rules, self._frames, self._inbox = bytearray(), bytearray(), b""
        self._socket, self._queues = self.southbound.controller_end, self.southbound.queues

    def start(self, topology: Topology, timers: Timers) -> None:
        super().start(topology, timers)
        self._ttl, self._nodes = initial_ttl(topology), nodes_by_address(topology)
        self._addresses = [int(control_address(topology, node)) for node in range(len(topology.nodes))]
        self._next_sample_s = 0.0
        self.runtime = Runtime(topology, self.spec, self.scenario.seed, self, timers)
        for port in topology.channels:
            self.southbound.watch[port.channel] = self.runtime.watches_queues
        self.runtime.start()
        self._rules += encode_message(lib.RB_ECHO)
        self._send_rules()
        self.queue_lags_s.clear()
        while not self.queue_lags_s:
            self._receive(0.0)
        self.queue_lags_s.clear()

    def forget(self) -> None:
        for node, entries in enumerate(self.runtime.entries):
            for destination, state in entries:
                self.set_entry(node, destination, state, None)

    def on_port(self, now: float, node: int, port: int, up: bool) -> None:
        self.runtime.port(now, node, port, up)

    def readers(self) -> dict[Any, Callback]:
        return super().readers() | {self._socket: self._receive}

    def set_entry(self, node: int, destination: int, state: int, entry: Entry | None) -> None:
        self._rules += self._encode_entry(node, destination, state, entry)
        if len(self._rules) > _BATCH_BYTES:
            self._send_rules()

    def send(self, node: int, destination: int, port: int | None, state: int, payload: bytes) -> None:
        frame = frames.control_frame(
            self._addresses[node], self._addresses[destination], 0, 0, payload, self._ttl
        )
        channel = -1 if port is None else self.topology.ports[node][port].channel
        self._frames += encode_message(lib.RB_SEND, frame, node, channel, 0, state)

    def queue_length(self, node: int, port: int) -> int:
        return int(self._queues[self.topology.ports[node][port].channel].packets)

    def queue_area(self, node: int, port: int, now: float) -> float:
        queue = self._queues[self.topology.ports[node][port].channel]
        while True:
            version = queue.version
            real_area: float = queue.real_area + queue.packets * (time.monotonic() - queue.real_s)
            if version % 2 == 0 and version == queue.version:
                return real_area / self.scenario.time_scale

    def _on_counters(self, now: float, read_s: float, answers: Iterable[tuple[int, dict[int, Any]]]) -> None:
        time_s, sent, count = self._time_of(read_s, now), self.southbound.host_bytes, len(self.topology.nodes)
        for counters in [node_counters(node, time_s, links, sent, count) for node, links in answers]:
            self.runtime.counted(now, counters)

    def flush(self) -> None:
        super().flush()
        self._rules += self._frames
        self._frames.clear()
        self._send_rules()

    def finish(self) -> int:
        self._send_rules()
        return 0  # The wire counts the messages that it had no room for.

    def _send_rules(self) -> None:
        if self._rules:
            self._socket.sendall(self._rules)
            self._rules.clear()

    def _receive(self, now: float) -> None:
        data, at = self._inbox + self._socket.recv(_BATCH_BYTES), 0
        runtime, channels = self.runtime, self.topology.channels
        levels: list[tuple[float, int, int]] = []
        waited_s = 0.0
        while at + HEADER.size <= len(data):
            real_s, kind, node, channel, came, to, state, mark, value, size = HEADER.unpack_from(data, at)
            start = at + HEADER.size
            if (end := start + size + -size % lib.RB_MESSAGE_ALIGN) > len(data):
                break
            at = end
            if kind == lib.RB_ARRIVED:
                waited_s = max(waited_s, time.monotonic() - real_s)
                source = self._nodes[frames.source_address(data[start : start + HEADER_BYTES])]
                payload = data[start + HEADER_BYTES : start + size]
                runtime.message(now, node, Message(source, channels[channel].neighbour_port, payload))
            elif kind == lib.RB_NOTIFIED:
                waited_s = max(waited_s, time.monotonic() - real_s)
                port = channels[channel]
                packet = Packet(to, state, mark, self._in_port(came), port.number, bool(value))
                runtime.packet(now, port.node, packet)
            elif kind == lib.RB_LEVEL:
                levels.append((real_s, channel, value))
            elif kind == lib.RB_PORT:
                runtime.port(now, channels[channel].node, channels[channel].number, bool(value))
            elif kind == lib.RB_ECHO:
                self.queue_lags_s.append(real_s)
            else:
                self._answer_expired(node, data[start : start + size])
        self._inbox = data[at:]
        for level in merge_levels(levels):
            self._follow_queue(now, *level)
        if waited_s and len(self.message_lags_s) < now / _LAG_SAMPLE_S:
            self.message_lags_s.append(waited_s)

    def _in_port(self, channel: int) -> int:
        channels = self.topology.channels
        return (
            0 if channel < 0 else channels[channel].neighbour_port if channel < len(channels) else HOST_PORT
        )

    def _follow_queue(self, now: float, channel: int, packets: int, changed_at_s: float) -> None:
        port, changes = self.topology.channels[channel], self.runtime.entry_changes
        self.runtime.queue(now, port.node, port.number, packets)
        if self.runtime.entry_changes > changes and changed_at_s >= self._next_sample_s:
            self._next_sample_s = changed_at_s + _LAG_SAMPLE_S
            self._rules += encode_message(lib.RB_ECHO, real_s=changed_at_s)

    def _answer_expired(self, node: int, frame: bytes) -> None:
        if answer := frames.time_exceeded(frame, int(switch_address(node)), 0, self._ttl):
            self._frames += encode_message(lib.RB_SEND, answer, node, -1)
