"""The controller's end of native switches, which speaks to the wire as `core/wire/southbound.h` lays out."""

from __future__ import annotations

import socket
import time
from array import array
from collections.abc import Callable

from routebed.controllers.api import Message, Packet
from routebed.controllers.openflow import frames
from routebed.controllers.openflow.addresses import control_address, nodes_by_address, switch_address
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import Entry, Runtime
from routebed.controllers.ttl import initial_ttl
from routebed.testbed.core import ffi, lib
from routebed.testbed.core.entries import Compiler
from routebed.testbed.counters import node_counters
from routebed.testbed.mininet.network.wire import Levels
from routebed.testbed.mininet.switches.link_counters import LinkCounters
from routebed.testbed.mininet.switches.southbound import HEADER, encode_message
from routebed.testbed.scenario import HEADER_BYTES, Scenario
from routebed.topologies.model import HOST_PORT

_BATCH_BYTES = 1 << 14
_LAG_SAMPLE_S = 0.02


class NativePlane:
    """Runs a scenario's algorithm against the wire at the other end of `mail`."""

    def __init__(
        self, scenario: Scenario, levels: Levels, mail: socket.socket, counters: LinkCounters
    ) -> None:
        assert isinstance(scenario.algorithm, AlgorithmSpec)
        self.tags: list[int] = []
        self.queue_lags_s: list[float] = []
        self.message_lags_s = array("d")
        self._topology = topology = scenario.topology
        self._mail, self._queues, self._scale = mail, levels.queues, scenario.time_scale
        self._counters, self._host_bytes = counters, levels.host_bytes
        self._compiler = Compiler(topology)
        self._ttl = initial_ttl(topology)
        self._addresses = [int(control_address(topology, node)) for node in range(len(topology.nodes))]
        self._nodes = nodes_by_address(topology)
        self._rules, self._frames, self._inbox = bytearray(), bytearray(), b""
        self._next_sample_s = 0.0
        self.runtime = Runtime(topology, scenario.algorithm, scenario.seed, self)
        for port in topology.channels:
            levels.watch[port.channel] = self.runtime.watches_queues
        self.runtime.start()
        self._rules += encode_message(lib.RB_ECHO)
        self._send_rules()
        while not self.queue_lags_s:
            self._receive(0.0)
        self.queue_lags_s.clear()

    def readers(self) -> dict[int, Callable[[float], None]]:
        return {self._mail.fileno(): self._receive, self._counters.fileno(): self._take_counters}

    def set_entry(self, node: int, destination: int, state: int, entry: Entry | None) -> None:
        body = ffi.buffer(self._compiler.compile(node, entry))[:]
        self._rules += encode_message(lib.RB_SET_ENTRY, body, node, 0, destination, state)
        if len(self._rules) > _BATCH_BYTES:
            self._send_rules()

    def send(self, node: int, destination: int, port: int | None, state: int, payload: bytes) -> None:
        frame = frames.control_frame(
            self._addresses[node], self._addresses[destination], 0, 0, payload, self._ttl
        )
        channel = -1 if port is None else self._topology.ports[node][port].channel
        self._frames += encode_message(lib.RB_SEND, frame, node, channel, 0, state)

    def sync(self) -> None:
        """The wire reads messages in order, so an entry is in force before any later message leaves."""

    def queue_length(self, node: int, port: int) -> int:
        return int(self._queues[self._topology.ports[node][port].channel].packets)

    def queue_area(self, node: int, port: int, now: float) -> float:
        queue = self._queues[self._topology.ports[node][port].channel]
        while True:
            version = queue.version
            real_area: float = queue.real_area + queue.packets * (time.monotonic() - queue.real_s)
            if version % 2 == 0 and version == queue.version:
                return real_area / self._scale

    def read_counters(self, node: int) -> None:
        self._counters.ask(node)

    def _take_counters(self, now: float) -> None:
        nodes, answers = len(self._topology.nodes), self._counters.answers()
        for counters in [
            node_counters(node, now - age_s / self._scale, links, self._host_bytes, nodes)
            for node, age_s, links in answers
        ]:
            self.runtime.counted(now, counters)

    def flush(self) -> None:
        self._counters.flush()
        self._rules += self._frames
        self._frames.clear()
        self._send_rules()

    def finish(self) -> int:
        self._send_rules()
        return 0  # The wire counts the messages that it had no room for.

    def _send_rules(self) -> None:
        if self._rules:
            self._mail.sendall(self._rules)
            self._rules.clear()

    def _receive(self, now: float) -> None:
        mail, at = self._inbox + self._mail.recv(_BATCH_BYTES), 0
        runtime, channels = self.runtime, self._topology.channels
        levels: dict[int, tuple[int, float]] = {}
        waited_s = 0.0
        while at + HEADER.size <= len(mail):
            real_s, kind, node, channel, came, to, state, mark, value, size = HEADER.unpack_from(mail, at)
            start = at + HEADER.size
            if (end := start + size + -size % lib.RB_MESSAGE_ALIGN) > len(mail):
                break
            at = end
            if kind == lib.RB_ARRIVED:
                waited_s = max(waited_s, time.monotonic() - real_s)
                source = self._nodes[frames.source_address(mail[start : start + HEADER_BYTES])]
                payload = mail[start + HEADER_BYTES : start + size]
                runtime.message(now, node, Message(source, channels[channel].neighbour_port, payload))
            elif kind == lib.RB_NOTIFIED:
                waited_s = max(waited_s, time.monotonic() - real_s)
                port = channels[channel]
                packet = Packet(to, state, mark, self._in_port(came), port.number, bool(value))
                runtime.packet(now, port.node, packet)
            elif kind == lib.RB_LEVEL:
                levels[channel] = value, levels.get(channel, (0, real_s))[1]
            elif kind == lib.RB_PORT:
                runtime.port(now, channels[channel].node, channels[channel].number, bool(value))
            elif kind == lib.RB_ECHO:
                self.queue_lags_s.append(real_s)
            else:
                self._answer_expired(node, mail[start : start + size])
        self._inbox = mail[at:]
        for channel, (packets, changed_at_s) in levels.items():
            self._follow_queue(now, channel, packets, changed_at_s)
        if waited_s and len(self.message_lags_s) < now / _LAG_SAMPLE_S:
            self.message_lags_s.append(waited_s)

    def _in_port(self, channel: int) -> int:
        channels = self._topology.channels
        return (
            0 if channel < 0 else channels[channel].neighbour_port if channel < len(channels) else HOST_PORT
        )

    def _follow_queue(self, now: float, channel: int, packets: int, changed_at_s: float) -> None:
        port, changes = self._topology.channels[channel], self.runtime.entry_changes
        self.runtime.queue(now, port.node, port.number, packets)
        if self.runtime.entry_changes > changes and changed_at_s >= self._next_sample_s:
            self._next_sample_s = changed_at_s + _LAG_SAMPLE_S
            self._rules += encode_message(lib.RB_ECHO, real_s=changed_at_s)

    def _answer_expired(self, node: int, frame: bytes) -> None:
        if answer := frames.time_exceeded(frame, int(switch_address(node)), 0, self._ttl):
            self._frames += encode_message(lib.RB_SEND, answer, node, -1)
