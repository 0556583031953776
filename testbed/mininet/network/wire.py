"""The wire (`core/wire/wire.h`) from Python: the link back end, and the observer of every run."""

from __future__ import annotations

import mmap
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
from routebed.testbed.scenario import Follow, Setup
from routebed.topologies.model import Shape, Topology

FIRST_FLOW_PORT = 10_000
"""Flow i has this port plus i: as its source port for UDP, and as its destination port for TCP."""
SINK_PORT = 9
"""Where built-in flows go: the discard service."""


class Levels:
    """Queue lengths on their way from the links to the controller. Make it before forking the controller.

    The controller sets `watch[channel]` to the length from which it wants to hear of changes, and calls
    `read` when the descriptor `reader` is ready. Native switches send the changes with their other mail, and
    keep an rb_queue for each channel in `queues`. They add to `host_bytes`, if there are `counting_nodes`.
    """

    def __init__(self, channels: int, counting_nodes: int = 0) -> None:
        self.host_bytes = ffi.NULL
        if counting_nodes:
            self.host_bytes = ffi.from_buffer("uint64_t[]", mmap.mmap(-1, 8 * counting_nodes**2))
        self.watch = memoryview(mmap.mmap(-1, 4 * max(channels, 1))).cast("i")
        self.queues = ffi.from_buffer("rb_queue[]", mmap.mmap(-1, ffi.sizeof("rb_queue") * max(channels, 1)))
        self.reader, self.writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)

    def read(self) -> Iterator[tuple[float, int, int]]:
        """The changes that are waiting, each as its monotonic time, its channel and the new length."""
        records = ffi.from_buffer("rb_level[]", os.read(self.reader, 4096 * ffi.sizeof("rb_level")))
        for level in records:
            yield level.real_s, level.channel, level.packets


def _known_addresses(topology: Topology) -> Any:
    """An rb_address for each node and each host."""
    found = {ip: (ip, node, -1, 0) for ip, node in nodes_by_address(topology).items()}
    for index, host in enumerate(topology.all_hosts):
        ip, mac = int(IPv4Address(host.ip)), int(host.mac.replace(":", ""), 16)
        found[ip] = ip, host.switch, len(topology.channels) + 2 * index + 1, mac
    return ffi.new("rb_address[]", list(found.values()))


class Wire:
    """Carries every link of the calling namespace, or with `tap` only watches them.

    `foreign` says that a Ryu app controls the switches. `mail` leads to an algorithm's controller.
    """

    def __init__(
        self,
        setup: Setup,
        channels: int,
        levels: Levels,
        *,
        tap: bool,
        foreign: bool = False,
        mail: socket.socket | None = None,
    ) -> None:
        topology = setup.topology
        self.levels = levels
        self._tracing = threading.Lock()
        self._channels = channels
        self._addresses = [int(IPv4Address(host.ip)) for host in topology.all_hosts]
        hosts = [node for host in topology.all_hosts for node in (host.switch, -1)]
        self._heads = ffi.new("int32_t[]", [port.neighbour for port in topology.channels] + hosts)
        self._watch = ffi.from_buffer("int32_t[]", levels.watch)
        self._known = _known_addresses(topology)
        config = {
            "channels": channels,
            "link_channels": len(topology.channels),
            "nodes": len(topology.nodes),
            "hosts": len(topology.all_hosts),
            "first_host": topology.first_host,
            "first_ifindex": FIRST_IFINDEX,
            "heads": self._heads,
            "watch": self._watch,
            "level_fd": levels.writer,
            "control_port": frames.CONTROL_PORT,
            "first_flow_port": FIRST_FLOW_PORT,
            "sink_port": SINK_PORT,
            "ttl": initial_ttl(topology),
            "state_mask": frames.STATE_MASK,
            "discard_address": frames.DISCARD,
            "seed": setup.seed % 2**64,
            "time_scale": setup.time_scale,
            "control_scale": setup.control_scale,
            "tap": tap,
            "plain_ethernet": foreign,
            "controller_fd": mail.fileno() if mail else -1,
            "addresses": self._known,
            "address_count": len(self._known),
        }
        if setup.switches == "native":
            config |= {
                "native": True,
                "traceable": setup.is_live,
                "queues": levels.queues,
                "host_bytes": levels.host_bytes,
                "mark_shift": frames.STATE_MASK.bit_length(),
                "state_address": frames.destination_field(0),
                "switch_address": frames.source_field(),
            }
        # Unlike a plain argument, this sets the fields that are left out to 0.
        self._wire = lib.rb_wire_new(ffi.new("rb_wire_config *", config)[0])
        if self._wire == ffi.NULL:
            raise RunError(f"the wire could not open its packet socket: {os.strerror(ffi.errno)}")

    def shape(self, channel: int, shape: Shape) -> None:
        lib.rb_wire_shape(self._wire, channel, core.shape(shape))

    def follow(self, event: Follow) -> None:
        lib.rb_wire_follow(self._wire, event.channel, event.times_s, len(event.times_s), event.at_s)

    def set_up(self, link: int, up: bool) -> None:
        lib.rb_wire_set_up(self._wire, link, up)

    def counters(self) -> Any:
        counters = ffi.new("rb_counters[]", self._channels)
        lib.rb_wire_counters(self._wire, counters)
        return counters

    def stamp(self, tags: Sequence[int]) -> None:
        lib.rb_wire_stamp(self._wire, [frames.source_field(tag=tag) for tag in tags], len(tags))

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

    def begin(
        self, origin_s: float, flows: Any, senders: Sequence[socket.socket], track: bool = True
    ) -> None:
        """Send the built-in `flows` and `track` them all, from time 0 at the monotonic time `origin_s`."""
        descriptors = [sender.fileno() for sender in senders]
        lib.rb_wire_begin(self._wire, origin_s, flows, len(flows), descriptors, self._addresses, track)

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
