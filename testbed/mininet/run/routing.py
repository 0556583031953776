"""Emulates a routing scenario. It runs inside a sandbox."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from routebed.controllers.runtime import Runtime
from routebed.controllers.ryu_apps import RyuApps
from routebed.testbed import core
from routebed.testbed.meter import Meter, sample_times
from routebed.testbed.mininet.control.algorithm import Controller, Report
from routebed.testbed.mininet.control.ryu import RyuMethod
from routebed.testbed.mininet.fidelity import Fidelity
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.run.host_sockets import HostSockets
from routebed.testbed.mininet.traffic.iperf import Iperf, iperf_sends
from routebed.testbed.mininet.traffic.tcp import TcpFlows
from routebed.testbed.scenario import Progress, Result, Scenario, StopController

_LEAD_S = 0.1
_TICK_S = 0.2


def run(scenario: Scenario, folder: Path, progress: Progress) -> Result:
    tcp = TcpFlows(scenario) if scenario.has_tcp else None
    if isinstance(scenario.algorithm, RyuApps):
        method = RyuMethod(scenario, scenario.algorithm, folder)
        with Network(scenario, folder, arp=True) as network:
            method.attach(network)
            return method.review(Run(scenario, network, method, tcp, progress).play())
    controller = Controller(scenario)
    with Network(scenario, folder, levels=controller.levels, mail=controller.mail) as network:
        controller.attach(network)
        return Run(scenario, network, controller, tcp, progress).play()


def _shares(runtime: Runtime, destinations: set[int]) -> list[tuple[int, int, int, int]]:
    return [share for share in runtime.shares() if share[1] in destinations]


class Run:
    """One scenario's traffic, events and measurements, on a network that is under control."""

    def __init__(
        self,
        scenario: Scenario,
        network: Network,
        controller: Controller | RyuMethod,
        tcp: TcpFlows | None,
        progress: Progress,
    ) -> None:
        self._scenario = scenario
        self._network = network
        self._controller = controller
        self._tcp = tcp
        self._progress = progress
        self._meter = Meter(scenario)
        self._report: Report | None = None
        self._shares: list[tuple[int, int, int, int]] = []
        self._flows = core.flows(scenario.flows, scenario.duration_s)
        self._iperfs: list[Iperf] = []
        self._spans: list[tuple[float, float]] = []
        for index, (flow, sent) in enumerate(zip(scenario.flows, self._flows, strict=True)):
            stop_s = flow.end_s(scenario.duration_s)
            if flow.protocol == "udp" and flow.start_s < stop_s and iperf_sends(flow, network):
                self._iperfs.append(Iperf(network, index, len(self._iperfs), flow, scenario.bin_s))
                self._spans.append((flow.start_s, stop_s))
                sent.stop_s = sent.start_s  # so that the wire only tracks this flow, and iperf3 sends it
        self._sockets = HostSockets(network)
        for iperf in self._iperfs:
            iperf.prepare()
        if tcp:
            tcp.attach(network)

    def play(self) -> Result:
        wire, fidelity = self._network.wire, Fidelity(self._network)
        self._origin_s = self._ticked_s = time.monotonic() + _LEAD_S
        wire.begin(self._origin_s, self._flows, self._sockets.senders)
        if self._tcp:
            self._tcp.begin(self._origin_s)
        self._controller.begin(self._origin_s)
        lags_s = []
        for at_s, step in self._agenda():
            lags_s.append(self._wait_until(at_s))
            step()
        report = self._drain()
        fidelity.judge_network(report.lost_messages)
        fidelity.judge_schedule(
            "timer_lag", "controller lag: 5% of the algorithm's timers", report.timer_lags_s
        )
        fidelity.judge_schedule("event_lag", "late events: 5% of the events and samples", lags_s)
        fidelity.judge_schedule("message_lag", "controller lag: 5% of the messages", report.message_lags_s)
        fidelity.judge_queue_lag(report.queue_lags_s, report.watches_queues)
        fidelity.judge_misrouting(sum(map(wire.sent, range(len(self._flows)))))
        fidelity.judge_stall(report.stall_s)
        for iperf, (start_s, stop_s) in zip(self._iperfs, self._spans, strict=True):
            expected = (stop_s - start_s) / self._flows[iperf.index].interval_s
            fidelity.judge_sender(iperf.index, wire.sent(iperf.index), expected)
        wire.finish()
        self._meter.take(wire.log())
        if self._tcp and (log := self._tcp.poll()):
            self._meter.take_tcp(log)
            fidelity.judge_tcp(log.lags_s, log.completions_s())
        tables = self._meter.tables(report.counters)
        self._progress(1.0)
        return fidelity.result(tables, self._meter.notes())

    def _agenda(self) -> list[tuple[float, Callable[[], object]]]:
        scenario = self._scenario
        agenda: list[tuple[float, Callable[[], object]]]
        agenda = [(at_s, partial(self._sample, at_s)) for at_s in sample_times(scenario)]
        for event in scenario.events:
            if isinstance(event, StopController):
                agenda.append((event.at_s, self._stop_controller))
            else:
                agenda.append((event.at_s, partial(self._network.apply, event)))
        for iperf, (start_s, stop_s) in zip(self._iperfs, self._spans, strict=True):
            agenda += [(start_s, iperf.start), (stop_s, iperf.stop)]
        return sorted((item for item in agenda if item[0] <= scenario.duration_s), key=lambda item: item[0])

    def _wait_until(self, at_s: float) -> float:
        """Sleep until an experiment time, and return how many real seconds late it woke.

        Meanwhile it calls `_tick`, but puts that off while the time is near.
        """
        due_s = self._origin_s + at_s * self._scenario.time_scale
        while True:
            now_s = time.monotonic()
            if now_s - self._ticked_s > (_TICK_S if due_s - now_s > 0.02 else 5 * _TICK_S):
                self._tick()
            elif now_s >= due_s:
                return now_s - due_s
            else:
                time.sleep(min(due_s - now_s, _TICK_S))

    def _tick(self) -> None:
        if not self._report:
            self._controller.check()
        if self._tcp:
            self._tcp.poll()
        self._network.daemons.check()
        self._meter.take(self._network.wire.log())
        self._ticked_s = time.monotonic()
        self._progress(min(self._now_s() / self._scenario.duration_s, 0.99))

    def _now_s(self) -> float:
        return (time.monotonic() - self._origin_s) / self._scenario.time_scale

    def _sample(self, at_s: float) -> None:
        counters = self._network.links.counters()
        self._read_shares()
        self._meter.sample(at_s, counters, self._shares)

    def _read_shares(self) -> None:
        if (
            "weights" in self._scenario.record
            and not self._report
            and isinstance(self._controller, Controller)
        ):
            self._shares = self._controller.query(_shares, self._scenario.destinations)

    def _stop_controller(self) -> Report:
        self._read_shares()
        self._report = self._report or self._controller.stop()
        return self._report

    def _drain(self) -> Report:
        """Let the last packets arrive. The controller stays on meanwhile, since they may need it."""
        end_s = self._scenario.duration_s + self._scenario.drain_s
        while True:
            time.sleep(0.02)
            self._tick()
            if self._tcp and not self._tcp.poll():
                continue
            if not self._network.wire.stats().in_flight or self._now_s() > end_s:
                return self._stop_controller()
