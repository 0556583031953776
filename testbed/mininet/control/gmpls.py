"""GMPLS's control network on Mininet.

The emulator's one loop serves the sockets of every signalling node and OXC, since on a small machine a
process for each would wake too late for the OXC's timing.
"""

import contextlib
import ctypes
import gc
import socket
import statistics
from functools import partial

from routebed.basics.errors import InputError, RunError
from routebed.controllers.gmpls import gsmp, lmp, ospf, rsvp
from routebed.controllers.gmpls.wire import address
from routebed.controllers.lightpath.node import Protocol
from routebed.testbed.gmpls.plane import OXC_ADDRESS, ControlPlane
from routebed.testbed.gmpls.spec import LightpathSpec
from routebed.testbed.mininet.emulator import Emulator
from routebed.testbed.mininet.sandbox import netns, taps
from routebed.topologies.model import Port, Topology

LATE_S = 1e-3
_MOST_NODES = 254  # their control addresses share a /24
_PORTS = {Protocol.RSVP: rsvp.PORT, Protocol.LMP: lmp.PORT, Protocol.OSPF: 0}
_PR_SET_TIMERSLACK = 29
_PATIENCE_S = 30.0


class EmulatedPlane(ControlPlane):
    def __init__(self, emulator: Emulator, spec: LightpathSpec, fibres: Topology) -> None:
        if len(fibres.nodes) > _MOST_NODES:
            raise InputError(f"lightpaths are emulated on up to {_MOST_NODES} nodes; use --engine sim")
        super().__init__(emulator, spec, fibres)
        self._emulator, self._loop = emulator, emulator.loop
        self._links: dict[tuple[int, int, Protocol], socket.socket] = {}
        self._streams: dict[tuple[int, bool], socket.socket] = {}

    def start(self) -> None:
        for node in range(len(self.topology.nodes)):
            self._open_node(node)
        for port in self.topology.channels:
            self._open_link(port)
        ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, 1)
        gc.freeze()  # A collection would walk every imported module, and hold up the loop.
        super().start()

    def measure(self, start_s: float, end_s: float) -> None:
        super().measure(start_s, end_s)
        self._lags_s = () if self.engine.scenario.is_live else self._loop.record_lags()

    def send(self, node: int, port: int, protocol: Protocol, data: bytes) -> None:
        neighbour = self.topology.ports[node][port].neighbour
        with contextlib.suppress(OSError):  # The link is down, so the datagram is lost.
            self._links[node, port, protocol].sendto(
                data, socket.MSG_DONTWAIT, (address(neighbour), _PORTS[protocol])
            )

    def write(self, node: int, to_oxc: bool, data: bytes) -> None:
        self._streams[node, not to_oxc].sendall(data)

    def judge(self) -> None:
        fidelity, lags_s, settings = self._emulator.fidelity, self._lags_s or [0], self.spec.signalling
        what = "slow signalling nodes: on average their timers ran"
        fidelity.judge("timer_lag_mean_s", statistics.fmean(lags_s), LATE_S, what)
        # After a longer stall the nodes would take each other for dead, and release their lightpaths.
        what = "stalled signalling nodes: one of their timers ran"
        fidelity.judge("timer_lag_max_s", max(lags_s), settings.dead_s - settings.hello, what)

    def _enter(self, name: str) -> contextlib.AbstractContextManager[None]:
        return netns.enter(self._emulator.network.net[name].pid)

    def _open_node(self, node: int) -> None:
        with self._enter(self.oxc_names[node]):
            listener = socket.create_server((OXC_ADDRESS, gsmp.PORT))
        with listener, self._enter(self.node_names[node]):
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
        with self._enter(self.node_names[node]):
            for protocol in _PORTS:
                self._links[node, number, protocol] = handle = _control_socket(f"ctl{number}", protocol)
                self._loop.watch(handle, partial(self._read_datagram, node, number, protocol))

    def _read_datagram(self, node: int, port: int, protocol: Protocol, now: float) -> None:
        if got := taps.receive(self._links[node, port, protocol]):
            self.on_datagram(node, port, protocol, after_ip(got[0]) if protocol is Protocol.OSPF else got[0])

    def _read_gsmp(self, node: int, at_oxc: bool, now: float) -> None:
        if got := taps.receive(self._streams[node, at_oxc]):
            if not got[0]:
                ends = f"{self.node_names[node]} and {self.oxc_names[node]}"
                raise RunError(f"the GSMP connection between {ends} closed")
            self.on_gsmp(node, at_oxc, got[0], self._loop.from_real(got[1]))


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


def after_ip(packet: bytes) -> bytes:
    """The payload of an IPv4 packet."""
    return packet[4 * (packet[0] & 0xF) : int.from_bytes(packet[2:4])] if packet else b""
