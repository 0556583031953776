"""GMPLS on Mininet.

The emulator's one loop serves the sockets of every signalling node and OXC, since on a small machine a
process for each would wake too late for the OXC's timing.
"""

import contextlib
import ctypes
import gc
import socket
import statistics
import struct
from array import array
from functools import partial
from math import inf
from typing import cast

import numpy as np

from routebed.basics.errors import InputError, RunError
from routebed.controllers.gmpls import gsmp, lmp, ospf, rsvp
from routebed.controllers.gmpls.wire import address, router_id
from routebed.controllers.lightpath.node import Protocol
from routebed.controllers.lightpath.oxc import Gate
from routebed.controllers.openflow import frames
from routebed.testbed.gmpls.plane import OXC_ADDRESS, PROBE, PROBE_BYTES, Capture, ControlPlane
from routebed.testbed.gmpls.spec import LightpathSpec
from routebed.testbed.mininet.emulator import Emulator
from routebed.testbed.mininet.sandbox import netns, taps
from routebed.testbed.mininet.switches.oxc import CrossConnects
from routebed.testbed.result import Result
from routebed.topologies.model import Port

_MOST_NODES = 254  # their control addresses share a /24
_PORTS = {Protocol.RSVP: rsvp.PORT, Protocol.LMP: lmp.PORT, Protocol.OSPF: 0}
_TYPE_AT, _ETHERNET_BYTES, _UDP_BYTES = 12, 14, 8
_PROBE_TYPE = b"\x88\xb6"  # set aside by the IEEE for experiments
_EVERYONE = b"\xff" * 6
_PR_SET_TIMERSLACK = 29
_LATE_S = 1e-3
_DRAIN_S, _PATIENCE_S = 0.02, 30.0
_DARK_INTERVALS = 50  # a gap of this many packets is the lightpath's doing


class EmulatedPlane(ControlPlane):
    def __init__(self, emulator: Emulator, spec: LightpathSpec) -> None:
        if len(emulator.graph.switches) > _MOST_NODES:
            raise InputError(f"lightpaths are emulated on up to {_MOST_NODES} nodes; use --engine sim")
        super().__init__(emulator, spec)
        self._emulator, self._loop, emulator.switch_kind = emulator, emulator.loop, CrossConnects
        self._links: dict[tuple[int, int, Protocol], socket.socket] = {}
        self._streams: dict[tuple[int, bool], socket.socket] = {}
        self._hosts: list[socket.socket] = []
        self._capture = Capture(array("d"), [])

    def start(self) -> None:
        network, topology, scenario = self._emulator.network, self.topology, self.engine.scenario
        self._oxcs = cast(CrossConnects, network.switches)
        # The OXCs send nothing of use, but reading it raises their OpenFlow errors.
        self._loop.watch(self._oxcs.connections, lambda now: [*self._oxcs.connections.news()])
        for node in range(len(topology.nodes)):
            self._open_node(node)
        for port in topology.channels:
            self._open_link(port)
        # Whoever captures a fibre also gets its control link, and the GSMP of its two ends.
        for link in scenario.pcap:
            network.capture(self.control_channel(topology.channels[2 * link]) // 2, f"link{link}")
        for node in {port.node for port in topology.channels if port.link in scenario.pcap}:
            network.capture(self.gsmp_channel(node) // 2, "gsmp")
        if self.spec.switching:
            with self._enter("h", receiver := scenario.flows[0].destination):
                self._data = taps.Arrivals(
                    taps.tap(f"h{receiver + 1}-eth0", _TYPE_AT, frames.IPV4.to_bytes(2), keep=1)
                )
            with self._enter("c", self.spec.switching.at):
                self._gsmp = taps.tap("oxc", _TYPE_AT, frames.IPV4.to_bytes(2), outgoing=True)
            self._drain_taps()
        ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, 1)
        gc.freeze()  # A collection would walk every imported module, and hold up the loop.
        super().start()
        self._lags_s = () if scenario.is_live else self._loop.record_lags()

    def send(self, node: int, port: int, protocol: Protocol, data: bytes) -> None:
        handle = self._links[node, port, protocol]
        with contextlib.suppress(OSError):  # The link is down, so the datagram is lost.
            if protocol is Protocol.TEST:  # It is a broadcast, which no gate passes on.
                udp = struct.pack("!HHH2x", lmp.PORT, lmp.PORT, _UDP_BYTES + len(data)) + data
                frame = frames.ip_frame((router_id(node), 0xFFFF_FFFF), 0, node + 1, frames.UDP, 1, udp)
                handle.send(_EVERYONE + frame[len(_EVERYONE) :])
            else:
                neighbour = self.topology.ports[node][port].neighbour
                handle.sendto(data, socket.MSG_DONTWAIT, (address(neighbour), _PORTS[protocol]))

    def write(self, node: int, to_oxc: bool, data: bytes) -> None:
        self._streams[node, not to_oxc].sendall(data)

    def emit(self, node: int, label: int, request: int) -> float:
        head = frames.destination_field(label).to_bytes(6) + (node + 1).to_bytes(6) + _PROBE_TYPE
        with contextlib.suppress(OSError):  # The host's own link is down.
            self._hosts[node].send((head + PROBE.pack(request, self.engine.now())).ljust(PROBE_BYTES))
        return 0.0

    def gate(self, node: int, gate: Gate) -> None:
        self._oxcs.move(node, gate, self._loop.to_real(gate.due), gate.lead_s * self._loop.time_scale)

    def finish(self, result: Result) -> Capture:
        fidelity, oxcs = self._emulator.fidelity, self._oxcs
        fidelity.judge("gate_lag_s", statistics.median(map(oxcs.lag_s, range(len(self.oxcs)))), inf, "")
        late_s = statistics.fmean(self._lags_s or [0])
        fidelity.judge("timer_lag_mean_s", late_s, _LATE_S, "slow nodes: on average their timers ran")
        if oxcs.errors_s:
            error_s = statistics.median(map(abs, oxcs.errors_s))
            fidelity.judge("gate_error_p50_s", error_s, _LATE_S, "slow OXCs: half of their gates moved over")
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

    def _enter(self, kind: str, node: int) -> contextlib.AbstractContextManager[None]:
        return netns.enter(self._emulator.network.net[f"{kind}{node + 1}"].pid)

    def _open_node(self, node: int) -> None:
        with self._enter("h", node):
            self._hosts.append(taps.tap(f"h{node + 1}-eth0", _TYPE_AT, _PROBE_TYPE))
        self._loop.watch(self._hosts[node], partial(self._read_probe, node))
        with self._enter("x", node):
            listener = socket.create_server((OXC_ADDRESS, gsmp.PORT))
        with listener, self._enter("c", node):
            self._streams[node, False] = socket.create_connection((OXC_ADDRESS, gsmp.PORT), _PATIENCE_S)
            self._streams[node, True] = listener.accept()[0]
        for at_oxc in (False, True):
            stream = self._streams[node, at_oxc]
            stream.setblocking(True)
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            taps.stamp(stream)
            self._loop.watch(stream, partial(self._read_gsmp, node, at_oxc))

    def _open_link(self, port: Port) -> None:
        node, number = port.node, port.number
        with self._enter("c", node):
            opened = {protocol: _control_socket(f"ctl{number}", protocol) for protocol in _PORTS}
        with self._enter("s", node):
            opened[Protocol.TEST] = taps.tap(f"s{node + 1}-eth{number}", 0, _EVERYONE[:4])
        for protocol, handle in opened.items():
            self._links[node, number, protocol] = handle
            self._loop.watch(handle, partial(self._read_datagram, node, number, protocol))

    def _read_datagram(self, node: int, port: int, protocol: Protocol, now: float) -> None:
        if got := taps.receive(self._links[node, port, protocol]):
            data = got[0]
            if protocol is Protocol.OSPF:
                data = _after_ip(data)
            elif protocol is Protocol.TEST:
                data = _after_ip(data[_ETHERNET_BYTES:])[_UDP_BYTES:]
            self.on_datagram(node, port, protocol, data)

    def _read_gsmp(self, node: int, at_oxc: bool, now: float) -> None:
        if got := taps.receive(self._streams[node, at_oxc]):
            if not got[0]:
                raise RunError(f"the GSMP connection between c{node + 1} and x{node + 1} closed")
            self.oxcs[node].lead_s = self._oxcs.lag_s(node) / self._loop.time_scale
            self.on_gsmp(node, at_oxc, got[0], self._loop.from_real(got[1]))

    def _read_probe(self, node: int, now: float) -> None:
        if (got := taps.receive(self._hosts[node])) and len(got[0]) == PROBE_BYTES:
            request, sent_s = PROBE.unpack_from(got[0], _ETHERNET_BYTES)
            self.on_probe(node, request, sent_s, self._loop.from_real(got[1]))

    def _drain_taps(self) -> None:
        """It comes round again by a timer, or the taps would overflow."""
        self._capture.data.extend(map(self._loop.from_real, self._data.take()))
        while got := taps.receive(self._gsmp):
            segment = _after_ip(got[0][_ETHERNET_BYTES:])
            self._capture.gsmp.append((self._loop.from_real(got[1]), segment[4 * (segment[12] >> 4) :]))
        self.at(self.engine.now() + _DRAIN_S, self._drain_taps)


def _control_socket(interface: str, protocol: Protocol) -> socket.socket:
    """A node's socket for one protocol on one control link."""
    if protocol is Protocol.OSPF:
        handle = socket.socket(socket.AF_INET, socket.SOCK_RAW, ospf.PROTOCOL)
        handle.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
    else:
        handle = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    handle.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
    handle.bind(("", _PORTS[protocol]))
    return handle


def _after_ip(packet: bytes) -> bytes:
    """The payload of an IPv4 packet."""
    return packet[4 * (packet[0] & 0xF) : int.from_bytes(packet[2:4])] if packet else b""
