"""Sends each of a scenario's flows: UDP from the wire's thread or from iperf3, and TCP from the kernel."""

import socket
from functools import partial

from routebed.testbed import core
from routebed.testbed.meter import Meter
from routebed.testbed.meter.tcp import TcpLog
from routebed.testbed.mininet.fidelity import Fidelity
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.network.wire import SINK_PORT
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.iperf_versions import pacing_fault
from routebed.testbed.mininet.sandbox.loop import Loop
from routebed.testbed.mininet.sandbox.worker import Worker
from routebed.testbed.mininet.traffic.iperf import Iperf
from routebed.testbed.mininet.traffic.tcp.driver import serve_tcp
from routebed.testbed.scenario import Scenario


class Senders:
    """Make it before the network, since it may fork."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._tracked = scenario, not scenario.control.switches_circuits
        self._flows = core.flows(scenario.flows, scenario.duration_s)
        self._iperfs: list[Iperf] = []
        self._raw_sockets, self._sinks = list[socket.socket](), list[socket.socket]()
        self._tcp: Worker | None = None
        self._tcp_log: TcpLog | None = None
        if scenario.has_tcp:
            obituary = "the sender of the TCP flows {}"
            self._tcp = Worker("tcp-flows", obituary, partial(serve_tcp, scenario), scenario.time_scale)

    def attach(self, network: Network) -> None:
        """Return once every flow can start at a moment's notice."""
        self._network, flows = network, self._scenario.flows
        for index, (flow, built_in) in enumerate(zip(flows, self._flows, strict=True)):
            if flow.tool != "iperf3" or built_in.stop_s == built_in.start_s:
                continue
            if fault := pacing_fault():
                network.notes.append(f"{fault}, so the built-in sender sent its UDP flows")
            else:
                self._iperfs.append(Iperf(network, index, len(self._iperfs), flow))
                built_in.stop_s = built_in.start_s  # The wire then only tracks the flow.
        for host in network.hosts if flows else ():
            with netns.enter(host.pid):
                self._raw_sockets.append(socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW))
                self._sinks.append(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            netns.deepen(self._raw_sockets[-1], socket.SO_SNDBUF)
            # The sink is never read. Without it the host would answer each packet with an ICMP error.
            self._sinks[-1].bind(("", SINK_PORT))
        for iperf in self._iperfs:
            iperf.prepare()
        if self._tcp:
            self._tcp.call(
                "attach", {end: network.host_at(end).pid for f in flows for end in (f.source, f.destination)}
            )

    def begin(self, loop: Loop, origin_s: float) -> None:
        self._network.wire.begin(loop.to_real(origin_s), self._flows, self._raw_sockets, self._tracked)
        if self._tcp:
            self._tcp.call("begin", loop.to_real(origin_s))
        for iperf in self._iperfs:
            loop.timers.set(origin_s + iperf.flow.start_s, iperf.start)
            loop.timers.set(origin_s + iperf.flow.end_s(self._scenario.duration_s), iperf.stop)

    def check(self) -> None:
        if self._tcp:
            self._tcp.check()

    def have_ended(self) -> bool:
        """After the duration: whether TCP's transfers have finished, or have had their time."""
        self._tcp_log = self._tcp_log or (self._tcp.call("finish") if self._tcp else None)
        return bool(self._tcp_log or not self._tcp)

    def finish(self, fidelity: Fidelity, meter: Meter) -> None:
        wire = self._network.wire
        for iperf in self._iperfs if self._tracked else ():
            span_s = iperf.flow.end_s(self._scenario.duration_s) - iperf.flow.start_s
            fidelity.judge_sender(
                iperf.index, wire.sent(iperf.index), span_s / self._flows[iperf.index].interval_s
            )
        wire.finish()
        meter.take(wire.log())
        if self.have_ended() and self._tcp_log:
            meter.take_tcp(self._tcp_log)
            fidelity.judge_tcp(self._tcp_log.lags_s, self._tcp_log.completions_s())
