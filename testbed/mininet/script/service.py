"""Answers what a script's adapted Mininet and the stand-in programs ask, one line of JSON each way."""

from __future__ import annotations

import contextlib
import ipaddress
import json
import math
import os
import socket
import socketserver
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from routebed.basics.errors import RunError
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.init import RUN_FOLDER
from routebed.testbed.mininet.script.cables import PLAIN, Cables
from routebed.topologies.draft import Draft
from routebed.topologies.importers.emulators.convert import shape_from
from routebed.topologies.writing import show_shape

SOCKET = RUN_FOLDER / "routebed.sock"
OPENFLOW_PORTS = (6633, 6653)
_LISTENING = "0A"
_START_S = 8.0
"""How long a controller that the script starts may take to listen."""


class Service:
    """Its methods are the requests. `cables` is None where the kernel shapes the links."""

    def __init__(self, cables: Cables | None, learners: list[str], has_app: bool) -> None:
        self._cables = cables
        ports = [port for port in OPENFLOW_PORTS if has_app and self.listens(os.getpid(), port)]
        self._facts = {"wire": bool(cables), "learners": learners, "app_ports": ports}
        self._noted: set[str] = set()
        self._awaited: dict[int, float] = {}
        self.refusals: list[str] = []
        server = socketserver.UnixStreamServer(str(SOCKET), lambda connection, *_: self._answer(connection))
        threading.Thread(target=server.serve_forever, daemon=True).start()

    def _answer(self, connection: socket.socket) -> Any:
        with contextlib.suppress(ConnectionError, json.JSONDecodeError):  # the asker was interrupted
            request, *arguments = json.loads(connection.makefile("rb").readline())
            try:
                answer: tuple[str | None, Any] = None, getattr(self, request)(*arguments)
            except (RunError, OSError) as error:
                answer = str(error).rpartition("` failed: ")[2].partition("\n")[0], None
            connection.sendall(json.dumps(answer).encode() + b"\n")

    def facts(self) -> dict[str, Any]:
        return self._facts

    def note(self, text: str) -> None:
        """Tell the user once, though the asker's own output may go to a node's shell."""
        if text not in self._noted:
            self._noted.add(text)
            with contextlib.suppress(OSError):
                os.write(sys.stderr.fileno(), f"\nNote: {text}\n".encode())

    def refuse(self, text: str) -> None:
        self.refusals.append(text)

    def has_interface(self, pid: int, name: str) -> bool:
        """Whether a node has it, or could take it from the sandbox's own namespace."""
        for place in pid, os.getpid():
            with netns.enter(place), contextlib.suppress(OSError):
                return bool(socket.if_nametoindex(name))
        return False

    def listens(self, pid: int, port: int) -> bool:
        tables = [path for name in ("tcp", "tcp6") if (path := Path(f"/proc/{pid}/net/{name}")).exists()]
        rows = [line.split() for table in tables for line in table.read_text().splitlines()]
        return any(row[1].endswith(f":{port:04X}") and row[3] == _LISTENING for row in rows)

    def check_controller(self, name: str, address: str | None, port: int, is_remote: bool) -> str | None:
        """Why a switch could never reach this controller, or None."""
        if not is_remote:
            return None
        try:
            local = (
                address == "localhost"
                or (ip := ipaddress.ip_address(str(address))).is_loopback
                or ip.is_unspecified
            )
        except ValueError:
            local = False
        if not local and not netns.has_route(str(address)):
            return (
                f"the controller {name} is at {address}, outside the sandbox; write 127.0.0.1 there, and"
                " give your app with --ryu-app or start it from the script"
            )
        if local:
            self._awaited.setdefault(int(port), time.monotonic() + _START_S)
        return None

    def review(self, ended: bool) -> None:
        """Say if the switches call a port at which no controller has begun to listen. Call this often."""
        for port, due_s in list(self._awaited.items()):
            if due_s < math.inf and self.listens(os.getpid(), port):
                self._awaited[port] = math.inf
            elif due_s < (math.inf if ended else time.monotonic()):
                remedy = "give your app with --ryu-app, or start it from the script"
                if self._facts["app_ports"]:
                    remedy = f"add --ryu-option=--ofp-tcp-listen-port={port}"
                self.note(f"no controller listens at port {port} inside the sandbox; {remedy}")

    def connect(self, *ends: Any) -> None:
        assert self._cables
        try:
            self._cables.connect(*ends)
        except RunError:
            self._cables.settle()
            self._cables.connect(*ends)

    def shape(self, pid: int, name: str, options: dict[str, Any], keep: tuple[str, ...] = ()) -> str:
        """Shape what leaves by an interface. `options` are TCIntf's, and `keep` names fields of Shape."""
        assert self._cables
        channel, draft = self._cables.channel(pid, name), Draft()
        shape = shape_from(
            {**options, "max_queue_size": options.get("max_queue_size") or PLAIN.queue_packets}, draft
        )
        draft.tallies.clear()  # They count the values left out, which in a script is no assumption.
        for text in draft.assumptions():
            self.note(text)
        shape = replace(shape, **{field: getattr(self._cables.shapes[channel], field) for field in keep})
        self._cables.shape(channel, shape)
        return show_shape(shape)
