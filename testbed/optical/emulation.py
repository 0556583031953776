"""Lightpaths on Mininet. It runs inside a sandbox.

Beside its switch `s<i>` and host `h<i>`, a node has two more namespaces: `c<i>` for its signalling and `x<i>`
for the GSMP server of its OXC. Control links join the `c<i>` as the fibres join the switches. One loop serves
every socket, since on a small machine a process for each would wake too late for the OXC's timing.
"""

from __future__ import annotations

import contextlib
import ctypes
import gc
import select
import selectors
import socket
import statistics
import struct
import time
from array import array
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from math import inf
from pathlib import Path

from routebed.basics.errors import InputError, RunError
from routebed.controllers.gmpls import gsmp, lmp
from routebed.controllers.gmpls.wire import address, checksum, router_id
from routebed.controllers.lightpath.node import Protocol
from routebed.controllers.lightpath.oxc import Gate
from routebed.controllers.openflow import frames
from routebed.testbed.mininet.fidelity import Fidelity
from routebed.testbed.mininet.network.builder import End, ExtraLink, Network
from routebed.testbed.mininet.sandbox import netns, priority
from routebed.testbed.optical import sockets
from routebed.testbed.optical.gates import Gates, label_address
from routebed.testbed.optical.plant import PACKET_BYTES, Capture, Plant
from routebed.testbed.optical.scenario import OXC_LINK, Lightpaths, Switching
from routebed.testbed.optical.script import perform
from routebed.testbed.optical.traffic import Traffic
from routebed.testbed.scenario import Progress, Reshape, Result, SetLink
from routebed.topologies.model import Port

_MOST_NODES = 254  # their control addresses share a /24
_NODE_ADDRESS, _OXC_ADDRESS = "192.168.0.1", "192.168.0.2"
_DATA_TYPE = b"\x88\xb6"  # set aside by the IEEE for experiments
_DATA = struct.Struct("!6s6s2sId")
_TEST = struct.Struct("!6s6sH20sHHHH")
_EVERYONE = b"\xff" * 6
_PR_SET_TIMERSLACK = 29
_LATE_S = 1e-3
_DRAIN_S, _PATIENCE_S = 0.02, 30.0


def run(setup: Lightpaths, folder: Path, progress: Progress) -> Result:
    def report(done: float) -> None:
        plant.network.daemons.check()
        progress(done)

    plant = Emulation(setup, folder)
    with plant.network:
        tables = perform(plant, report)
        return plant.judge().result(tables)


class Emulation(Plant):
    def __init__(self, setup: Lightpaths, folder: Path) -> None:
        super().__init__(setup)
        topology = setup.topology
        if len(topology.nodes) > _MOST_NODES:
            raise InputError(f"lightpaths are emulated on up to {_MOST_NODES} nodes; use --engine sim")
        # `wait` calls select() on this epoll, because epoll's own timeout rounds up to milliseconds. It is
        # made before the network, because select() takes only descriptors below 1024.
        self._selector = selectors.EpollSelector()
        self.network = network = _build(setup, folder)
        self._origin = time.monotonic()
        self._lateness = array("d")
        self._traffic: Traffic | None = None
        self._links: dict[tuple[int, int, Protocol], socket.socket] = {}
        self._streams: dict[tuple[int, bool], socket.socket] = {}
        self._hosts: list[socket.socket] = []
        priority.set_nice(priority.MEASURING)  # the gates' first lags are measured now
        self._gates = [Gates(node, switch.pid) for node, switch in enumerate(network.switches)]
        for node, gates in enumerate(self._gates):
            self.watch(gates.socket, gates.read)
            self._open_node(node)
        for port in topology.channels:
            self._open_link(port)

    def watch(self, handle: socket.socket, on_readable: Callable[[], None]) -> None:
        self._selector.register(handle, selectors.EVENT_READ, on_readable)

    def begin(self) -> None:
        ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, 1)
        gc.freeze()  # or a collection would walk every imported module, and hold up the loop
        self._fidelity = Fidelity(self.network)
        del self._lateness[:]

    def judge(self) -> Fidelity:
        fidelity, scale = self._fidelity, self.setup.time_scale
        fidelity.judge_network()
        if self._traffic:
            self._traffic.judge(fidelity)
        fidelity.judge("gate_lag_s", statistics.median(gates.lag_s for gates in self._gates), inf, "")
        late_s = statistics.fmean(self._lateness or [0]) * scale
        fidelity.judge("timer_lag_mean_s", late_s, _LATE_S, "slow nodes: on average their timers ran")
        if errors_s := [error_s for gates in self._gates for error_s in gates.errors_s]:
            error_s = statistics.median(map(abs, errors_s))
            fidelity.judge("gate_error_p50_s", error_s, _LATE_S, "slow OXCs: half of their gates moved over")
        return fidelity

    def now(self) -> float:
        return self._convert(time.monotonic())

    def wait(self, until: float) -> None:
        timeout_s = (until - self.now()) * self.setup.time_scale
        if timeout_s <= 0 or select.select([self._selector], [], [], timeout_s)[0]:
            for key, _ in self._selector.select(0):
                key.data()

    def note_lateness(self, late_s: float) -> None:
        if self.setup.duration_s < inf:
            self._lateness.append(late_s)

    def send(self, node: int, port: int, protocol: Protocol, data: bytes) -> None:
        handle = self._links[node, port, protocol]
        with contextlib.suppress(OSError):  # the link is down, so the datagram is lost
            if protocol is Protocol.TEST:
                handle.send(_test_frame(node, data))
            else:
                neighbour = self.setup.topology.ports[node][port].neighbour
                handle.sendto(data, socket.MSG_DONTWAIT, (address(neighbour), sockets.PORTS[protocol]))

    def write(self, node: int, to_oxc: bool, data: bytes) -> None:
        self._streams[node, not to_oxc].sendall(data)

    def gate(self, node: int, gate: Gate) -> None:
        scale = self.setup.time_scale
        self._gates[node].move(gate, self._origin + gate.due * scale, gate.lead_s * scale)

    def gate_lag_s(self, node: int) -> float:
        return self._gates[node].lag_s / self.setup.time_scale

    def emit(self, node: int, label: int, request: int) -> None:
        ends = label_address(label).to_bytes(6), (node + 1).to_bytes(6)
        with contextlib.suppress(OSError):  # the host's own link is down
            self._hosts[node].send(_DATA.pack(*ends, _DATA_TYPE, request, self.now()).ljust(PACKET_BYTES))

    def apply(self, event: Reshape | SetLink) -> None:
        self.network.apply(event)
        if isinstance(event, SetLink) and event.link < len(self.setup.topology.links):
            self.network.set_link(self.network.extra_link(event.link), event.up)

    def start_traffic(self, switching: Switching, label: int) -> None:
        def drain() -> None:
            traffic.drain()
            self.at(self.now() + _DRAIN_S, drain)

        # Starting iperf3 takes a while, and meanwhile the nodes must go on saying Hello.
        with ThreadPoolExecutor(1) as helper:
            started = helper.submit(Traffic, self.network, switching, self._convert)
            while not started.done():
                self.run(self.now() + _DRAIN_S)
        traffic = self._traffic = started.result()
        drain()
        self.run(self.now() + _PATIENCE_S, lambda: traffic.flows)
        if not traffic.flows:
            raise RunError(f"no packet came through the lightpath; see {self.network.daemons.folder}")

    def finish_traffic(self) -> Capture:
        assert self._traffic
        return self._traffic.finish()

    def _convert(self, monotonic: float) -> float:
        return (monotonic - self._origin) / self.setup.time_scale

    def _enter_node(self, kind: str, node: int) -> contextlib.AbstractContextManager[None]:
        return netns.enter(self.network.net[f"{kind}{node + 1}"].pid)

    def _open_node(self, node: int) -> None:
        with self._enter_node("h", node):
            self._hosts.append(sockets.tap(f"h{node + 1}-eth0", 12, _DATA_TYPE))
        self.watch(self._hosts[node], partial(self._read_data, node))
        with self._enter_node("x", node):
            listener = socket.create_server((_OXC_ADDRESS, gsmp.PORT))
        with listener, self._enter_node("c", node):
            self._streams[node, False] = socket.create_connection((_OXC_ADDRESS, gsmp.PORT), _PATIENCE_S)
            self._streams[node, True] = listener.accept()[0]
        for at_oxc in (False, True):
            stream = self._streams[node, at_oxc]
            stream.setblocking(True)
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sockets.stamp(stream)
            self.watch(stream, partial(self._read_gsmp, node, at_oxc))

    def _open_link(self, port: Port) -> None:
        node, number = port.node, port.number
        with self._enter_node("c", node):
            opened = {protocol: sockets.control(f"ctl{number}", protocol) for protocol in sockets.PORTS}
        with self._enter_node("s", node):
            opened[Protocol.TEST] = sockets.tap(f"s{node + 1}-eth{number}", 0, _EVERYONE[:4])
        for protocol, handle in opened.items():
            self._links[node, number, protocol] = handle
            self.watch(handle, partial(self._read_datagram, node, number, protocol))

    def _read_datagram(self, node: int, port: int, protocol: Protocol) -> None:
        if got := sockets.receive(self._links[node, port, protocol]):
            data = got[0]
            if protocol is Protocol.OSPF:
                data = sockets.after_ip(data)
            elif protocol is Protocol.TEST:
                data = sockets.after_ip(data[sockets.ETHERNET_BYTES :])[8:]
            self.bench.on_datagram(node, port, protocol, data)

    def _read_gsmp(self, node: int, at_oxc: bool) -> None:
        if got := sockets.receive(self._streams[node, at_oxc]):
            if not got[0]:
                raise RunError(f"the GSMP connection between c{node + 1} and x{node + 1} closed")
            self.bench.on_gsmp(node, at_oxc, got[0], self._convert(got[1]))

    def _read_data(self, node: int) -> None:
        got = sockets.receive(self._hosts[node])
        if got and len(got[0]) == PACKET_BYTES:
            *_, request, sent = _DATA.unpack_from(got[0])
            self.bench.on_data(node, request, sent, self._convert(got[1]))


def _build(setup: Lightpaths, folder: Path) -> Network:
    def end(node: int, port: int) -> End:
        return End(f"c{node + 1}", f"ctl{port}", address(node))

    topology = setup.topology
    numbers = range(1, len(topology.nodes) + 1)
    links = [
        ExtraLink(
            end(port.node, port.number), end(port.neighbour, port.neighbour_port), setup.control_shape(i)
        )
        for i, port in enumerate(topology.channels[::2])
    ]
    links += [
        ExtraLink(End(f"c{number}", "oxc", _NODE_ADDRESS), End(f"x{number}", "gsmp", _OXC_ADDRESS), OXC_LINK)
        for number in numbers
    ]
    names = [f"{kind}{number}" for kind in "cx" for number in numbers]
    network = Network(setup, folder, extra_nodes=names, extra_links=links)
    # Whoever captures a fibre also gets its control link, and the GSMP of its two ends.
    nodes = {node for link in setup.pcap for node in (topology.links[link].a, topology.links[link].b)}
    for index in [*setup.pcap, *(len(topology.links) + node for node in nodes)]:
        kind = f"link{index}" if index < len(topology.links) else "gsmp"
        path = folder / f"{kind}-{links[index].a.node}-{links[index].b.node}.pcap"
        network.wire.capture(network.extra_link(index), path)
    return network


def _test_frame(node: int, data: bytes) -> bytes:
    """LMP's Test message as a broadcast, which no gate passes on."""
    header = struct.pack("!BxH4xBB2xI4s", 0x45, 28 + len(data), 1, frames.UDP, router_id(node), _EVERYONE)
    header = header[:10] + checksum(header).to_bytes(2) + header[12:]
    source = (node + 1).to_bytes(6)
    return _TEST.pack(_EVERYONE, source, frames.IPV4, header, lmp.PORT, lmp.PORT, 8 + len(data), 0) + data
