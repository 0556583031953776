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
from pathlib import Path
from typing import Any

from routebed.basics.errors import RunError
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.mounts import PRIVATE_FOLDER
from routebed.testbed.mininet.script import sysctls
from routebed.testbed.mininet.script.limits import CpuLimits

SOCKET = PRIVATE_FOLDER / "routebed.sock"
OPENFLOW_PORTS = (6633, 6653)
_LISTENING = "0A"
_START_S = 8.0
"""How long a controller that the script starts may take to listen."""


class Service:
    """Its methods are the requests. `userspace` says which datapath the switches have."""

    def __init__(self, learners: list[str], *, userspace: bool, has_app: bool) -> None:
        ports = [port for port in OPENFLOW_PORTS if has_app and self.listens(os.getpid(), port)]
        self._facts = {"userspace": userspace, "learners": learners, "app_ports": ports}
        self._sysctls = sysctls.Sysctls(userspace=userspace)
        self.cpu_limits = CpuLimits()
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

    def fail(self, text: str) -> None:
        """Let the script go on, but fail the command: something that it measures is not as on Linux."""
        if text not in self.refusals:
            self.note(text)
            self.refuse(text)

    def inherit(self, pid: int) -> None:
        self._sysctls.inherit(pid)

    def check_sysctl(self, pid: int, words: list[str]) -> None:
        for cause in sysctls.unmet(pid, words):
            self.fail(cause)

    def limit_cpu(self, pid: int, name: str, cores: float) -> None:
        self.cpu_limits.set(pid, name, cores)

    def stop_offload(self, pid: int, name: str) -> None:
        with netns.enter(pid):
            netns.stop_offload(name)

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
                " give your app with --ryu-app, start it from the script, or use --controller-port"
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
                remedy = (
                    "give your app with --ryu-app, or start it from the script, or reach one that runs"
                    f" outside with --controller-port {port}"
                )
                if self._facts["app_ports"]:
                    remedy = f"add --ryu-option=--ofp-tcp-listen-port={port}"
                self.note(f"no controller listens at port {port} inside the sandbox; {remedy}")
