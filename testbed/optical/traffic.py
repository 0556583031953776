"""The iperf3 traffic of a `Switching` on Mininet, and the captures that its delays are read from."""

from __future__ import annotations

from array import array
from collections.abc import Callable
from itertools import pairwise

from routebed.controllers.openflow import frames
from routebed.testbed.mininet import netns
from routebed.testbed.mininet.fidelity import Fidelity
from routebed.testbed.mininet.iperf import Iperf
from routebed.testbed.mininet.network import Network
from routebed.testbed.optical import sockets
from routebed.testbed.optical.plant import Capture
from routebed.testbed.optical.scenario import Switching
from routebed.testbed.scenario import Flow
from routebed.topologies.errors import RunError

_IPV4 = 12, frames.IPV4.to_bytes(2)
_TCP_INTERVAL_S = 0.1
_DARK_INTERVALS = 50  # a gap of this many packets is the lightpath's doing


class Traffic:
    """`convert` turns a monotonic time into the plant's. Call `drain` often."""

    def __init__(self, network: Network, switching: Switching, convert: Callable[[float], float]) -> None:
        self._switching, self._convert = switching, convert
        self._times = array("d")
        self._segments: list[tuple[float, bytes]] = []
        host = network.hosts[switching.destination]
        with netns.entered(host.pid):
            self._data = sockets.tap(f"{host.name}-eth0", *_IPV4, keep=1)
        with netns.entered(network.net[f"c{switching.at + 1}"].pid):
            self._gsmp = sockets.tap("oxc", *_IPV4, outgoing=True)
        flow = Flow(
            switching.source,
            switching.destination,
            switching.rate_bps,
            switching.size_bytes,
            protocol=switching.protocol,
        )
        self._iperf = Iperf(network, 0, 0, flow, _TCP_INTERVAL_S)
        self._iperf.prepare()
        self._iperf.start()

    @property
    def flows(self) -> bool:
        return bool(self._times)

    def drain(self) -> None:
        while got := sockets.receive(self._data):
            self._times.append(self._convert(got[1]))
        while got := sockets.receive(self._gsmp):
            segment = sockets.after_ip(got[0][sockets.ETHERNET_BYTES :])
            self._segments.append((self._convert(got[1]), segment[4 * (segment[12] >> 4) :]))

    def finish(self) -> Capture:
        self._iperf.stop()
        self.drain()
        if missed := netns.missed_frames(self._data):
            raise RunError(
                f"the capture missed {missed} packets, which would pass for gaps; raise time_scale"
            )
        return Capture(self._times, self._segments, self._iperf.intervals())

    def judge(self, fidelity: Fidelity) -> None:
        """A switching is timed only as finely as the packets around it are spaced."""
        if self._switching.protocol == "udp" and len(self._times) > 1:
            interval_s = 8 * self._switching.size_bytes / self._switching.rate_bps
            gaps = (after - before for before, after in pairwise(self._times))
            lit_s = sum(gap for gap in gaps if gap < _DARK_INTERVALS * interval_s)
            fidelity.judge_sender(0, len(self._times), lit_s / interval_s)
