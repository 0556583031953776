"""Makes Open vSwitch's queues and ingress policing act in its userspace datapath.

Open vSwitch builds the queues in the kernel either way. But only the kernel's datapath tells them which frame
is whose, and only it comes after the policer.
"""

import contextlib
import itertools
import socket
import threading
import time
from collections.abc import Callable

from routebed.basics.errors import RunError
from routebed.testbed.mininet.sandbox import bpf, netlink, netns
from routebed.testbed.mininet.script.datapath_flows import Queued, read_queued
from routebed.testbed.mininet.script.tc import messages
from routebed.testbed.mininet.script.tc.messages import Request
from routebed.testbed.mininet.switches.ovs_daemons import userspace_datapath

_QDISC = 1 << 16
"""Open vSwitch makes queue n the class 1:n+1."""
_POLL_S, _POLL_SHARE = 0.005, 0.1
_SO_DETACH_FILTER = 27


class Qos:
    """`call` gives a command to the ovs-vswitchd whose process is `pid`."""

    def __init__(self, pid: int, call: Callable[..., str]) -> None:
        self._pid, self._call = pid, call
        self._thread = threading.Thread(target=self._follow_flows, daemon=True)
        self._filters: dict[Queued, int] = {}
        self._handles = itertools.count(1)
        self._is_stale = threading.Event()
        self._heard_at: dict[str, str] = {}

    def on_change(self, request: Request) -> None:
        """Something has changed a switch port's tree, and may have taken our filters with it."""
        self._is_stale.set()
        is_queue = request.action == messages.NEW_CLASS and _QDISC + 1 < request.handle < 2 * _QDISC
        if is_queue and not self._thread.ident:
            self._thread.start()

    def on_policed(self, port: str, ifb: str) -> None:
        """Have the switch hear a port's frames as they leave its policer's ifb or, with none, at the port."""
        for copy in netns.deepen_packet_sockets(self._pid):
            with copy, contextlib.suppress(OSError):
                if copy.getsockname()[0] == self._heard_at.get(port, port):
                    copy.setsockopt(netns.SOL_PACKET, netns.PACKET_IGNORE_OUTGOING, not ifb)
                    copy.bind((ifb or port, netns.ETH_P_ALL))
                    # Open vSwitch's own filter passes only incoming frames.
                    copy.setsockopt(socket.SOL_SOCKET, _SO_DETACH_FILTER, 0)
        self._heard_at[port] = ifb or port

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
