"""One iperf3 test between two hosts, which no loss on their path can abort."""

from __future__ import annotations

import itertools
import json
import re
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

from routebed.basics.errors import RunError
from routebed.testbed.mininet.live.jobs import Job
from routebed.testbed.mininet.readings import Iperf
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.iperf_versions import patience_options
from routebed.testbed.mininet.traffic.side_cable import CLIENT, SERVER, SideCable, has_socket

_IP_TRANSPARENT = 19
_TRAP_TABLES = 1 << 20
_PATIENCE_S = 15
_serials = itertools.count()


def _free_port(host: Any) -> int:
    with netns.enter(host.pid), socket.socket() as probe:
        probe.bind(("", 0))
        return int(probe.getsockname()[1])


def _await(ready: Callable[[], object], job: Job, what: str) -> None:
    deadline_s = time.monotonic() + _PATIENCE_S
    while not ready():
        if (done := job.wait(0.01)) and not ready():
            raise RunError(f"iperf3 failed: {(done.stderr or done.stdout).strip().splitlines()[0]}")
        if time.monotonic() > deadline_s:
            raise RunError(f"iperf3 could not {what} within {_PATIENCE_S} s")


class _SetUpPacket:
    """Catches the client's first UDP packet, and hands it on once the data would take the network."""

    def __init__(
        self, cable: SideCable, hosts: tuple[Any, Any], ports: tuple[int, int], stack: ExitStack
    ) -> None:
        self._cable, self._server_pid = cable, hosts[SERVER].pid
        self._ends = list(zip(cable.addresses, ports, strict=True))
        with netns.enter(hosts[CLIENT].pid):
            self._trap = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK))
        self._trap.bind(("", ports[SERVER]))
        here, there = cable.addresses
        table = f"table {_TRAP_TABLES + ports[CLIENT]}"
        self._undo = [
            f"rule del priority 5 ipproto udp sport {ports[CLIENT]} {table}",
            f"route flush {table}",
        ]
        cable.run(
            CLIENT, f"route add local {there} dev lo src {here} {table}", self._undo[0].replace("del", "add")
        )
        stack.callback(self._open_the_way)

    def _open_the_way(self) -> None:
        lines, self._undo = self._undo, []
        self._cable.run(CLIENT, *lines)

    def pass_on(self) -> bool:
        try:
            packet = self._trap.recv(64)
        except BlockingIOError:
            return False
        self._open_the_way()
        with netns.enter(self._server_pid), socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.setsockopt(socket.SOL_IP, _IP_TRANSPARENT, 1)  # to send in the client's name
            sender.bind(self._ends[CLIENT])
            sender.sendto(packet, self._ends[SERVER])
        return True


def run_iperf(
    hosts: tuple[Any, Any], udp: bool, seconds: int, options: Sequence[str], show: Callable[[str], object]
) -> Iperf:
    """`options` are further ones for the client, whose output goes to `show` as it comes."""
    ports = _free_port(hosts[CLIENT]), _free_port(hosts[SERVER])
    common = ["iperf3", "--version4", "--port", str(ports[SERVER])]
    with ExitStack() as stack:
        cable = SideCable(hosts, next(_serials), "udp" if udp else "tcp", *ports)
        stack.callback(cable.remove)
        cable.send_into_network(*([CLIENT] if udp else [CLIENT, SERVER]))
        first = _SetUpPacket(cable, hosts, ports, stack) if udp else None
        server = Job(hosts[SERVER], [*common, "--server", "--one-off", "--json", *patience_options()])
        stack.callback(server.stop)
        _await(lambda: has_socket(hosts[SERVER].pid, "tcp", ports[SERVER]), server, "listen")
        own = ["--client", cable.addresses[SERVER], "--cport", str(ports[CLIENT]), "--time", str(seconds)]
        client = Job(hosts[CLIENT], [*common, *own, "--forceflush", *["--udp"] * udp, *options])
        stack.callback(client.stop)
        if first:
            _await(first.pass_on, client, "start")
        _await(lambda: "connected to" in client.stdout, client, f"connect to {hosts[SERVER].name}")
        shown, deadline_s = 0, time.monotonic() + seconds + 4 * _PATIENCE_S
        while True:
            sent, text = client.wait(0.1), client.stdout
            show(text[shown:])
            shown = len(text)
            if sent or time.monotonic() > deadline_s:
                break
        if not (sent and sent.returncode == 0 and (received := server.wait(_PATIENCE_S))):
            raise RunError(f"iperf3 failed: {(sent.stderr.strip() if sent else '') or 'it did not end'}")
    return _read(json.JSONDecoder().raw_decode(received.stdout, received.stdout.index("{"))[0], text, udp)


def _read(report: dict[str, Any], output: str, udp: bool) -> Iperf:
    sums = [interval["sum"] for interval in report["intervals"]]
    throughput_bps = 8 * sum(each["bytes"] for each in sums) / sum(each["seconds"] for each in sums)
    if not udp:
        retransmits = re.search(r"(\d+)\s+sender", output)
        return Iperf(throughput_bps, None, None, int(retransmits[1]) if retransmits else None, output)
    # The receiver counts the gaps in what came, so where nothing did it reports no loss.
    if not (packets := sum(each["packets"] for each in sums)):
        return Iperf(0.0, 1.0, None, None, output)
    loss = sum(each["lost_packets"] for each in sums) / packets
    return Iperf(throughput_bps, loss, sums[-1]["jitter_ms"] / 1e3, None, output)
