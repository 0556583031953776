"""The traffic of a `Switching` on Mininet, and the captures that its delays are read from."""

from __future__ import annotations

import math
import mmap
import socket
import struct
import time
from array import array
from collections.abc import Callable

import numpy as np

from routebed.basics.errors import RunError
from routebed.controllers.openflow import frames
from routebed.testbed import core
from routebed.testbed.mininet.fidelity import Fidelity
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.run.host_sockets import HostSockets
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.traffic.iperf import Iperf, iperf_sends
from routebed.testbed.optical import sockets
from routebed.testbed.optical.plant import Capture
from routebed.testbed.optical.scenario import Switching
from routebed.testbed.scenario import Flow

_IPV4 = 12, frames.IPV4.to_bytes(2)
_TCP_INTERVAL_S = 0.1
_DARK_INTERVALS = 50  # a gap of this many packets is the lightpath's doing
_PACKET_RX_RING, _PACKET_VERSION, _TPACKET_V2 = 5, 10, 1
_SLOTS, _SLOT_BYTES = 1 << 16, 128
_STATUS, _SECONDS, _NANOSECONDS = 0, 4, 5  # words of a slot


class _Arrivals:
    """The arrival times of a tap's frames.

    They are read from a ring that the kernel fills, since a system call for each frame takes half a core.
    """

    def __init__(self, handle: socket.socket) -> None:
        self.socket, size = handle, _SLOTS * _SLOT_BYTES
        layout = struct.pack("4I", mmap.PAGESIZE, size // mmap.PAGESIZE, _SLOT_BYTES, _SLOTS)
        handle.setsockopt(netns.SOL_PACKET, _PACKET_VERSION, _TPACKET_V2)
        handle.setsockopt(netns.SOL_PACKET, _PACKET_RX_RING, layout)
        self._ring = np.frombuffer(mmap.mmap(handle.fileno(), size), np.uint32).reshape(_SLOTS, -1)
        self._next = 0

    def take(self) -> list[float]:
        """The monotonic times of the frames that have come since the last call."""
        times: list[float] = []
        offset_s = time.monotonic() - time.time()
        while self._ring[self._next, _STATUS]:
            slots = self._ring[self._next : self._next + 1024]
            slots = slots[: np.argmin(np.append(slots[:, _STATUS], 0))]
            times += (slots[:, _SECONDS] + offset_s + slots[:, _NANOSECONDS] / 1e9).tolist()
            slots[:, _STATUS] = 0
            self._next = (self._next + len(slots)) % _SLOTS
        return times


class Traffic:
    """One flow over a lightpath, with its captures.

    `convert` turns a monotonic time into the plant's. Call `drain` often, or the captures overflow.
    """

    def __init__(self, network: Network, switching: Switching, convert: Callable[[float], float]) -> None:
        self._switching, self._convert = switching, convert
        self._times = array("d")
        self._segments: list[tuple[float, bytes]] = []
        host = network.hosts[switching.destination]
        with netns.enter(host.pid):
            self._data = _Arrivals(sockets.tap(f"{host.name}-eth0", *_IPV4, keep=1))
        with netns.enter(network.net[f"c{switching.at + 1}"].pid):
            self._gsmp = sockets.tap("oxc", *_IPV4, outgoing=True)
        flow = Flow(
            switching.source,
            switching.destination,
            switching.rate_bps,
            switching.size_bytes,
            protocol=switching.protocol,
            tool="iperf3",
        )
        self._iperf = Iperf(network, 0, 0, flow, _TCP_INTERVAL_S) if iperf_sends(flow, network) else None
        if self._iperf:
            self._iperf.prepare()
            self._iperf.start()
        else:
            # Untracked, or what a dark gate drops would count as the machine's loss.
            self._sockets = HostSockets(network)
            endless = core.flows([flow], math.inf)
            network.wire.begin(time.monotonic(), endless, self._sockets.senders, track=False)

    @property
    def flows(self) -> bool:
        return bool(self._times)

    def drain(self) -> None:
        self._times.extend(map(self._convert, self._data.take()))
        while got := sockets.receive(self._gsmp):
            segment = sockets.after_ip(got[0][sockets.ETHERNET_BYTES :])
            self._segments.append((self._convert(got[1]), segment[4 * (segment[12] >> 4) :]))

    def finish(self) -> Capture:
        if self._iperf:
            self._iperf.stop()
        self.drain()
        if missed := netns.missed_frames(self._data.socket):
            raise RunError(
                f"the capture missed {missed} packets, which would pass for gaps; raise time_scale"
            )
        return Capture(self._times, self._segments, self._iperf.intervals() if self._iperf else [])

    def judge(self, fidelity: Fidelity) -> None:
        """A switching is timed only as finely as the packets around it are spaced."""
        if self._switching.protocol == "udp" and len(self._times) > 1:
            interval_s = 8 * self._switching.size_bytes / self._switching.rate_bps
            gaps = np.diff(self._times)
            lit_s = float(gaps[gaps < _DARK_INTERVALS * interval_s].sum())
            fidelity.judge_sender(0, len(self._times), lit_s / interval_s)
