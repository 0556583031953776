"""The wire (`core/wire/wire.h`) from Python: the link back end, and the observer of every run."""

from __future__ import annotations

import os
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

from routebed.basics.errors import RunError
from routebed.controllers.openflow import frames
from routebed.controllers.openflow.addresses import nodes_by_address
from routebed.controllers.ttl import initial_ttl
from routebed.testbed import core
from routebed.testbed.core import ffi, lib
from routebed.testbed.mininet.network.links import FIRST_IFINDEX
from routebed.testbed.mininet.network.southbound import Southbound
from routebed.testbed.scenario import Follow, Scenario
from routebed.topologies.graph import Graph
from routebed.topologies.model import Shape

FIRST_FLOW_PORT = 10_000
"""Flow i has this port plus i: as its source port for UDP, and as its destination port for TCP."""
SINK_PORT = 9
"""Where built-in flows go: the discard service."""


class Wire:
    """Carries every link of the calling namespace, or with the setting `tap` only watches them.

    `settings` are further fields of its rb_wire_config. `heads` is as in that.
    """

    def __init__(self, scenario: Scenario, graph: Graph, southbound: Southbound, **settings: Any) -> None:
        self.southbound, self._graph, topology = southbound, graph, graph.topology
        self.heads = ffi.new("int32_t[]", graph.heads())
        self._tracing = threading.Lock()
        self._watch = ffi.from_buffer("int32_t[]", southbound.watch)
        self._addresses: dict[int, Any] = {}
        config = {
            "channels": len(self.heads),
            "link_channels": 2 * graph.first_access,
            "nodes": len(topology.nodes),
            "hosts": graph.first_control - graph.first_access,
            "first_host": topology.first_host,
            "first_ifindex": FIRST_IFINDEX,
            "heads": self.heads,
            "watch": self._watch,
            "level_fd": southbound.writer,
            "control_port": frames.CONTROL_PORT,
            "first_flow_port": FIRST_FLOW_PORT,
            "sink_port": SINK_PORT,
            "ttl": initial_ttl(topology),
            "state_mask": frames.STATE_MASK,
            "discard_address": frames.DISCARD,
            "seed": scenario.seed % 2**64,
            "time_scale": scenario.time_scale,
            "control_scale": scenario.control_scale,
            "plain_ethernet": scenario.control.plain_ethernet,
            "controller_fd": southbound.wire_end.fileno(),
            "host_bytes": southbound.host_bytes,
            **settings,
        }
        # Unlike a plain argument, this sets the fields that are left out to 0.
        self._wire = lib.rb_wire_new(ffi.new("rb_wire_config *", config)[0])
        if self._wire == ffi.NULL:
            raise RunError(f"the wire could not open its packet socket: {os.strerror(ffi.errno)}")

    def add(self, channels: Sequence[int]) -> None:
        graph = self._graph
        self.heads[0 : len(self.heads)] = graph.heads()
        found = {ip: (ip, node, -1, 0) for ip, node in nodes_by_address(graph.topology).items()}
        for index, host in enumerate(graph.topology.all_hosts):
            ip, mac = int(IPv4Address(host.ip)), int(host.mac.replace(":", ""), 16)
            found[ip] = ip, host.switch, graph.uplink(index) + 1, mac
        for ip in found.keys() - self._addresses.keys():
            self._addresses[ip] = ffi.new("rb_address *", found[ip])
            lib.rb_wire_add_address(self._wire, self._addresses[ip])

    def shape(self, channel: int, shape: Shape) -> None:
        lib.rb_wire_shape(self._wire, channel, core.shape(shape))

    def follow(self, event: Follow) -> None:
        lib.rb_wire_follow(self._wire, event.channel, event.times_s, len(event.times_s), event.at_s)

    def set_up(self, link: int, up: bool) -> None:
        lib.rb_wire_set_up(self._wire, link, up)

    def counters(self) -> Any:
        counters = ffi.new("rb_counters[]", len(self.heads))
        lib.rb_wire_counters(self._wire, counters)
        return counters

    def stamp(self, tags: Sequence[int]) -> None:
        lib.rb_wire_stamp(self._wire, [frames.source_field(tag=tag) for tag in tags], len(tags))

    def set_qdisc(self, number: int, settings: dict[str, Any] | None) -> None:
        """Make or change a qdisc, given the fields of its rb_qdisc_settings. None removes it."""
        given = ffi.new("rb_qdisc_settings *", settings) if settings else ffi.NULL
        lib.rb_wire_set_qdisc(self._wire, number, given)

    def qdisc_counters(self, number: int) -> Any:
        """An rb_qdisc_counters."""
        return lib.rb_wire_qdisc_counters(self._wire, number)

    def capture(self, link: int, path: Path) -> None:
        """Write the frames that come out of either end of a link to a pcap file."""
        if not lib.rb_wire_capture(self._wire, link, bytes(path)):
            raise RunError(f"{path}: {os.strerror(ffi.errno)}; the capture cannot be written")

    def end_capture(self, link: int) -> None:
        if not lib.rb_wire_capture(self._wire, link, ffi.NULL):
            raise RunError(f"a capture is cut short: {os.strerror(ffi.errno)}")

    @contextmanager
    def trace(self, token: bytes) -> Iterator[int]:
        """A descriptor on which native switches write an rb_sighting for each step of a marked packet."""
        reader, writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        with self._tracing:
            lib.rb_wire_trace(self._wire, token, writer)
            try:
                yield reader
            finally:
                lib.rb_wire_trace(self._wire, token, -1)
                os.close(reader)
                os.close(writer)

    def begin(self, origin_s: float, flows: Any, senders: Sequence[socket.socket], track: bool) -> None:
        """Send the built-in `flows` and `track` them all, from time 0 at the monotonic time `origin_s`."""
        descriptors = [sender.fileno() for sender in senders]
        addresses = [int(IPv4Address(host.ip)) for host in self._graph.topology.all_hosts]
        lib.rb_wire_begin(self._wire, origin_s, flows, len(flows), descriptors, addresses, track)

    def give_up(self, channel: int, before_real_s: float) -> None:
        """As a tap: count as dropped the packets that entered a channel before that monotonic time."""
        lib.rb_wire_give_up(self._wire, channel, before_real_s)

    def finish(self) -> None:
        lib.rb_wire_finish(self._wire)

    def log(self) -> Any:
        """An rb_log of the packets that have finished. The wire owns it."""
        return lib.rb_wire_collect(self._wire)

    def sent(self, flow: int) -> int:
        return int(lib.rb_wire_sent(self._wire, flow))

    def stats(self) -> Any:
        """An rb_wire_stats."""
        return lib.rb_wire_read_stats(self._wire)

    def close(self) -> None:
        lib.rb_wire_free(self._wire)
        self._wire = ffi.NULL
