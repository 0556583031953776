"""The controller's end of Open vSwitch: the OpenFlow adapter, joined to the switches and the links."""

from __future__ import annotations

import contextlib
import socket
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from routebed.controllers.api import Counters
from routebed.controllers.openflow import messages
from routebed.controllers.openflow.adapter import Adapter
from routebed.controllers.openflow.connections import Connections, Statistics
from routebed.controllers.registry import AlgorithmSpec
from routebed.testbed.core import ffi, lib
from routebed.testbed.core.entries import Compiler
from routebed.testbed.counters import port_counters
from routebed.testbed.mininet.network.switch import dial
from routebed.testbed.mininet.network.wire import Levels
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.switches.link_counters import LinkCounters
from routebed.testbed.mininet.switches.southbound import encode_message
from routebed.testbed.scenario import Scenario, refuse_netem
from routebed.topologies.model import Topology


def _merge_counters(topology: Topology, time_s: float, switch: Statistics, links: dict[int, Any]) -> Counters:
    """A switch knows what it offered to a link, and what its hosts sent. Only the link knows its queue."""
    ports = {}
    for number, port in topology.ports[switch.node].items():
        packets, size_bytes = switch.ports[topology.real_ports[port.channel]]
        offered = size_bytes + packets * port.shape.overhead_bytes - links[number].spared_bytes
        ports[number] = replace(port_counters(links[number]), offered_bytes=max(offered, 0))
    others = (node for node in range(len(topology.nodes)) if node != switch.node)
    return Counters(
        switch.node, time_s, ports, {node: switch.flows[messages.COUNTING | node] for node in others}
    )


class OvsPlane:
    """Runs a scenario's algorithm against `switches`, each given as its name and its namespace's process.

    `mail` leads to the wire, if that stamps the frames.
    """

    message_lags_s: Sequence[float] = ()
    """A switch does not say when it handed a message over."""

    def __init__(
        self,
        scenario: Scenario,
        levels: Levels,
        switches: Sequence[tuple[str, int]],
        mail: socket.socket | None,
        counters: LinkCounters,
    ) -> None:
        assert isinstance(scenario.algorithm, AlgorithmSpec)
        self._levels, self._counters, self._scenario = levels, counters, scenario
        self._statistics = [deque[Statistics]() for _ in switches]
        self._connections = Connections.open({name: partial(dial, pid) for name, pid in switches})
        self._ports = []
        for name, pid in switches:
            with netns.enter(pid):
                netns.set_up(name, arp=False)
                self._ports.append(netns.packet_socket(name))
        self._adapter = adapter = Adapter(
            scenario.topology,
            scenario.algorithm,
            scenario.seed,
            self._connections,
            self._ports,
            levels.watch,
            scenario.is_live,
        )
        self.runtime, self.tags, self.queue_lags_s = adapter.runtime, adapter.tags, adapter.queue_lags_s
        self._mail = mail
        self._compiler = Compiler(scenario.topology)
        self._unsent = self._take_entries()
        if mail and self._unsent:  # The wire reads nothing until it has the tags, so this must not wait.
            with contextlib.suppress(BlockingIOError):
                self._unsent = self._unsent[mail.send(self._unsent, socket.MSG_DONTWAIT) :]

    def readers(self) -> dict[int, Callable[[float], None]]:
        return {
            self._connections.fileno(): self._adapter.on_switches,
            self._counters.fileno(): self._take_counters,
            self._levels.reader: self._read_levels,
            **{port.fileno(): partial(self._adapter.on_frames, node=n) for n, port in enumerate(self._ports)},
        }

    def flush(self) -> None:
        messages, self._unsent = self._unsent + self._take_entries(), b""
        if messages and self._mail:
            self._mail.sendall(messages)
        self._adapter.flush()
        while self._adapter.statistics:
            found = self._adapter.statistics.pop(0)
            self._statistics[found.node].append(found)
            self._counters.ask(found.node)
        self._counters.flush()

    def _take_counters(self, now: float) -> None:
        read_s = time.monotonic()
        for node, _, links in self._counters.answers():
            found = self._statistics[node].popleft()
            time_s = now - (read_s - found.real_s) / self._scenario.time_scale
            self.runtime.counted(now, _merge_counters(self._scenario.topology, time_s, found, links))

    def _take_entries(self) -> bytes:
        """The messages that tell the wire of new entries."""
        entries, self._adapter.for_wire = self._adapter.for_wire, {}
        if not self._mail:
            if self.runtime.keeps_flowlets:
                raise refuse_netem("flowlets")
            return b""
        return b"".join(
            encode_message(
                lib.RB_SET_ENTRY, ffi.buffer(self._compiler.compile(node, entry))[:], node, 0, to, state
            )
            for (node, to, state), entry in entries.items()
        )

    def finish(self) -> int:
        self._adapter.sync()
        return self._adapter.unsent + sum(map(netns.missed_frames, self._ports))

    def _read_levels(self, now: float) -> None:
        latest: dict[int, tuple[int, float]] = {}
        for changed_at_s, channel, packets in self._levels.read():
            latest[channel] = packets, latest.get(channel, (0, changed_at_s))[1]
        for channel, (packets, changed_at_s) in latest.items():
            self._adapter.on_level(now, channel, packets, changed_at_s)
