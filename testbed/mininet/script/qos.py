"""Makes Open vSwitch's queues and ingress filters act in its userspace datapath.

Open vSwitch builds the queues in the kernel either way. But only the kernel's datapath tells them which frame
is whose, and only it comes after a port's ingress filters, such as a policer.
"""

import contextlib
import itertools
import socket
import threading
import time
from collections.abc import Callable
from pathlib import Path

from routebed.basics.errors import RunError
from routebed.testbed.mininet.sandbox import bpf, netlink, netns
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.testbed.mininet.script.datapath_flows import Queued, read_queued
from routebed.testbed.mininet.script.tc import messages
from routebed.testbed.mininet.script.tc.messages import INGRESS, Request, UnsupportedError
from routebed.testbed.mininet.switches.ovs_daemons import userspace_datapath

_QDISC = 1 << 16
"""Open vSwitch makes queue n the class 1:n+1."""
_POLL_S, _POLL_SHARE = 0.005, 0.1
_AT_INGRESS = (0xFFFF0000, 0xFFFFFFF2)
"""A filter's parent, as tc writes `parent ffff:` and `ingress`."""


def _make_macvlan(name: str, port: str) -> None:
    """The macvlan gets all that the port receives. It sends nothing, and the sandbox's IP ignores it."""
    try:
        command(["ip", "link", "add", "link", port, "name", name, "type", "macvlan", "mode", "passthru"])
    except RunError:
        raise UnsupportedError("an ingress filter on a switch's port, which needs macvlan") from None
    Path(f"/proc/sys/net/ipv4/conf/{name}/rp_filter").write_text("1")
    netns.stop_ipv6(name)
    command(["ip", "link", "set", "dev", name, "arp", "off", "promisc", "on", "up"])


class Qos:
    """`call` gives a command to the ovs-vswitchd whose process is `pid`."""

    def __init__(self, pid: int, call: Callable[..., str]) -> None:
        self._pid, self._call = pid, call
        self._thread = threading.Thread(target=self._follow_flows, daemon=True)
        self._filters: dict[Queued, int] = {}
        self._handles = itertools.count(1)
        self._is_stale = threading.Event()
        self._filtered: set[int] = set()

    def change(self, request: Request, asker: int, carry_out: Callable[[Request], None]) -> None:
        """Carry out the request of the process `asker` about an interface that may be a switch's port."""
        if asker == self._pid and request.parent == INGRESS and request.ifindex in self._filtered:
            # Open vSwitch deletes the ingress qdisc of a port that changes, as when it gets a macvlan.
            if request.action == messages.DELETE_QDISC:
                return
            self._filtered.remove(request.ifindex)  # Its own policer takes the place of the script's filters.
            with contextlib.suppress(OSError):
                carry_out(Request(messages.DELETE_QDISC, request.ifindex, 0, INGRESS))
        carry_out(request)
        self._is_stale.set()  # The change may have taken our filters with it.
        is_queue = request.action == messages.NEW_CLASS and _QDISC + 1 < request.handle < 2 * _QDISC
        if is_queue and not self._thread.ident:
            self._thread.start()
        if request.action == messages.NEW_FILTER and request.parent in _AT_INGRESS:
            self._hear_after_ingress(request.ifindex)
            if asker != self._pid:
                self._filtered.add(request.ifindex)

    def _hear_after_ingress(self, ifindex: int) -> None:
        """A packet socket hears a port's frames before its ingress filters do, and a macvlan's after them."""
        port, name = socket.if_indextoname(ifindex), f"rbi{ifindex}"
        for copy in netns.deepen_packet_sockets(self._pid):
            with copy:
                if copy.getsockname()[0] == port:
                    if not Path("/sys/class/net", name).exists():
                        _make_macvlan(name, port)
                    copy.bind((name, netns.ETH_P_ALL))

    def _follow_flows(self) -> None:
        """Give each flow that has a queue a filter that leads to the queue's class."""
        handle, are_exact, last = netlink.open_socket(), False, ""
        datapath = userspace_datapath()
        while True:
            began_s = time.monotonic()
            with contextlib.suppress(RunError):  # There is no datapath while there is no switch.
                dump = self._call("dpctl/dump-flows", "--names", f"{datapath}@ovs-{datapath}")
                if "skb_priority" in dump and not are_exact:
                    self._call("upcall/disable-megaflows")
                    are_exact = True
                elif dump != last or self._is_stale.is_set():
                    self._set_filters(handle, set(read_queued(last := dump)))
            time.sleep(max(_POLL_S, (time.monotonic() - began_s) / _POLL_SHARE))

    def _set_filters(self, handle: socket.socket, wanted: set[Queued]) -> None:
        was_stale = self._is_stale.is_set()
        self._is_stale.clear()
        for flow in self._filters.keys() - wanted:
            self._set_filter(handle, flow, self._filters.pop(flow), None)
        for flow in wanted if was_stale else wanted - self._filters.keys():
            program = [*bpf.if_fields(dict(flow.fields), _QDISC + flow.queue + 1), bpf.give(0)]
            number = self._filters.setdefault(flow, next(self._handles))
            self._set_filter(handle, flow, number, messages.bpf_filter(program))

    @staticmethod
    def _set_filter(
        handle: socket.socket, flow: Queued, number: int, body: netlink.Attributes | None
    ) -> None:
        with contextlib.suppress(OSError):  # As in Linux, a queue means nothing on a port that has none.
            messages.own_filter(socket.if_nametoindex(flow.port), _QDISC, body, number).send(handle)
