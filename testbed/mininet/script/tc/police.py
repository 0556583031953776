"""Stands in for the action `police`: an ifb whose token bucket has room for only one waiting frame."""

from __future__ import annotations

import contextlib
import itertools
import socket
import struct
from dataclasses import replace

from routebed.basics.errors import RunError
from routebed.testbed.mininet.sandbox import bpf, netlink, netns
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.testbed.mininet.script.tc import messages
from routebed.testbed.mininet.script.tc.messages import OPTIONS, Request, UnsupportedError
from routebed.testbed.mininet.script.tc.namespace import Namespace

_PLACES = {"u32": (7, 6), "basic": (3, 4), "matchall": (2, 0)}
"""Each classifier's attributes for a list of actions, and for a policer alone."""
_BASIC_CONDITIONS = 2
_POLICER = struct.Struct("4xi4xI4x8xI8xI")  # of tc_police: the action, the burst, the rate and the peak rate
_DROP, _FRAMING_BYTES = 2, 18
_serials = itertools.count()


class Policers:
    """One interface's policers. `ifbs` gives the filters' parent for each ifb's index."""

    def __init__(self, namespace: Namespace, ifindex: int) -> None:
        self._namespace, self._ifindex = namespace, ifindex
        self.ifbs: dict[int, int] = {}

    def translate(self, request: Request) -> Request:
        """A filter that polices becomes one that redirects to a new ifb. Others stay as they are."""
        if request.action != messages.NEW_FILTER or request.kind not in _PLACES:
            return request
        options = netlink.unpack(request.options)
        listed, alone = _PLACES[request.kind]
        actions = [netlink.unpack(each) for each in netlink.unpack(options.pop(listed, b"")).values()]
        is_police = [each[messages.KIND].rstrip(b"\0") for each in actions] == [b"police"]
        policer = actions[0][OPTIONS] if is_police else options.pop(alone, b"")
        if not policer or (request.kind == "basic" and _BASIC_CONDITIONS in options):
            return request
        redirection = messages.redirection(ifb := self._make_ifb(netlink.unpack(policer)))
        self.ifbs[ifb] = request.parent
        if request.kind == "u32":
            return replace(request, attributes=messages.of_kind("u32", options | {listed: redirection}))
        return replace(request, attributes=messages.bpf_filter([bpf.give(messages.MATCH)], redirection))

    def delete_unused(self) -> None:
        """Delete the ifbs to which no filter leads any more."""
        for ifb, parent in list(self.ifbs.items()):
            filters = Request(messages.GET_FILTER, self._ifindex, 0, parent, flags=netlink.DUMP)
            target = messages.redirection(ifb)[-8:]
            if not any(target in each.options for each in self._namespace.ask(filters)):
                del self.ifbs[ifb]
                with contextlib.suppress(RunError):
                    command(["ip", "link", "del", self._namespace.name_of(ifb)], inside=self._namespace.path)

    def _make_ifb(self, policer: netlink.Attributes) -> int:
        action, burst, rate, peak_rate = _POLICER.unpack_from(policer[1])
        if action != _DROP or peak_rate or not rate:
            raise UnsupportedError("a policer that does anything but `drop` what exceeds one `rate`")
        name = f"rbp{next(_serials)}"
        try:
            command(["ip", "link", "add", name, "up", "type", "ifb"], inside=self._namespace.path)
        except RunError:
            raise UnsupportedError("`police`, whose stand-in needs the kernel's ifb") from None
        with netns.enter(self._namespace.path):
            ifb = socket.if_nametoindex(name)
        limit = self._namespace.mtu_of(self._ifindex) + _FRAMING_BYTES
        bucket = messages.rate_spec(rate) + bytes(12) + struct.pack("3I", limit, burst, 0)
        tbf = messages.of_kind("tbf", {1: bucket})
        self._namespace.ask(Request(messages.NEW_QDISC, ifb, 0, messages.ROOT, tbf, messages.UPSERT))
        return ifb
