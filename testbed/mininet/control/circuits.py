"""Lightpaths between hosts on Mininet, where each OXC is an Open vSwitch."""

import contextlib
import socket
import statistics
import struct
from array import array
from functools import partial
from math import inf
from typing import cast

import numpy as np

from routebed.basics.errors import RunError
from routebed.controllers.gmpls import lmp
from routebed.controllers.gmpls.wire import router_id
from routebed.controllers.lightpath.node import Protocol
from routebed.controllers.lightpath.oxc import Gate
from routebed.controllers.openflow import frames
from routebed.testbed.gmpls.circuits import PROBE, PROBE_BYTES, Capture, CircuitPlane
from routebed.testbed.gmpls.spec import LightpathSpec
from routebed.testbed.mininet.control.gmpls import LATE_S, EmulatedPlane, after_ip
from routebed.testbed.mininet.emulator import Emulator
from routebed.testbed.mininet.sandbox import netns, taps
from routebed.testbed.mininet.switches.oxc import CrossConnects
from routebed.topologies.model import Port

_TYPE_AT, _ETHERNET_BYTES, _UDP_BYTES = 12, 14, 8
_PROBE_TYPE = b"\x88\xb6"  # set aside by the IEEE for experiments
_EVERYONE = b"\xff" * 6
_DRAIN_S = 0.02
_DARK_INTERVALS = 50  # a gap of this many packets is the lightpath's doing


class EmulatedCircuits(EmulatedPlane, CircuitPlane):
    def __init__(self, emulator: Emulator, spec: LightpathSpec) -> None:
        super().__init__(emulator, spec, emulator.graph.topology)
        emulator.switch_kind, self.on_gate = CrossConnects, self._move_gate
        self._hosts: list[socket.socket] = []
        self._capture = Capture(array("d"), [])

    def start(self) -> None:
        network, topology, scenario = self._emulator.network, self.topology, self.engine.scenario
        self._oxcs = cast(CrossConnects, network.switches)
        # The OXCs send nothing of use, but reading it raises their OpenFlow errors.
        self._loop.watch(self._oxcs.connections, lambda now: [*self._oxcs.connections.news()])
        # Whoever captures a fibre also gets its control link, and the GSMP of its two ends.
        for link in scenario.pcap:
            network.capture(self.control_channel(topology.channels[2 * link]) // 2, f"link{link}")
        for node in {port.node for port in topology.channels if port.link in scenario.pcap}:
            network.capture(self.gsmp_channel(node) // 2, "gsmp")
        if self.spec.switching:
            with self._enter(receiver := f"h{scenario.flows[0].destination + 1}"):
                self._data = taps.Arrivals(
                    taps.tap(f"{receiver}-eth0", _TYPE_AT, frames.IPV4.to_bytes(2), keep=1)
                )
            with self._enter(self.node_names[self.spec.switching.at]):
                self._gsmp = taps.tap("oxc", _TYPE_AT, frames.IPV4.to_bytes(2), outgoing=True)
            self._drain_taps()
        super().start()

    def send(self, node: int, port: int, protocol: Protocol, data: bytes) -> None:
        if protocol is not Protocol.TEST:
            super().send(node, port, protocol, data)
            return
        udp = struct.pack("!HHH2x", lmp.PORT, lmp.PORT, _UDP_BYTES + len(data)) + data
        frame = frames.ip_frame((router_id(node), 0xFFFF_FFFF), 0, node + 1, frames.UDP, 1, udp)
        with contextlib.suppress(OSError):  # The fibre is cut.
            self._links[node, port, protocol].send(
                _EVERYONE + frame[len(_EVERYONE) :]
            )  # No gate passes it on.

    def emit(self, node: int, label: int, request: int) -> float:
        head = frames.destination_field(label).to_bytes(6) + (node + 1).to_bytes(6) + _PROBE_TYPE
        with contextlib.suppress(OSError):  # The host's own link is down.
            self._hosts[node].send((head + PROBE.pack(request, self.engine.now())).ljust(PROBE_BYTES))
        return 0.0

    def on_gsmp(self, node: int, at_oxc: bool, chunk: bytes, arrived: float) -> None:
        self.oxcs[node].lead_s = self._oxcs.lag_s(node) / self._loop.time_scale
        super().on_gsmp(node, at_oxc, chunk, arrived)

    def finish(self) -> Capture:
        fidelity, oxcs = self._emulator.fidelity, self._oxcs
        fidelity.judge("gate_lag_s", statistics.median(map(oxcs.lag_s, range(len(self.oxcs)))), inf, "")
        self.judge()
        if oxcs.errors_s:
            error_s = statistics.median(map(abs, oxcs.errors_s))
            fidelity.judge("gate_error_p50_s", error_s, LATE_S, "slow OXCs: half of their gates moved over")
        for flow in self.engine.scenario.flows:
            self._drain_taps()
            if missed := netns.missed_frames(self._data.socket):
                raise RunError(
                    f"the capture missed {missed} packets, which would pass for gaps; raise time_scale"
                )
            if flow.protocol == "udp":  # A switching is timed only as finely as the packets are spaced.
                interval_s, gaps = 8 * flow.size_bytes / flow.rate_bps, np.diff(self._capture.data)
                lit_s = float(gaps[gaps < _DARK_INTERVALS * interval_s].sum())
                fidelity.judge_sender(0, len(self._capture.data), lit_s / interval_s)
        return self._capture

    def _move_gate(self, node: int, gate: Gate) -> None:
        self._oxcs.move(node, gate, self._loop.to_real(gate.due), gate.lead_s * self._loop.time_scale)

    def _open_node(self, node: int) -> None:
        with self._enter(f"h{node + 1}"):
            self._hosts.append(taps.tap(f"h{node + 1}-eth0", _TYPE_AT, _PROBE_TYPE))
        self._loop.watch(self._hosts[node], partial(self._read_probe, node))
        super()._open_node(node)

    def _open_link(self, port: Port) -> None:
        super()._open_link(port)
        node, number = port.node, port.number
        with self._enter(f"s{node + 1}"):
            self._links[node, number, Protocol.TEST] = tap = taps.tap(
                f"s{node + 1}-eth{number}", 0, _EVERYONE[:4]
            )
        self._loop.watch(tap, partial(self._read_test, node, number))

    def _read_test(self, node: int, port: int, now: float) -> None:
        if got := taps.receive(self._links[node, port, Protocol.TEST]):
            self.on_datagram(node, port, Protocol.TEST, after_ip(got[0][_ETHERNET_BYTES:])[_UDP_BYTES:])

    def _read_probe(self, node: int, now: float) -> None:
        if (got := taps.receive(self._hosts[node])) and len(got[0]) == PROBE_BYTES:
            request, sent_s = PROBE.unpack_from(got[0], _ETHERNET_BYTES)
            self.on_probe(node, request, sent_s, self._loop.from_real(got[1]))

    def _drain_taps(self) -> None:
        """It comes round again by a timer, or the taps would overflow."""
        self._capture.data.extend(map(self._loop.from_real, self._data.take()))
        while got := taps.receive(self._gsmp):
            segment = after_ip(got[0][_ETHERNET_BYTES:])
            self._capture.gsmp.append((self._loop.from_real(got[1]), segment[4 * (segment[12] >> 4) :]))
        self.at(self.engine.now() + _DRAIN_S, self._drain_taps)
