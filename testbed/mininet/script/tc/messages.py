"""Netlink's messages about qdiscs, classes and filters, and those that routebed makes for itself."""

from __future__ import annotations

import math
import socket
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field

from routebed.testbed.mininet.sandbox import bpf, netlink

NEW_QDISC, DELETE_QDISC, GET_QDISC = 36, 37, 38
NEW_CLASS, DELETE_CLASS, GET_CLASS = 40, 41, 42
NEW_FILTER, DELETE_FILTER, GET_FILTER = 44, 45, 46
KIND, OPTIONS, STATS, XSTATS, STATS2 = 1, 2, 3, 4, 7
ROOT, INGRESS, MAJOR = 0xFFFFFFFF, 0xFFFFFFF1, 0xFFFF0000
TICK_S = 64e-9
UPSERT = netlink.CREATE | netlink.REPLACE
OWN_PREFERENCE = 0xFFFF
"""The preference of routebed's own filters. They come after a script's, and are not shown to it."""
MATCH = 0xFFFFFFFF
"""What a filter's program gives to take its action. Any other answer but 0 is a class."""
_HEAD = struct.Struct("4xiIII")
_EVERY_PROTOCOL = socket.htons(3)


class UnsupportedError(Exception):
    """Linux would do what is asked, but neither this kernel nor the wire can."""


@dataclass
class Request:
    """A request, or the kernel's description of what exists."""

    action: int
    ifindex: int = 0
    handle: int = 0
    parent: int = 0
    attributes: netlink.Attributes = field(default_factory=dict)
    flags: int = 0
    info: int = 0

    @classmethod
    def read(cls, message: netlink.Message) -> Request:
        ifindex, handle, parent, info = _HEAD.unpack_from(message.body.ljust(_HEAD.size, b"\0"))
        attributes = netlink.unpack(message.body[_HEAD.size :])
        return cls(message.kind, ifindex, handle, parent, attributes, message.flags, info)

    @property
    def kind(self) -> str:
        return self.attributes.get(KIND, b"").rstrip(b"\0").decode(errors="replace")

    @property
    def options(self) -> bytes:
        return self.attributes.get(OPTIONS, b"")

    @property
    def is_dump(self) -> bool:
        return self.action in (GET_QDISC, GET_CLASS, GET_FILTER) and bool(self.flags & netlink.DUMP)

    @property
    def limit_bps(self) -> float:
        """The ceiling of an HTB class or the rate of a TBF that this sets, or else infinity."""
        offset = {(NEW_CLASS, "htb"): 20, (NEW_QDISC, "tbf"): 8}.get((self.action, self.kind))
        return (
            8 * int(struct.unpack_from("I", netlink.unpack(self.options)[1], offset)[0])
            if offset
            else math.inf
        )

    def message(self) -> netlink.Message:
        head = _HEAD.pack(self.ifindex, self.handle, self.parent, self.info)
        return netlink.Message(self.action, self.flags, head + netlink.pack(self.attributes))

    def send(self, handle: socket.socket) -> list[Request]:
        """Ask the kernel. A dump of every interface's qdiscs is cut down to this one's."""
        answers = netlink.ask(handle, *self.message()[:3])
        own = struct.pack("i", self.ifindex)
        return [Request.read(each) for each in answers if not self.ifindex or each.body[4:8] == own]


def u32(value: int) -> bytes:
    return struct.pack("I", value)


def of_kind(kind: str, options: bytes | netlink.Attributes) -> netlink.Attributes:
    return {
        KIND: f"{kind}\0".encode(),
        OPTIONS: options if isinstance(options, bytes) else netlink.pack(options),
    }


def rate_spec(bytes_per_s: int) -> bytes:
    """A tc_ratespec for Ethernet, which needs no table of sending times."""
    return struct.pack("xB6xI", 1, min(bytes_per_s, 2**32 - 1))


def htb(default_minor: int) -> netlink.Attributes:
    version, rate_to_quantum = 3, 10
    return of_kind("htb", {2: struct.pack("3I8x", version, rate_to_quantum, default_minor)})


def htb_class(rate: int = 1 << 40, ceiling: int = 1 << 40, priority: int = 0) -> netlink.Attributes:
    """Rates are in bytes a second, and by default limit nothing. A burst is a frame, or 0.1 ms."""
    bursts = [min(int(max(1600 / each, 1e-4) / TICK_S), 2**32 - 1) for each in (rate, ceiling)]
    quantum = min(max(rate // 100, 1514), 200_000)
    settings = rate_spec(rate) + rate_spec(ceiling) + struct.pack("5I", *bursts, quantum, 0, priority)
    return of_kind("htb", {1: settings, 6: struct.pack("Q", rate), 7: struct.pack("Q", ceiling)})


def redirection(ifindex: int) -> bytes:
    """A list of actions that takes a frame away, and sends it out of another interface."""
    stolen, to_egress = 4, 1
    mirred = of_kind("mirred", {2: struct.pack("8xi8xiI", stolen, to_egress, ifindex)})
    return netlink.pack({1: netlink.pack(mirred)})


def bpf_filter(steps: Sequence[bpf.Step], actions: bytes = b"") -> netlink.Attributes:
    options = {4: struct.pack("H", len(steps)), 5: bpf.assemble(steps)}
    return of_kind("bpf", options | {1: actions} if actions else options)


def own_filter(ifindex: int, qdisc: int, attributes: netlink.Attributes | None, handle: int = 1) -> Request:
    """Sets one of routebed's own filters or, with no attributes, deletes it."""
    action, flags = (NEW_FILTER, UPSERT) if attributes else (DELETE_FILTER, 0)
    info = OWN_PREFERENCE << 16 | _EVERY_PROTOCOL
    return Request(action, ifindex, handle, qdisc, attributes or {}, flags, info)
