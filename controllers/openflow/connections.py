"""All our OpenFlow connections, on os-ken. Its threads hand every event to the caller's one loop."""

from __future__ import annotations

import logging
import os
import socket
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.controller import Datapath
from os_ken.controller.handler import CONFIG_DISPATCHER, DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.controller.ofp_handler import OFPHandler
from os_ken.ofproto import ofproto_v1_5 as ofp
from os_ken.ofproto import ofproto_v1_5_parser as parser
from os_ken.ofproto.ofproto_protocol import ProtocolDesc

from routebed.basics.errors import RunError

App = TypeVar("App", bound=OSKenApp)
Dial = Callable[[], socket.socket]
PROTOCOL = ProtocolDesc(ofp.OFP_VERSION)
"""Stands in for the datapath when a message is built."""
_PATIENCE_S = 60.0


def encode(message: Any, xid: int = 0) -> bytes:
    message.set_xid(xid)
    message.serialize()
    return bytes(message.buf)


def mend_hang_ups() -> None:
    """os-ken cannot end a connection's sending thread, and would wait for it for ever after a hang-up."""
    receive = Datapath._recv_loop

    def receive_then_close(datapath: Any) -> None:
        try:
            receive(datapath)
        finally:
            datapath.send(b"", close_socket=True)

    Datapath._recv_loop = receive_then_close


def start_app(kind: type[App]) -> App:
    """Start an os-ken app, which then hears from every switch that `serve_switch` is given."""
    manager = AppManager.get_instance()
    # Never started: that would listen on every address. Its handlers run in each connection's thread.
    manager.instantiate(OFPHandler)
    app: App = manager.instantiate(kind)
    app.start()
    mend_hang_ups()
    sys.setswitchinterval(0.0002)  # os-ken's threads would otherwise wait 5 ms for their turn
    return app


class _Datapath(Datapath):  # type: ignore[misc]
    supported_ofp_version: Any = None  # Each connection has its own, where os-ken has one for all.
    node: int


def serve_switch(connection: socket.socket, version: int, node: int = 0) -> None:
    """Speak that version of OpenFlow with a switch until it hangs up.

    Its datapath gets the attribute `node`, since Mininet gives switches like a1 and c1 the same id.
    """
    with closing(_Datapath(connection, connection.getsockname())) as datapath:
        datapath.supported_ofp_version, datapath.node = {version}, node
        datapath.set_version(version)
        try:
            datapath.serve()
        except Exception:
            logging.getLogger("os_ken").exception("the connection to a switch broke")


def _keep_connected(node: int, dial: Dial) -> None:
    while True:
        with suppress(OSError):
            serve_switch(dial(), ofp.OFP_VERSION, node)
        time.sleep(0.02)


@dataclass(frozen=True)
class Connected:
    """A switch has connected, or connected again. `ports` says which of its ports are up."""

    node: int
    ports: dict[int, bool]


@dataclass(frozen=True)
class PortChanged:
    node: int
    port: int
    up: bool


@dataclass(frozen=True)
class Statistics:
    """The packets and bytes that a switch has put out of each port, and the bytes of its flows by cookie.

    `real_s` is the monotonic time of the answer.
    """

    node: int
    ports: dict[int, tuple[int, int]] = field(default_factory=dict)
    flows: Counter[int] = field(default_factory=Counter)
    real_s: float = field(default_factory=time.monotonic)


News = Connected | PortChanged | Statistics


def _is_up(port: Any) -> bool:
    return not (port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN)


class Connections(OSKenApp):  # type: ignore[misc]
    """One OpenFlow 1.5 connection to each switch. A process can have only one.

    Poll `fileno()`, then take `news()`. An OpenFlow error, or an exception that one of os-ken's threads
    would only log, is raised from there as RunError.
    """

    @classmethod
    def open(cls, dials: Mapping[str, Dial]) -> Connections:
        """Connect to every switch, given by name in the nodes' order, and return once all have answered."""
        connections = start_app(cls)
        connections.names = list(dials)
        for node, dial in enumerate(dials.values()):
            threading.Thread(target=_keep_connected, args=(node, dial), daemon=True).start()
        connections._wait(lambda: len(connections._datapaths) == len(dials), "connect")
        return connections

    def __init__(self) -> None:
        super().__init__()
        self.names: list[str] = []
        self._datapaths: dict[int, Any] = {}
        self._inbox: deque[News] = deque()
        self._statistics: dict[int, Statistics] = {}  # whose answers have begun to come
        self._failure: str | None = None
        self._barriers: dict[tuple[int, int], Callable[[float], None] | None] = {}
        self._xid = 0
        self._changed = threading.Condition()
        self._wake = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        watcher = logging.Handler(logging.ERROR)
        watcher.emit = lambda record: self._fail(f"os-ken failed: {watcher.format(record)}")  # type: ignore[method-assign]
        logging.getLogger("os_ken").addHandler(watcher)

    def reconnect(self) -> None:
        """Hang up on every switch, forget its news, and return once all have answered again."""
        with self._changed:
            old, self._datapaths, self._barriers = self._datapaths, {}, {}
            self._inbox.clear()
        for datapath in old.values():
            datapath.socket.shutdown(socket.SHUT_RDWR)
        self._wait(lambda: len(self._datapaths) == len(self.names), "connect")

    def fileno(self) -> int:
        return self._wake

    def news(self) -> Iterator[News]:
        os.eventfd_write(self._wake, 1)
        os.eventfd_read(self._wake)
        self._check()
        while self._inbox:
            yield self._inbox.popleft()

    def send(self, node: int, messages: bytes) -> None:
        """Send encoded messages. They are lost if the switch is away; `Connected` follows its return."""
        if datapath := self._datapaths.get(node):
            datapath.send(messages)

    def barrier(self, node: int, messages: bytes = b"", then: Callable[[float], None] | None = None) -> None:
        """Send messages. Another thread calls `then` with the monotonic time at which they were in force."""
        with self._changed:
            if node not in self._datapaths:
                return
            self._xid += 1
            self._barriers[node, self._xid] = then
        self.send(node, messages + encode(parser.OFPBarrierRequest(PROTOCOL), self._xid))

    def wait_for_barriers(self) -> None:
        self._wait(lambda: not self._barriers, "confirm its rules")

    def _wait(self, done: Callable[[], bool], what: str) -> None:
        with self._changed:
            if not self._changed.wait_for(lambda: self._failure or done(), _PATIENCE_S):
                raise RunError(f"a switch did not {what} within {_PATIENCE_S:.0f} s")
        self._check()

    def _check(self) -> None:
        if self._failure:
            raise RunError(self._failure)

    def _fail(self, cause: str) -> None:
        with self._changed:
            self._failure = self._failure or cause
            self._changed.notify_all()
        os.eventfd_write(self._wake, 1)

    def _post(self, event: News) -> None:
        self._inbox.append(event)
        os.eventfd_write(self._wake, 1)

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])  # type: ignore[untyped-decorator]
    def _on_state(self, event: Any) -> None:
        datapath = event.datapath
        if datapath.id is None:
            return
        node = datapath.node
        with self._changed:
            if event.state == MAIN_DISPATCHER:
                self._datapaths[node] = datapath
                self._post(Connected(node, {key: _is_up(port) for key, port in datapath.ports.items()}))
            elif self._datapaths.get(node) is datapath:
                del self._datapaths[node]
                self._barriers = {key: then for key, then in self._barriers.items() if key[0] != node}
            self._changed.notify_all()

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _on_port(self, event: Any) -> None:
        port = event.msg.desc
        self._post(PortChanged(event.msg.datapath.node, port.port_no, _is_up(port)))

    @set_ev_cls(ofp_event.EventOFPPortStatsReply, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _on_port_statistics(self, event: Any) -> None:
        node = event.msg.datapath.node
        found = self._statistics.setdefault(node, Statistics(node))
        found.ports.update((port.port_no, (port.tx_packets, port.tx_bytes)) for port in event.msg.body)

    @set_ev_cls(ofp_event.EventOFPFlowDescStatsReply, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _on_flow_statistics(self, event: Any) -> None:
        node = event.msg.datapath.node
        for flow in event.msg.body:
            self._statistics[node].flows[flow.cookie] += flow.stats["byte_count"]
        if not event.msg.flags & ofp.OFPMPF_REPLY_MORE:
            self._post(self._statistics.pop(node))

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _on_barrier(self, event: Any) -> None:
        with self._changed:
            if then := self._barriers.pop((event.msg.datapath.node, event.msg.xid), None):
                then(time.monotonic() - (time.time() - event.timestamp))
            self._changed.notify_all()

    @set_ev_cls(ofp_event.EventOFPErrorMsg, [CONFIG_DISPATCHER, MAIN_DISPATCHER])  # type: ignore[untyped-decorator]
    def _on_error(self, event: Any) -> None:
        error = event.msg
        code = ofp.ofp_error_code_to_str(error.type, getattr(error, "code", 0))
        self._fail(f"switch {self.names[error.datapath.node]} answered with the OpenFlow error {code}")
