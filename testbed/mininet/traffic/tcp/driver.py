"""Opens, feeds and samples the connections of a scenario's TCP flows."""

from __future__ import annotations

import errno
import math
import socket
from bisect import bisect_right
from functools import partial
from random import Random
from select import EPOLLIN

from routebed.basics.errors import RunError
from routebed.testbed.meter import sample_times
from routebed.testbed.meter.tcp import FlowLog, Outcome, TcpLog
from routebed.testbed.mininet.network.wire import FIRST_FLOW_PORT
from routebed.testbed.mininet.traffic.tcp.connection import Connection
from routebed.testbed.mininet.traffic.tcp.events import Events
from routebed.testbed.mininet.traffic.tcp.sockets import Host
from routebed.testbed.scenario import MAX_FLOWS, Scenario

_SOURCE_PORTS = range(FIRST_FLOW_PORT + MAX_FLOWS, 1 << 16)
_SAMPLE_S = 0.02
_SAMPLE_S_PER_CONNECTION = 2e-4
"""With many connections samples are rarer, so that they take little of the time."""
_RETRY_S = 1.0
_LEAST_PACE_S = 0.001


class _Source:
    """One flow's connections."""

    def __init__(
        self, scenario: Scenario, index: int, hosts: tuple[Host, Host], events: Events, log: FlowLog
    ) -> None:
        self._flow = flow = scenario.flows[index]
        self._host, self._events, self._log = hosts[0], events, log
        self._address = scenario.topology.host_at(flow.destination).ip, FIRST_FLOW_PORT + index
        self._spans = list(flow.spans(scenario.duration_s))
        self._end_s = flow.end_s(scenario.duration_s)
        # The kernel's own choice of ports would not follow the seed, and per-flow splits hash on them.
        self._turn = Random(f"{scenario.seed} {index}").randrange(len(_SOURCE_PORTS))
        self.open: dict[int, Connection] = {}
        """By source port."""
        self._spare: tuple[int, socket.socket] | None = self._new_sender()
        """The next socket is made early, so that the transfers of an incast begin close together."""
        self._listener = hosts[1].listen(flow, self._address[1])
        events.watch(self._listener, EPOLLIN, self._accept)
        if flow.transfers is None and self._spans:
            events.at(flow.start_s, self._start_lasting)
            events.at(self._end_s, self.stop)
        elif flow.transfers:
            events.at(flow.transfers[0].at_s, self._start_transfer)

    def stop(self) -> None:
        while self.open:
            self._close(next(iter(self.open)))

    def sample(self) -> None:
        windows = [window for each in self.open.values() if (window := each.sample()) is not None]
        if self.open:
            self._log.current().last_window_bytes = sum(windows) // len(windows) if windows else None

    def _new_sender(self) -> tuple[int, socket.socket]:
        self._turn += 1
        port = _SOURCE_PORTS[self._turn % len(_SOURCE_PORTS)]
        return port, self._host.sender(self._flow, port)

    def _make_spare(self) -> None:
        self._spare = self._spare or self._new_sender()

    def _connect(self, size_bytes: float) -> int | None:
        """The new connection's source port, or None if the host has no way out."""
        for _ in _SOURCE_PORTS:
            port, sender = self._spare or self._new_sender()
            self._spare = None
            if port in self.open:
                sender.close()
                continue
            if (error := self._host.connect(sender, self._address, self._flow.ecn)) == errno.EINPROGRESS:
                ending = partial(self._on_end, port)
                self.open[port] = Connection(self._events, self._log, sender, size_bytes, self._feed, ending)
                return port
            sender.close()
            if error != errno.EADDRNOTAVAIL:
                return None
        raise RunError(f"a flow has {len(_SOURCE_PORTS):,} transfers under way at once; lower its load")

    def _accept(self) -> None:
        try:
            receiver, (_, port) = self._listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        if port in self.open:
            self.open[port].accept(receiver)
        else:
            receiver.close()

    def _start_lasting(self) -> None:
        if self._events.now() < self._end_s and self._connect(math.inf) is None:
            self._events.at(self._events.now() + _RETRY_S, self._start_lasting)

    def _start_transfer(self) -> None:
        transfers, outcomes = self._flow.transfers or (), self._log.outcomes
        outcomes.append(outcome := Outcome())
        if (port := self._connect(transfers[len(outcomes) - 1].size_bytes)) is not None:
            self.open[port].outcome = outcome
        if len(outcomes) < len(transfers):
            self._events.at(transfers[len(outcomes)].at_s, self._start_transfer)
            self._events.when_idle(self._make_spare)

    def _feed(self, connection: Connection) -> None:
        if self._flow.transfers is None and self._flow.rate_bps:
            self._pace(connection, self._events.now(), self._flow.size_bytes)
        else:
            connection.allow()

    def _pace(self, connection: Connection, time_s: float, owed_bytes: float) -> None:
        """Write whole segments at the flow's rate. What the network does not take in time is sent later."""
        if connection.has_ended or time_s >= self._end_s:
            return
        _, until_s, rate_bps = self._spans[bisect_right(self._spans, (time_s, math.inf)) - 1]
        size_bytes = self._flow.size_bytes
        if due_bytes := int(owed_bytes / size_bytes + 1e-6) * size_bytes:
            connection.allow(due_bytes)
        owed_bytes -= due_bytes
        if rate_bps:
            until_s = min(until_s, time_s + max(8 * (size_bytes - owed_bytes) / rate_bps, _LEAST_PACE_S))
        owed_bytes += rate_bps * (until_s - time_s) / 8
        self._events.at(until_s, partial(self._pace, connection, until_s, owed_bytes))

    def _on_end(self, port: int) -> None:
        self._close(port)
        if self._flow.transfers is None:
            self._events.at(self._events.now() + _RETRY_S, self._start_lasting)

    def _close(self, port: int) -> None:
        connection, now = self.open.pop(port), self._events.now()
        connection.stop()
        if outcome := connection.outcome:
            outcome.received_bytes, outcome.retransmits = connection.received_bytes, connection.retransmits
            if connection.received_bytes >= connection.size_bytes:
                outcome.completion_s = now - connection.began_s


class Driver:
    """`pids` has a process in each host's namespace."""

    def __init__(self, scenario: Scenario, pids: list[int]) -> None:
        self._scenario = scenario
        self._events = events = Events(scenario.time_scale)
        self._log = TcpLog()
        self._edges_s = sample_times(scenario)
        for (
            edge_s
        ) in self._edges_s:  # These come first, so that a flow's last sample is taken before it stops.
            events.at(edge_s, self._end_slot)
        events.at(0, self._sample_often)
        flows = {index: flow for index, flow in enumerate(scenario.flows) if flow.protocol == "tcp"}
        ends = {end for flow in flows.values() for end in (flow.source, flow.destination)}
        hosts = {end: Host(pids[end - scenario.topology.first_host]) for end in ends}
        self._sources = [
            _Source(
                scenario, index, (hosts[flow.source], hosts[flow.destination]), events, self._log.add(index)
            )
            for index, flow in flows.items()
        ]

    def run(self, origin_s: float) -> TcpLog:
        events, limit_s = self._events, self._scenario.duration_s + self._scenario.drain_s
        events.origin_s = origin_s
        while self._log.slot < len(self._edges_s):
            events.turn()
        while events.now() < limit_s and any(source.open for source in self._sources):
            events.turn()
        for source in self._sources:
            source.stop()
        self._log.lags_s = events.lags_s
        return self._log

    def _end_slot(self) -> None:
        for source in self._sources:
            source.sample()
        self._log.slot += 1

    def _sample_often(self) -> None:
        busy = [source for source in self._sources if source.open]
        for source in busy:
            source.sample()
        count = len(self._sources) / 20 + sum(len(source.open) for source in busy)
        pause_s = max(_SAMPLE_S, _SAMPLE_S_PER_CONNECTION * count) / self._scenario.time_scale
        self._events.at(self._events.now() + pause_s, self._sample_often)
