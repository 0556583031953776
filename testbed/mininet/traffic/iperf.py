"""iperf3 as the sender of a UDP flow. It starts early, on its side cable, so that its flow begins on time."""

import signal
import subprocess

from routebed.basics.errors import RunError
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.network.wire import FIRST_FLOW_PORT
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.iperf_versions import patience_options
from routebed.testbed.mininet.traffic.side_cable import CLIENT, SERVER, SideCable, has_socket
from routebed.testbed.scenario import Flow

_FIRST_SERVER_PORT = 2000
_LEAST_PACE_US, _MOST_PACE_US = 50, 1000


class Iperf:
    """The client and server of flow `index`, which is the `serial`-th of the run to use iperf3."""

    def __init__(self, network: Network, index: int, serial: int, flow: Flow) -> None:
        self.index, self.flow = index, flow
        self._daemons, self._rate_bps = network.daemons, flow.rate_bps / network.scenario.time_scale
        self._hosts = network.host_at(flow.source), network.host_at(flow.destination)
        self._names = f"flow{index}-iperf3-client", f"flow{index}-iperf3-server"
        self._ports = FIRST_FLOW_PORT + index, _FIRST_SERVER_PORT + serial
        self._cable = SideCable(self._hosts, serial, "udp", *self._ports)
        self._run(SERVER, "--server", "--one-off", *patience_options())

    def prepare(self) -> None:
        """Return once the flow can start at a moment's notice."""
        self._await_socket(SERVER, "tcp")
        # By default iperf3 sends one burst a millisecond, which would overflow a short queue.
        pace_us = min(max(8e6 * self.flow.size_bytes / self._rate_bps, _LEAST_PACE_US), _MOST_PACE_US)
        ends = "--client", self._cable.addresses[SERVER], "--cport", self._ports[CLIENT], "--time", 0
        pace = "--bitrate", max(round(self._rate_bps), 1), "--pacing-timer", round(pace_us)
        self._client = self._run(CLIENT, *ends, *pace, "--udp", "--length", self.flow.size_bytes)
        self._await_socket(CLIENT, "udp")
        with netns.enter(self._hosts[CLIENT].pid):
            self._router = subprocess.Popen(["ip", "-batch", "-"], stdin=subprocess.PIPE, bufsize=0)

    def start(self, now: float) -> None:
        assert self._router.stdin
        self._router.stdin.write(f"{self._cable.network_rule(CLIENT)}\n".encode())

    def stop(self, now: float) -> None:
        self._daemons.check()
        # The client is paused, not ended. Its end would close the server, whose host would then answer
        # the packets still in flight with ICMP errors.
        self._client.send_signal(signal.SIGSTOP)
        self._router.communicate()
        if self._router.returncode:
            raise RunError(f"`ip rule` failed, so flow {self.index} never entered the network")

    def _run(self, side: int, *options: object) -> subprocess.Popen[bytes]:
        words = "iperf3", "--version4", "--port", self._ports[SERVER], "--interval", 0, *options
        return self._daemons.start(self._names[side], [*map(str, words)], inside=self._hosts[side].pid)

    def _await_socket(self, side: int, protocol: str) -> None:
        self._daemons.wait_for(
            lambda: has_socket(self._hosts[side].pid, protocol, self._ports[side]), self._names[side]
        )
