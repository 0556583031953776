"""One qdisc that routebed stands in for.

In the kernel's tree it is an HTB qdisc that limits nothing, so its handle, its children and its place are
real. A filter on that qdisc diverts the frames that need the wire.
"""

from __future__ import annotations

import contextlib
import socket
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from routebed.testbed.core import ffi
from routebed.testbed.mininet.sandbox import bpf, netns
from routebed.testbed.mininet.script.tc import messages
from routebed.testbed.mininet.script.tc.kind import Kind
from routebed.testbed.mininet.script.tc.lanes import Lane, Lanes
from routebed.testbed.mininet.script.tc.messages import UPSERT, Request, UnsupportedError
from routebed.testbed.mininet.script.tc.namespace import Namespace
from routebed.testbed.mininet.script.tc.netem import ALWAYS
from routebed.testbed.mininet.script.tc.schedulers import Prio

_ETHERNET, _LOOPBACK = 1, 772
_RETURNED = 0x72 << 24
"""Frames that come back from the wire have a mark: this, their interface's index, and their qdisc's depth."""
_ROOMY_PACKETS = 1 << 20


@dataclass(frozen=True)
class Place:
    """What surrounds a qdisc in its tree. `htb_class` is the nearest one above it that chooses a child."""

    depth: int
    htb_class: int
    has_child: bool
    inner: StandIn | None


@dataclass(eq=False)
class StandIn:
    namespace: Namespace
    lanes: Lanes
    ifindex: int
    handle: int
    kind: Kind
    leaf: int = 0
    """The handle of the pfifo that holds its frames while it has no child, or 0."""
    child_parent: int = 0
    """The class that its child was added to. Linux takes any minor number there, and shows it again."""
    class_options: dict[int, bytes] = field(default_factory=dict)
    lane: Lane | None = None
    diverts_all: bool = False
    has_classes: bool = False

    def counters(self) -> Any:
        return (
            self.lanes.wire.qdisc_counters(self.lane.number) if self.lane else ffi.new("rb_qdisc_counters *")
        )

    def release(self) -> None:
        if self.lane:
            self.lanes.wire.set_qdisc(self.lane.number, None)
            self.namespace.spare_lanes.append(self.lane)
            self.lane = None

    def set_bands(self, prio: Prio) -> None:
        for band in range(prio.bands):
            self._set_class(band + 1, messages.htb_class(priority=band))
        program = prio.program(self.handle, reads_tos=not self.namespace.has_switches)
        self._set_filter(messages.bpf_filter(program))

    def arrange(self, place: Place, free_handle: int) -> None:
        """Bring the kernel's part and the wire's part into line with the options and the place."""
        loss = self.kind.plain_loss(is_paced=place.depth > 0 or place.has_child)
        settings = {"flows": 1, "quantum": 1 << 20} | self.kind.settings()
        if not self.has_classes:
            self._set_class(1, messages.htb_class())
            self.has_classes = True
        if not place.has_child:
            limit = _ROOMY_PACKETS if loss is None else settings.get("limit_packets", _ROOMY_PACKETS)
            self.leaf = self.leaf or free_handle
            pfifo = messages.of_kind("pfifo", messages.u32(limit))
            self._ask(messages.NEW_QDISC, self.leaf, self.handle | 1, pfifo)
        self.diverts_all = loss is None
        if loss is None:
            self._configure(settings, place)
            self._divert(place, [])
        elif loss:
            # Only the frames that are to be lost are diverted. The rest keep holding their sender back.
            self._configure({"flows": 1, "quantum": 1 << 20, "netem": {"loss": (ALWAYS, 0)}}, place)
            self._divert(place, [bpf.load(bpf.RANDOM), (bpf.IF_ABOVE, 0, 1, loss), bpf.give(0)])
        elif self.lane:
            with contextlib.suppress(FileNotFoundError):
                self._set_filter(None)

    def _mark(self, place: Place) -> int:
        return _RETURNED | (self.ifindex & 0xFFFF) << 8 | place.depth

    def _divert(self, place: Place, exempt: list[bpf.Step]) -> None:
        """Divert all frames but the `exempt`, and those that come back from here or from further down."""
        assert self.lane
        mark = self._mark(place)
        returned = [bpf.load(bpf.MARK), (bpf.IF_AT_LEAST, 0, 2, mark), (bpf.IF_ABOVE, 1, 0, mark | 0xFF)]
        program = [*returned, bpf.give(0), *exempt, bpf.give(messages.MATCH)]
        self._set_filter(messages.bpf_filter(program, messages.redirection(self.lane.ifindex)))

    def _configure(self, settings: dict[str, Any], place: Place) -> None:
        self.lane = self.lane or self._take_lane()
        outlet, inner = self.lane.outlet, place.inner
        outlet.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, self._mark(place))
        # HTB takes a priority that names one of its classes in place of asking its filters again.
        outlet.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, messages.u32(place.htb_class))
        own = {"fd": outlet.fileno(), "ifindex": self.ifindex, "has_child": place.has_child}
        own["inner"] = inner.lane.number if inner and inner.lane and inner.diverts_all else -1
        self.lanes.wire.set_qdisc(self.lane.number, settings | own)

    def _take_lane(self) -> Lane:
        namespace = self.namespace
        hardware = namespace.hardware_of(self.ifindex)
        if hardware not in (_ETHERNET, _LOOPBACK) or namespace.driver_of(self.ifindex) == "ifb":
            raise UnsupportedError(f"{self.kind.name} on an ifb or on a tunnel without Ethernet")
        if hardware == _LOOPBACK:  # Its frames come back without their routes, and would pass for spoofed.
            with netns.enter(namespace.path):
                for setting in "route_localnet", "accept_local":
                    Path("/proc/sys/net/ipv4/conf/lo", setting).write_text("1")
        return namespace.spare_lanes.pop() if namespace.spare_lanes else self.lanes.open(namespace.path)

    def _set_class(self, minor: int, attributes: dict[int, bytes]) -> None:
        self._ask(messages.NEW_CLASS, self.handle | minor, self.handle, attributes)

    def _set_filter(self, attributes: dict[int, bytes] | None) -> None:
        self.namespace.ask(messages.own_filter(self.ifindex, self.handle, attributes))

    def _ask(self, action: int, handle: int, parent: int, attributes: dict[int, bytes]) -> None:
        self.namespace.ask(Request(action, self.ifindex, handle, parent, attributes, UPSERT))
