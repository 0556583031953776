"""iperf3 as the sender of a UDP flow, or of the TCP flow over a lightpath.

A UDP sender starts early, on its side cable, which also lets its flow begin on time.
"""

from __future__ import annotations

import json
import signal
import subprocess
from typing import Any

from routebed.basics.errors import RunError
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.network.wire import FIRST_FLOW_PORT
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.daemons import Process
from routebed.testbed.mininet.sandbox.iperf_versions import pacing_fault, patience_options
from routebed.testbed.mininet.traffic.side_cable import CLIENT, SERVER, SideCable, has_socket
from routebed.testbed.scenario import Flow, Row

_IP = ["ip", "-batch", "-"]
_FIRST_SERVER_PORT = 2000
_TCP_SEGMENT_BYTES = (88, 1460)
_PACE_US = (50, 1000)
_INTERVAL_S = (0.1, 60.0)


def iperf_sends(flow: Flow, network: Network) -> bool:
    """Whether iperf3 is to send `flow`. Where it cannot pace, `network.notes` learns what does instead."""
    if flow.protocol == "udp" and (flow.tool != "iperf3" or flow.rate_bps <= 0):
        return False
    if not (flow.rate_bps and (fault := pacing_fault())):
        return True
    stand_in = "the kernel paced its TCP" if flow.protocol == "tcp" else "the built-in sender sent its UDP"
    network.notes.append(f"{fault}, so {stand_in} flows")
    return flow.protocol == "tcp"


class Iperf:
    """The client and server of flow `index`, which is the `serial`-th of the run to use iperf3."""

    def __init__(self, network: Network, index: int, serial: int, flow: Flow, bin_s: float) -> None:
        self.index = index
        self.flow = flow
        self._daemons = network.daemons
        self._scale = network.setup.time_scale
        first = network.topology.first_host
        hosts = network.hosts[flow.source - first], network.hosts[flow.destination - first]
        self._pids = hosts[0].pid, hosts[1].pid
        self._names = f"flow{index}-iperf3-client", f"flow{index}-iperf3-server"
        self._client_port, self._server_port = FIRST_FLOW_PORT + index, _FIRST_SERVER_PORT + serial
        self._ended: list[Process] = []
        self._common = ["iperf3", "--version4", "--port", str(self._server_port)]
        if flow.protocol == "tcp":
            self._common += ["--json", "--interval", str(_clamp(bin_s * self._scale, _INTERVAL_S))]
        else:
            self._common += ["--interval", "0"]
        self._cable = SideCable(hosts, serial, flow.protocol, self._client_port, self._server_port)
        server = [*self._common, "--server", "--one-off", *patience_options()]
        self._daemons.start(self._names[1], server, inside=self._pids[1])

    def prepare(self) -> None:
        """Return once the flow can start at a moment's notice."""
        self._await_socket(1, "tcp", self._server_port)
        if self.flow.protocol == "udp":
            # By default iperf3 sends one burst a millisecond, which would overflow a short queue.
            pace_us = _clamp(8e6 * self.flow.size_bytes / self.flow.rate_bps * self._scale, _PACE_US)
            self._start_client(
                "--udp", "--length", str(self.flow.size_bytes), "--pacing-timer", f"{pace_us:.0f}"
            )
            self._await_socket(0, "udp", self._client_port)
            with netns.enter(self._pids[0]):
                self._router = subprocess.Popen(_IP, stdin=subprocess.PIPE, bufsize=0)
        else:
            self._cable.send_into_network(SERVER, CLIENT)

    def start(self) -> None:
        if self.flow.protocol == "udp":
            assert self._router.stdin
            self._router.stdin.write(f"{self._cable.network_rule(CLIENT)}\n".encode())
            return
        segment = str(int(_clamp(self.flow.size_bytes, _TCP_SEGMENT_BYTES)))
        # Hosts differ in their default congestion control, and results should not.
        self._start_client(
            "--congestion",
            "cubic",
            "--set-mss",
            segment,
            *(["--length", segment] if self.flow.rate_bps else []),
        )

    def stop(self) -> None:
        self._daemons.check()
        if self.flow.protocol == "udp":
            # The client is paused, not ended. Its end would close the server, whose host would then answer
            # the packets still in flight with ICMP errors.
            self._client.send_signal(signal.SIGSTOP)
            self._router.communicate()
            if self._router.returncode:
                raise RunError(f"`ip rule` failed, so flow {self.index} never entered the network")
        else:
            self._ended = [self._daemons.release(name) for name in self._names]
            self._client.terminate()

    def intervals(self) -> list[Row]:
        """A stopped TCP flow's rows of the `tcp` table."""
        if not self._ended:
            return []
        sent, received = map(self._read_intervals, self._names, self._ended)
        return [
            {
                "flow": self.index,
                "time_s": round(self.flow.start_s + round(sender["start"], 2) / self._scale, 6),
                "throughput_bps": receiver["bits_per_second"] * self._scale,
                "retransmits": sender.get("retransmits"),
                "window_bytes": sender.get("snd_cwnd"),
            }
            for sender, receiver in zip(sent, received, strict=False)
            # The stop cuts the last interval short, and a sliver of one says nothing about a rate.
            if min(sender["seconds"], receiver["seconds"]) > sent[0]["seconds"] / 2
        ]

    def _read_intervals(self, name: str, process: Process) -> list[dict[str, Any]]:
        try:
            process.wait(30)
            text = self._daemons.log(name).read_text()
            report, _ = json.JSONDecoder().raw_decode(text, text.index("{"))
        except (subprocess.TimeoutExpired, ValueError):
            raise RunError(f"{name} gave no result; see {self._daemons.log(name)}") from None
        if not report.get("intervals"):
            raise RunError(f"{name} measured nothing: {report.get('error', 'it has no intervals')}")
        streams = [interval["streams"][0] for interval in report["intervals"]]
        # A server whose client is stopped reports its last interval twice.
        return list({stream["start"]: stream for stream in streams}.values())

    def _start_client(self, *options: str) -> None:
        server = self._cable.addresses[SERVER]
        rate = str(max(round(self.flow.rate_bps / self._scale), self.flow.rate_bps > 0))
        client = ["--client", server, "--cport", str(self._client_port), "--time", "0"]
        client += ["--fq-rate" if self.flow.rate_bps and pacing_fault() else "--bitrate", rate]
        arguments = [*self._common, *client, *options]
        self._client = self._daemons.start(self._names[0], arguments, inside=self._pids[0])

    def _await_socket(self, side: int, protocol: str, port: int) -> None:
        self._daemons.wait_for(lambda: has_socket(self._pids[side], protocol, port), self._names[side])


def _clamp(value: float, limits: tuple[float, float]) -> float:
    return min(max(value, limits[0]), limits[1])
