"""Answers, in the kernel's place, the requests about traffic control that `preload.c` brings.

So tc itself reads the script's words and prints the answers, and the kernel judges all that it can.
"""

from __future__ import annotations

import contextlib
import errno
import fcntl
import itertools
import math
import os
import socket
import struct
import threading
from collections.abc import Callable, Container
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol

from routebed.basics.errors import RunError
from routebed.testbed.mininet.sandbox import netlink, netns
from routebed.testbed.mininet.script.tc import messages
from routebed.testbed.mininet.script.tc.describing import describe
from routebed.testbed.mininet.script.tc.lanes import Lanes
from routebed.testbed.mininet.script.tc.messages import Request, UnsupportedError
from routebed.testbed.mininet.script.tc.namespace import Namespace
from routebed.testbed.mininet.script.tc.police import Policers
from routebed.testbed.mininet.script.tc.tree import Tree

_SIOCGSKNS = 0x894C
_QUESTIONS = (messages.GET_QDISC, messages.GET_CLASS, messages.GET_FILTER)
_LINUX_QDISCS = (
    "bfifo cake cbs choke clsact drr dualpi2 etf ets fq_pie gred hhf htb ingress mqprio multiq pfifo plug qfq"
    " sfb skbprio taprio tbf"
)
_LACKS = {
    "TC classifier not found": "the classifier {}",
    "Failed to load TC action module": "a filter's action",
}
_PATIENCE_S = 10


@dataclass
class _Interface:
    tree: Tree
    policers: Policers


class Ports(Protocol):
    """The switches' userspace datapath, through which every change in their namespace passes."""

    def change(self, request: Request, asker: int, carry_out: Callable[[Request], None]) -> None: ...


class Proxy:
    """It stands in for the `lacked` kinds of qdisc and, given `ports`, for the action `police`.

    `fail` is told of what cannot be honoured.
    """

    def __init__(
        self, path: Path, lacked: Container[str], fail: Callable[[str], None], ports: Ports | None
    ) -> None:
        self._lacked, self._fail, self._ports = lacked, fail, ports
        self.lanes, self.any_changed, self.lowest_limit_bps = Lanes(), False, math.inf
        self._namespaces: dict[int, Namespace] = {}
        self._interfaces: dict[Namespace, dict[int, _Interface]] = {}
        self._lock = threading.Lock()
        self._server = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._server.bind(str(path))
        self._server.listen()
        threading.Thread(target=self._serve, daemon=True).start()

    def prune(self) -> None:
        """Let go of the interfaces that are gone, and of the namespaces that then hold nothing of ours."""
        with self._lock:
            spare = []
            for key, namespace in list(self._namespaces.items()):
                interfaces = self._interfaces[namespace]
                for ifindex, each in list(interfaces.items()):
                    if not namespace.name_of(ifindex):
                        each.tree.release()
                        each.policers.delete_unused()
                    if not (each.tree.stand_ins or each.policers.ifbs):
                        del interfaces[ifindex]
                if not interfaces:
                    spare += namespace.spare_lanes
                    del self._interfaces[namespace]
                    self._namespaces.pop(key).close()
            if spare:
                self.lanes.close(spare)

    def _serve(self) -> None:
        while True:
            with self._server.accept()[0] as line, contextlib.suppress(OSError):  # The asker may have died.
                line.settimeout(_PATIENCE_S)
                data, descriptors, _, _ = socket.recv_fds(line, 1 << 20, 1)
                for descriptor in descriptors:
                    with socket.socket(fileno=descriptor) as asker, self._lock:
                        self._answer_all(data, asker, line)

    def _answer_all(self, data: bytes, asker: socket.socket, line: socket.socket) -> None:
        namespace, port = self._namespace_of(asker), asker.getsockname()[0]
        [pid] = struct.unpack("i", line.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 4))
        netns.deepen(asker, socket.SO_RCVBUF)
        for message in netlink.split(data):
            for answer in self._answer(namespace, message, pid):
                addressed = bytes(answer._replace(sequence=message.sequence, port=port))
                try:
                    namespace.socket.sendto(addressed, socket.MSG_DONTWAIT, (port, 0))
                except BlockingIOError:  # Let the asker begin to read.
                    line.shutdown(socket.SHUT_WR)
                    namespace.socket.sendto(addressed, (port, 0))

    def _namespace_of(self, asker: socket.socket) -> Namespace:
        descriptor = fcntl.ioctl(asker, _SIOCGSKNS)
        if (key := os.fstat(descriptor).st_ino) in self._namespaces:
            os.close(descriptor)
        else:
            self._namespaces[key] = Namespace(descriptor)
            self._interfaces[self._namespaces[key]] = {}
        return self._namespaces[key]

    def _answer(self, namespace: Namespace, message: netlink.Message, pid: int) -> list[netlink.Message]:
        request, found = Request.read(message), []
        try:
            if request.action in _QUESTIONS:
                found = self._describe(namespace, request)
            else:
                if self._ports and namespace.has_switches:
                    self._ports.change(request, pid, partial(self._change, namespace))
                else:
                    self._change(namespace, request)
                found = [request] if request.flags & netlink.ECHO else []
        except (UnsupportedError, RunError) as lack:
            self._fail_for(str(lack), namespace, request)
            return [netlink.acknowledge(message, OSError(errno.EOPNOTSUPP, "", f"routebed lacks {lack}"))]
        except OSError as error:
            if str(error.filename).startswith("Specified qdisc"):
                if request.kind in _LINUX_QDISCS.split() or request.kind in self._lacked:
                    kind = "htb" if request.kind in self._lacked else request.kind
                    self._fail_for(f"the qdisc {kind}", namespace, request)
            elif error.filename in _LACKS:
                kind = request.kind if request.action == messages.NEW_FILTER else "bpf"
                self._fail_for(_LACKS[error.filename].format(kind), namespace, request)
            return [netlink.acknowledge(message, error)]
        except (struct.error, KeyError, TypeError, ValueError, OverflowError):  # Its options are malformed.
            return [netlink.acknowledge(message, OSError(errno.EINVAL, ""))]
        answers = [each.message() for each in found]
        if request.is_dump:
            return [*answers, netlink.Message(netlink.DONE, netlink.MULTI, bytes(4))]
        return [*answers, netlink.acknowledge(message)] if request.flags & netlink.ACK else answers

    def _describe(self, namespace: Namespace, request: Request) -> list[Request]:
        interfaces, found = self._interfaces[namespace], []
        lanes = {lane.ifindex for lane in namespace.spare_lanes}
        for each in interfaces.values():
            lanes |= {one.lane.ifindex for one in each.tree.stand_ins.values() if one.lane}
        for ifindex, group in itertools.groupby(namespace.ask(request), lambda each: each.ifindex):
            if ifindex not in lanes:
                found += describe(interfaces[ifindex].tree if ifindex in interfaces else None, list(group))
        return found

    def _change(self, namespace: Namespace, request: Request) -> None:
        ifindex, interfaces = request.ifindex, self._interfaces[namespace]
        if ifindex not in interfaces:
            tree = Tree(namespace, self.lanes, ifindex, self._lacked)
            interfaces[ifindex] = _Interface(tree, Policers(namespace, ifindex))
        policers = interfaces[ifindex].policers
        try:
            interfaces[ifindex].tree.change(policers.translate(request) if self._ports else request)
        finally:
            policers.delete_unused()
        self.any_changed |= request.action == messages.NEW_QDISC
        self.lowest_limit_bps = min(self.lowest_limit_bps, request.limit_bps)

    def _fail_for(self, lack: str, namespace: Namespace, request: Request) -> None:
        self._fail(
            f"tc on {namespace.name_of(request.ifindex)} asked for {lack}, which neither this kernel nor"
            " routebed offers; do without it, or use a kernel that has it"
        )
