"""Opens, feeds and samples the connections of a scenario's TCP flows."""

from __future__ import annotations

import errno
import gc
import math
import resource
import socket
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from random import Random

from routebed.basics.errors import RunError
from routebed.testbed.meter import sample_times
from routebed.testbed.meter.tcp import FlowLog, Outcome, TcpLog
from routebed.testbed.mininet.network.wire import FIRST_FLOW_PORT
from routebed.testbed.mininet.sandbox.loop import Loop
from routebed.testbed.mininet.traffic.tcp.connection import Connection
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
        self, scenario: Scenario, index: int, hosts: tuple[Host, Host], loop: Loop, log: FlowLog
    ) -> None:
        self._flow = flow = scenario.flows[index]
        self._host, self._loop, self._log = hosts[0], loop, log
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
        loop.watch(self._listener, self._accept)
        if flow.transfers is None and self._spans:
            loop.timers.set(flow.start_s, self._start_lasting)
            loop.timers.set(self._end_s, self.stop)
        elif flow.transfers:
            loop.timers.set(flow.transfers[0].at_s, self._start_transfer)

    def stop(self, now: float = 0) -> None:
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
                self.open[port] = Connection(self._loop, self._log, sender, size_bytes, self._feed, ending)
                return port
            sender.close()
            if error != errno.EADDRNOTAVAIL:
                return None
        raise RunError(f"a flow has {len(_SOURCE_PORTS):,} transfers under way at once; lower its load")

    def _accept(self, now: float) -> None:
        try:
            receiver, (_, port) = self._listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        if port in self.open:
            self.open[port].accept(receiver)
        else:
            receiver.close()

    def _start_lasting(self, now: float) -> None:
        if now < self._end_s and self._connect(math.inf) is None:
            self._loop.timers.set(self._loop.now() + _RETRY_S, self._start_lasting)

    def _start_transfer(self, now: float) -> None:
        transfers, outcomes = self._flow.transfers or (), self._log.outcomes
        outcomes.append(outcome := Outcome())
        if (port := self._connect(transfers[len(outcomes) - 1].size_bytes)) is not None:
            self.open[port].outcome = outcome
        if len(outcomes) < len(transfers):
            self._loop.timers.set(transfers[len(outcomes)].at_s, self._start_transfer)
            self._loop.chores.append(self._make_spare)

    def _feed(self, connection: Connection) -> None:
        if self._flow.transfers is None and self._flow.rate_bps:
            self._pace(connection, self._loop.now(), self._flow.size_bytes)
        else:
            connection.allow()

    def _pace(self, connection: Connection, time_s: float, owed_bytes: float, now: float = 0) -> None:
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
        self._loop.timers.set(until_s, partial(self._pace, connection, until_s, owed_bytes))

    def _on_end(self, port: int) -> None:
        self._close(port)
        if self._flow.transfers is None:
            self._loop.timers.set(self._loop.now() + _RETRY_S, self._start_lasting)

    def _close(self, port: int) -> None:
        connection, now = self.open.pop(port), self._loop.now()
        connection.stop()
        if outcome := connection.outcome:
            outcome.received_bytes, outcome.retransmits = connection.received_bytes, connection.retransmits
            if connection.received_bytes >= connection.size_bytes:
                outcome.completion_s = now - connection.began_s


class Driver:
    def __init__(self, scenario: Scenario, loop: Loop) -> None:
        self._scenario, self._loop = scenario, loop
        self._log, self._edges_s = TcpLog(lags_s=loop.record_lags()), sample_times(scenario)

    def attach(self, pids: dict[int, int]) -> None:
        """Return once every receiver listens. `pids` has a process in the namespace of each flow's ends."""
        scenario, loop = self._scenario, self._loop
        # These timers are set first, so that a flow's last sample is taken before it stops.
        for edge_s in self._edges_s:
            loop.timers.set(edge_s, self._end_slot)
        loop.timers.set(0, self._sample_often)
        flows = {index: flow for index, flow in enumerate(scenario.flows) if flow.protocol == "tcp"}
        hosts = {
            end: Host(pids[end]) for end in {end for f in flows.values() for end in (f.source, f.destination)}
        }
        self._sources = [
            _Source(
                scenario, index, (hosts[flow.source], hosts[flow.destination]), loop, self._log.add(index)
            )
            for index, flow in flows.items()
        ]
        for source in self._sources:
            loop.timers.set(scenario.duration_s + scenario.drain_s, source.stop)
        gc.freeze()  # A search of all that the fork copied would stall the flows.

    def begin(self, zero_s: float) -> None:
        self._loop.zero_s = zero_s

    def finish(self) -> TcpLog | None:
        """The measurements, once the duration is over and no transfer is under way."""
        going = self._log.slot < len(self._edges_s) or any(source.open for source in self._sources)
        return None if going else self._log

    def _end_slot(self, now: float) -> None:
        for source in self._sources:
            source.sample()
        self._log.slot += 1

    def _sample_often(self, now: float) -> None:
        busy = [source for source in self._sources if source.open]
        for source in busy:
            source.sample()
        count = len(self._sources) / 20 + sum(len(source.open) for source in busy)
        pause_s = max(_SAMPLE_S, _SAMPLE_S_PER_CONNECTION * count) / self._scenario.time_scale
        self._loop.timers.set(self._loop.now() + pause_s, self._sample_often)


@contextmanager
def serve_tcp(scenario: Scenario, loop: Loop) -> Iterator[Driver]:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    try:
        yield Driver(scenario, loop)
    except OSError as error:
        remedy = "lower the load, so that fewer connections are open at once, or raise `ulimit -n`"
        raise RunError(f"the TCP flows ran out of a resource ({error.strerror}); {remedy}") from None
