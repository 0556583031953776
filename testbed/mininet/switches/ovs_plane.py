"""The controller's end of Open vSwitch: the OpenFlow adapter, joined to the switches and the links."""

import contextlib
import socket
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from routebed.controllers.api import Counters
from routebed.controllers.openflow import messages
from routebed.controllers.openflow.adapter import Adapter
from routebed.controllers.openflow.connections import Connections, Statistics
from routebed.controllers.openflow.tags import learn_tags
from routebed.controllers.timers import Callback, Timers
from routebed.testbed.counters import port_counters
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.switches.ovs_daemons import OPENFLOW_PORT, local_port
from routebed.testbed.mininet.switches.plane import AlgorithmPlane, merge_levels
from routebed.testbed.scenario import refuse_netem
from routebed.topologies.model import Topology


def open_connections(switches: Mapping[str, int]) -> Connections:
    """To the switches, each given as its name and its namespace's process."""
    return Connections.open(
        {name: partial(netns.connect, pid, OPENFLOW_PORT) for name, pid in switches.items()}
    )


class OvsPlane(AlgorithmPlane):
    """It has no `message_lags_s`, since a switch does not say when it handed a message over."""

    def connect(self, switches: dict[str, int], on_wire: bool) -> None:
        self._connections, self._on_wire, self._ports = open_connections(switches), on_wire, []
        for name, pid in switches.items():
            with netns.enter(pid):
                netns.set_up(name, arp=False)
                self._ports.append(netns.packet_socket(name))
        self.tags, self._unsent = learn_tags(self._connections, self._ports[0], local_port()), b""

    def start(self, topology: Topology, timers: Timers) -> None:
        super().start(topology, timers)
        self._statistics = [deque[Statistics]() for _ in topology.nodes]
        ends = self._connections, self._ports, local_port(), self.tags, self.southbound.watch
        self._adapter = Adapter(topology, self.spec, self.scenario.seed, timers, *ends, self.scenario.is_live)
        self.runtime, self.queue_lags_s = self._adapter.runtime, self._adapter.queue_lags_s
        self._take_entries()
        with contextlib.suppress(BlockingIOError):  # The wire reads nothing until it has the tags.
            self._unsent = self._unsent[
                self.southbound.controller_end.send(self._unsent, socket.MSG_DONTWAIT) :
            ]

    def forget(self) -> None:
        self._connections.reconnect()  # The switches then list their ports anew, and get all their rules.
        if self._on_wire:
            self._unsent += b"".join(self._encode_entry(*key, None) for key in self._adapter.at_wire)

    def on_port(self, now: float, node: int, port: int, up: bool) -> None:
        self._adapter.on_port(now, node, port, up)

    def readers(self) -> dict[Any, Callback]:
        frames = {port: partial(self._read_frames, node) for node, port in enumerate(self._ports)}
        others = {
            self._connections: lambda now: self._adapter.on_switches(now),
            self.southbound.reader: self._read_levels,
        }
        return {**super().readers(), **frames, **others}

    def flush(self) -> None:
        self._take_entries()
        if self._unsent:
            self.southbound.controller_end.sendall(self._unsent)
            self._unsent = b""
        self._adapter.flush()
        while self._adapter.statistics:
            found = self._adapter.statistics.pop(0)
            self._statistics[found.node].append(found)
            self.read_counters(found.node)
        super().flush()

    def finish(self) -> int:
        self._adapter.sync()
        return self._adapter.unsent + sum(map(netns.missed_frames, self._ports))

    def _on_counters(self, now: float, read_s: float, answers: Iterable[tuple[int, dict[int, Any]]]) -> None:
        """A switch knows what it offered to a link and what its hosts sent, but not the link's queue."""
        topology, found = self.topology, []
        for node, links in answers:
            switch, ports = self._statistics[node].popleft(), {}
            for number, port in topology.ports[node].items():
                packets, size_bytes = switch.ports[topology.real_ports[port.channel]]
                offered = size_bytes + packets * port.shape.overhead_bytes - links[number].spared_bytes
                ports[number] = replace(port_counters(links[number]), offered_bytes=max(offered, 0))
            sent = {
                to: switch.flows[messages.COUNTING | to] for to in range(len(topology.nodes)) if to != node
            }
            found.append(Counters(node, self._time_of(switch.real_s, now), ports, sent))
        for counters in found:
            self.runtime.counted(now, counters)

    def _take_entries(self) -> None:
        """Queue the messages that tell the wire of new entries."""
        entries, self._adapter.for_wire = self._adapter.for_wire, {}
        if self._on_wire:
            self._unsent += b"".join(self._encode_entry(*key, entry) for key, entry in entries.items())
        elif self.runtime.keeps_flowlets:
            raise refuse_netem("flowlets")

    def _read_frames(self, node: int, now: float) -> None:
        self._adapter.on_frames(now, node)

    def _read_levels(self, now: float) -> None:
        for level in merge_levels(self.southbound.read_levels()):
            self._adapter.on_level(now, *level)
