"""Runs beside the apps: connects them to the switches, and tells `host.py` how they fare.

Each message is a line of JSON, with a kind and a text.
"""

from __future__ import annotations

import json
import logging
import os
import socket
import sys
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from oslo_config import cfg as oslo
from ryu import cfg
from ryu.base.app_manager import AppManager, RyuApp
from ryu.controller import ofp_event
from ryu.controller.controller import datapath_connection_factory
from ryu.controller.event import EventBase
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub
from ryu.ofproto import ofproto_protocol, ofproto_v1_3

from routebed.basics.errors import InputError
from routebed.testbed.mininet.ryu.loading import WrittenForOsKen, describe, load_app
from routebed.testbed.mininet.sandbox import netns

_HANDSHAKER = "ryu.controller.ofp_handler"
_USUAL_VERSION = ofproto_v1_3.OFP_VERSION
_CONNECT_S, _HANDLE_S, _DISCOVER_S = 60.0, 15.0, 5.0
_LOGS_OF_FAULTS = ("base.app_manager", "lib.hub", "ofproto.ofproto_parser")
"""Where Ryu logs an exception that it has caught, before it carries on."""


class _Channel:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        os.set_inheritable(descriptor, False)
        self._told: set[tuple[str, str]] = set()

    def tell(self, kind: str, text: str = "") -> None:
        """Send a message, unless it has been sent before."""
        if (kind, text) not in self._told:
            self._told.add((kind, text))
            os.write(self._descriptor, json.dumps([kind, text]).encode() + b"\n")

    def listen(self) -> Any:
        """The next message, or None if the host has gone."""
        return json.loads(socket.socket(fileno=os.dup(self._descriptor)).makefile().readline() or "null")


class _Flush(EventBase):  # type: ignore[misc]
    """A marker event. When an app receives it, the app has handled all earlier events."""


class _Watcher(RyuApp):  # type: ignore[misc]
    """Sees the switches arrive, and the errors that no app asks for."""

    def __init__(self, channel: _Channel, apps: list[Any]) -> None:
        super().__init__()
        self._channel, self._apps = channel, apps
        self._names: dict[socket.socket, str] = {}
        self._datapaths: dict[str, Any] = {}
        self._barriers: set[tuple[Any, int]] = set()
        self._busy: set[str] = set()
        for app in apps:
            app.register_handler(_Flush, lambda _, name=app.name: self._busy.discard(name))

    def serve(self) -> None:
        """Connect to the switches, if the host names any, and say when they hold the apps' first rules."""
        self._channel.tell("started")
        try:
            if network := self._channel.listen():
                self._meet(network)
        except Exception as error:
            self._channel.tell("failed", f"the switches could not be connected: {describe(error)}")

    def _meet(self, network: dict[str, Any]) -> None:
        switches = network["switches"]
        # The switches speak every version. Apps that take several are written for 1.3, as are REST calls.
        if _USUAL_VERSION in ofproto_protocol.ProtocolDesc().supported_ofp_version:
            ofproto_protocol.set_app_supported_versions([_USUAL_VERSION])
        for name, (pid, port) in switches.items():
            self._keep_connected(partial(self._dial, name, pid, port))
        if not _wait(lambda: self._datapaths.keys() >= switches.keys(), _CONNECT_S):
            absent = next(iter(switches.keys() - self._datapaths.keys()))
            self._channel.tell("failed", f"{absent} did not connect to the Ryu app within {_CONNECT_S:.0f} s")
            return
        self._await_discovery(network["channels"])
        # Twice, since one app may pass the news to another.
        if not (self._flush() and self._flush()):
            busy = ", ".join(sorted(self._busy))
            self._channel.tell("note", f"the Ryu app {busy} was still in a handler after {_HANDLE_S:.0f} s")
        for datapath in list(self._datapaths.values()):
            barrier = datapath.ofproto_parser.OFPBarrierRequest(datapath)
            self._barriers.add((datapath, datapath.set_xid(barrier)))
            datapath.send_msg(barrier)
        if not _wait(lambda: not self._barriers, _HANDLE_S):
            self._channel.tell("note", f"a switch had not confirmed its rules after {_HANDLE_S:.0f} s")
        self._channel.tell("ready")

    def _await_discovery(self, channels: int) -> None:
        for app in self._apps:
            if getattr(app, "link_discovery", False) and app.name == "switches":
                ports = sum(len(datapath.ports) for datapath in self._datapaths.values())
                if not _wait(
                    partial(_has_links, app, channels), _DISCOVER_S + 2 * app.LLDP_SEND_GUARD * ports
                ):
                    text = (
                        f"at the start Ryu had found {len(app.links)} of the {channels} directions of links"
                    )
                    self._channel.tell("note", text)

    def _dial(self, name: str, pid: int, port: int) -> socket.socket:
        connection = netns.connect(pid, port)
        self._names[connection] = name
        return connection

    def _keep_connected(self, dial: Callable[[], socket.socket]) -> None:
        def serve() -> None:
            while True:
                try:
                    connection = dial()
                except OSError:
                    pass
                else:
                    hub.joinall(
                        [hub.spawn(datapath_connection_factory, connection, connection.getpeername())]
                    )
                hub.sleep(0.1)

        hub.spawn(serve)

    def _flush(self) -> bool:
        self._busy = {app.name for app in self._apps}
        for app in self._apps:
            hub.spawn(self.send_event, app.name, _Flush())  # it blocks while the app's queue is full
        return _wait(lambda: not self._busy, _HANDLE_S)

    def _name(self, datapath: Any) -> str:
        return self._names.get(datapath.socket) or f"{datapath.id or 0:016x}"

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _on_arrival(self, event: Any) -> None:
        self._datapaths[self._name(event.datapath)] = event.datapath
        self._channel.tell("met")

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _on_barrier(self, event: Any) -> None:
        self._barriers.discard((event.msg.datapath, event.msg.xid))

    @set_ev_cls(ofp_event.EventOFPErrorMsg, [CONFIG_DISPATCHER, MAIN_DISPATCHER])  # type: ignore[untyped-decorator]
    def _on_error(self, event: Any) -> None:
        handled = [app for app in self._apps if ofp_event.EventOFPErrorMsg in app.event_handlers]
        if all(app.name == ofp_event.NAME for app in handled):
            error, datapath = event.msg, event.msg.datapath
            code = datapath.ofproto.ofp_error_code_to_str(error.type, getattr(error, "code", 0))
            text = f"switch {self._name(datapath)} answered the Ryu app with the OpenFlow error {code}"
            self._channel.tell("fault", text)


def _has_links(app: Any, count: int) -> bool:
    return len(app.links) >= count


def _wait(done: Callable[[], bool], patience_s: float) -> bool:
    deadline_s = time.monotonic() + patience_s
    while not done() and time.monotonic() < deadline_s:
        hub.sleep(0.005)
    return done()


def _report_faults(channel: _Channel) -> None:
    def emit(record: logging.LogRecord) -> None:
        error = sys.exception()
        channel.tell("fault", f"the Ryu app failed: {describe(error) if error else record.getMessage()}")

    handler = logging.Handler(logging.ERROR)
    handler.emit = emit  # type: ignore[method-assign]
    for package in "ryu", "os_ken":
        for name in _LOGS_OF_FAULTS:
            logging.getLogger(f"{package}.{name}").addHandler(handler)
        # Its account of what it loads would speak of the watcher.
        logging.getLogger(f"{package}.base.app_manager").addFilter(lambda each: each.levelno != logging.INFO)


def _hook_manager(channel: _Channel, real: bool) -> None:
    """Change how the manager loads apps, and make it start the watcher with them."""
    manager = AppManager.get_instance()
    load_apps, instantiate_apps = manager.load_apps, manager.instantiate_apps
    manager.load_app = partial(load_app, real=real, note=partial(channel.tell, "note"))

    def load(names: list[str]) -> None:
        sys.path.append(str(Path.cwd()))
        # Loaded here first, since Ryu would split a path at its commas, and pass over a file with no app.
        kinds = {name: manager.load_app(name) for name in names}
        if empty := [name for name, kind in kinds.items() if not kind]:
            fault = f"{', '.join(empty)} defines 0 subclasses of RyuApp"
            if len(empty) == len(kinds):
                raise InputError(f"{fault}; name the file that has the app")
            channel.tell("note", f"{fault}, so it was only imported")
        plain = {name.replace(",", ";"): kind for name, kind in kinds.items()}
        find = manager.load_app
        manager.load_app = lambda name: plain[name] if name in plain else find(name)
        load_apps([*plain, _HANDSHAKER])
        used = [*manager.applications_cls.values(), *manager.contexts_cls.values()]
        versions = [set(kind.OFP_VERSIONS) for kind in used if getattr(kind, "OFP_VERSIONS", None)]
        if versions and not set.intersection(*versions):
            raise InputError(f"{', '.join(names)} share no OpenFlow version; see their OFP_VERSIONS")
        if any(kind.__module__ == "os_ken.lib.stplib" for kind in used):
            raise InputError(
                f"{', '.join(names)}: spanning tree would hang, since os-ken cannot stop a thread; import"
                " `ryu` in place of `os_ken`, and see that `routebed doctor` finds Ryu"
            )
        if any(kind.__module__.endswith(".topology.switches") for kind in used):
            cfg.CONF.set_default("observe_links", True)

    def instantiate(**contexts: Any) -> Any:
        threads = instantiate_apps(**contexts)
        watcher = manager.instantiate(_Watcher, channel, list(manager.applications.values()))
        watcher.start()
        hub.spawn(watcher.serve)
        return threads

    manager.load_apps, manager.instantiate_apps = load, instantiate


def _refuse_option(_: object, message: str) -> NoReturn:
    """In place of the parser's own report, which is two pages of usage."""
    raise oslo.Error(message)


def watch(run: Callable[[], None], descriptor: int, *, real: bool) -> None:
    """Call `run`, which runs the apps until the process is killed."""
    channel = _Channel(descriptor)
    Path("/proc/self/comm").write_text("ryu")  # Mininet's clean-up kills `ryu-manager` and `controller`
    _report_faults(channel)
    _hook_manager(channel, real)
    oslo._CachedArgumentParser.error = _refuse_option  # type: ignore[method-assign,assignment]
    try:
        run()
    except WrittenForOsKen:
        channel.tell("os-ken")
    except InputError as error:
        channel.tell("refused", str(error))
    except oslo.Error as error:
        channel.tell("refused", f"--ryu-option: {error}; --ryu-option=--help lists the options")
    except Exception as error:
        traceback.print_exc()
        channel.tell("failed", f"the Ryu app failed to start: {describe(error)}")
    except SystemExit as error:
        if "argparse" in traceback.format_exc():
            channel.tell("refused", "--ryu-option: ryu-manager did not run with these options; correct them")
        else:
            channel.tell("failed", f"the Ryu app exited: {describe(error)}")
    os._exit(1)
