"""The users' Ryu apps, in a process of their own inside the sandbox."""

from __future__ import annotations

import json
import os
import queue
import socket
import subprocess
import sys
import threading
from collections import deque
from pathlib import Path
from typing import IO

from routebed.basics.errors import InputError, RunError
from routebed.controllers.ryu_apps import RyuApps
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.ryu import environment
from routebed.testbed.mininet.sandbox.daemons import describe_exit
from routebed.testbed.mininet.sandbox.launch import call_in_sandbox
from routebed.testbed.mininet.sandbox.libraries import environments, library_folders
from routebed.testbed.mininet.switches.ovs_daemons import OPENFLOW_PORT

_PATIENCE_S = 120.0


def prepare(apps: RyuApps) -> list[str]:
    """Outside the sandbox, install Ryu if the apps need it. Gives the note if os-ken must stand in."""
    note = None if apps.for_os_ken else environment.provide()
    return [note] if note else []


def _os_ken_python() -> Path:
    """That of the user's environment, if it has an os-ken with a manager of its own. Otherwise ours."""
    own = (
        Path(prefix, "bin/python") for prefix in environments() if Path(prefix, "bin/osken-manager").exists()
    )
    return next(own, Path(sys.executable))


def manager_command(real: bool, channel: int | None = None) -> list[str]:
    """The words before ryu-manager's own arguments. Ryu's packages come before the user's."""
    start = (
        f"import site, sys; [site.addsitedir(each) for each in {library_folders()!r}];"
        f" from {__package__}.manager import main; main(*sys.argv[1:])"
    )
    python = environment.interpreter() if real else _os_ken_python()
    return [str(python), "-PBu", "-c", start, "ryu" if real else "os-ken", str(channel or "ryu-manager")]


class RyuHost:
    """Making one starts the apps, which listen on the sandbox's loopback as under ryu-manager.

    They print to `log`, or else to the terminal.
    """

    def __init__(self, apps: RyuApps, log: IO[bytes] | None = None) -> None:
        if not apps.is_unchanged():
            raise RunError(f"{apps.name}: a file has changed since the start, or is not on this machine")
        self.notes: list[str] = []
        self.faults: list[str] = []
        self.has_met_a_switch = False
        self._unreported: deque[str] = deque()
        self._ended = False
        self.real = not apps.for_os_ken and bool(environment.interpreter())
        if self._start(apps, log) == "os-ken":
            self.real = False
            self._start(apps, log)

    def _start(self, apps: RyuApps, log: IO[bytes] | None) -> str:
        self._socket, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [*manager_command(self.real, theirs.fileno()), *apps.options, *apps.apps],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | {"EVENTLET_NO_GREENDNS": "yes"},
                process_group=0,  # out of the way of Ctrl-C at the prompt
            )
        self._answers: queue.Queue[tuple[str, str]] = queue.Queue()
        threading.Thread(target=self._read, args=(self._socket, self._answers), daemon=True).start()
        return self._answer("start, so it may never leave its __init__ or start")

    def _read(self, channel: socket.socket, answers: queue.Queue[tuple[str, str]]) -> None:
        for line in channel.makefile():
            kind, text = json.loads(line)
            if kind == "note":
                self.notes.append(text)
            elif kind == "met":
                self.has_met_a_switch = True
            elif kind == "fault":
                self.faults.append(text)
                self._unreported.append(text)
            else:
                answers.put((kind, text))
        answers.put(("ended", ""))

    def _answer(self, what: str) -> str:
        try:
            kind, text = self._answers.get(timeout=_PATIENCE_S)
        except queue.Empty:
            raise RunError(f"within {_PATIENCE_S:.0f} s the Ryu app did not {what}") from None
        if kind == "refused":
            raise InputError(text)
        if kind in ("failed", "ended"):
            raise RunError(text or f"the Ryu app {describe_exit(self.process.wait())}")
        return kind

    def attach(self, network: Network) -> None:
        """Call the switches, and return once they hold the rules that the apps give on meeting them."""
        switches = {switch.name: (switch.pid, OPENFLOW_PORT) for switch in network.switches.nodes}
        self._socket.sendall(
            json.dumps({"switches": switches, "channels": len(network.graph.topology.channels)}).encode()
            + b"\n"
        )
        self._answer("meet the switches, so a handler may never yield")
        network.notes += self.notes

    def check_alive(self) -> None:
        """Raise RunError, once, if the process has ended."""
        if not self._ended and self.process.poll() is not None:
            self._ended = True
            how = describe_exit(self.process.returncode)
            raise RunError(f"the Ryu app {how}; the switches kept forwarding by their last rules")

    def check(self) -> None:
        """Also raise RunError for the faults since the last call. As under Ryu, the apps carry on."""
        if new := [self._unreported.popleft() for _ in range(len(self._unreported))]:
            raise RunError(f"{new[0]} (and {len(new) - 1} more faults)" if new[1:] else new[0])
        self.check_alive()

    def stop(self) -> None:
        self._ended = True
        self.process.kill()
        self.process.wait()


def try_out(apps: RyuApps) -> list[str]:
    """As `prepare`, and then raise what starting the apps would. They run in a sandbox of their own."""

    def start(_: object) -> None:
        with Path(os.devnull).open("wb") as log:
            RyuHost(apps, log).stop()

    notes = prepare(apps)
    call_in_sandbox(start)
    return notes
