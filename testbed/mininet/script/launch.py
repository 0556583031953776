"""Sets the sandbox up as the machine that a Mininet script expects, and runs the script in it."""

from __future__ import annotations

import ast
import contextlib
import math
import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from multiprocessing import reduction
from multiprocessing.connection import Connection
from pathlib import Path

from routebed.basics.errors import InputError, RunError
from routebed.basics.python_source import parse_python
from routebed.controllers.ryu_apps import RyuApps
from routebed.testbed.mininet import doctor
from routebed.testbed.mininet.fidelity import wire_faults
from routebed.testbed.mininet.network.back_ends import choose_back_ends
from routebed.testbed.mininet.ryu import environment
from routebed.testbed.mininet.ryu.host import RyuHost, prepare
from routebed.testbed.mininet.sandbox import priority
from routebed.testbed.mininet.sandbox.daemons import Daemons
from routebed.testbed.mininet.sandbox.launch import Sandbox
from routebed.testbed.mininet.sandbox.libraries import library_folders
from routebed.testbed.mininet.sandbox.mounts import RUN_FOLDER
from routebed.testbed.mininet.sandbox.programs import find_program
from routebed.testbed.mininet.script import relay, service, stand_ins
from routebed.testbed.mininet.script.guest.routebed_mininet import SERVICE
from routebed.testbed.mininet.script.isolation import GUARDED_MODULES, TcpParameters, isolate_machine
from routebed.testbed.mininet.script.limits import ArpTable
from routebed.testbed.mininet.script.switches import SharedSwitch
from routebed.testbed.mininet.script.tc.lacks import Lacked
from routebed.testbed.mininet.script.tc.proxy import Proxy
from routebed.testbed.scenario import Backend

_REVIEW_S = 0.2
_FAST_BPS = 150e6
"""If ovs-vswitchd is saturated at a lower rate, many switches share it, which would slow Linux's own too."""
_REACHED = 0.8
"""A port has reached a rate limit once it sends this share of it."""


@dataclass(frozen=True)
class Script:
    """`controller_port` is a port on the machine's loopback that the switches may call."""

    path: Path
    arguments: Sequence[str] = ()
    apps: RyuApps | None = None
    links: Backend = "auto"
    controller_port: int | None = None


def find_mn() -> Path:
    """Mininet's own command, as it was installed with the package that scripts import."""
    installed = (each for each in metadata.files("mininet") or () if each.name == "mn")
    if not (found := next((str(each.locate()) for each in installed), None) or find_program("mn")):
        raise RunError("Mininet's command `mn` is missing; run `sudo apt-get install mininet`")
    return Path(found).resolve()


def run_script(script: Script) -> int:
    """Run the script on this terminal, and return its exit status."""
    tree = parse_python(script.path, "Mininet script")
    doctor.require(script.links)
    notes = prepare(script.apps) if script.apps else []
    # Nothing can be fetched from inside, where the script may start Ryu itself.
    text = " ".join(script.arguments) + ("" if script.path.name == "mn" else ast.dump(tree))
    if not script.apps and "ryu" in text.lower() and not find_program("ryu-manager"):
        notes += filter(None, [environment.provide()])
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)
    userspace = choose_back_ends(script.links).datapath == "userspace"
    with Sandbox(partial(_run, script, userspace), tty=True) as sandbox:
        if script.controller_port:
            sandbox.await_result()
            listener = socket.socket(fileno=reduction.recv_handle(sandbox.channel))
            threading.Thread(target=relay.serve, args=(listener,), daemon=True).start()
        status: int = sandbox.await_result()
    named = {*script.arguments, *(node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))}
    if status not in (0, 130) and (seen := [name for _, name in socket.if_nameindex()[1:] if name in named]):
        print(
            f"Note: {seen[0]} is an interface of the machine, which the sandbox cannot reach", file=sys.stderr
        )
    return status


def _run(script: Script, userspace: bool, channel: Connection) -> int:
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the script
    isolate_machine(script.path)
    machine = _Machine(script, userspace)
    if script.controller_port:
        with relay.listen(script.controller_port) as listener:
            channel.send(("result", None))
            reduction.send_handle(channel, listener.fileno(), 0)
    priority.set_nice(priority.MEASURING)
    words = [sys.executable, "--", str(script.path), *script.arguments]
    process = subprocess.Popen(
        words, env=_environment(), preexec_fn=partial(os.nice, priority.BUILDING - priority.MEASURING)
    )
    status = None
    while status is None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            status = process.wait(_REVIEW_S)
        if not machine.is_broken:
            machine.review(ended=status is not None)
    machine.conclude()
    return 128 - status if status < 0 else status or int(machine.is_broken)


class _Machine:
    """All that runs beside the script."""

    def __init__(self, script: Script, userspace: bool) -> None:
        learners = stand_ins.write_stand_ins(userspace=userspace)
        self._daemons = Daemons(RUN_FOLDER)
        self._switch = SharedSwitch(self._daemons, stand_ins.PRELOADING, kernel=not userspace)
        self._host = RyuHost(script.apps) if script.apps else None
        self._service = service.Service(learners, userspace=userspace, has_app=bool(self._host))
        lacked = Lacked(everything=script.links == "wire")
        self._proxy = Proxy(stand_ins.TC_SOCKET, lacked, self._service.fail, self._switch.qos)
        self._arp_table, self._tcp_parameters = ArpTable(), TcpParameters()
        self.is_broken = False

    def review(self, *, ended: bool) -> None:
        note, host = self._service.note, self._host
        try:
            self._daemons.check()
            self._service.review(ended)
            for text in self._switch.review(self._proxy.any_changed):
                note(text)
            for text in self._switch.dead_tunnels(ended):
                (self._service.fail if ended else note)(text)
            for watched in self._service.cpu_limits, self._arp_table, self._tcp_parameters:
                for text in watched.review():
                    self._service.fail(text)
            self._review_load()
            if self._switch.is_choked():
                self._service.fail(
                    "the switches' queues needed more room than an ordinary user's socket has, so they"
                    " dropped packets early; use sudo, or have net.core.wmem_max raised to 16777216"
                )
            if not ended:
                self._proxy.prune()
            if host:
                for text in *host.notes, *host.faults[:1]:
                    note(text)
                host.check_alive()
        except RunError as error:
            note(str(error))
            self.is_broken = True

    def _review_load(self) -> None:
        busiest_bps = self._switch.load.saturated_bps() if self._switch.load else None
        if busiest_bps is None or not self._proxy.any_changed:
            return
        if _FAST_BPS < busiest_bps < _REACHED * self._proxy.lowest_limit_bps < math.inf:
            self._service.fail(
                "the switches' one process could not reach the rate of even the slowest link,"
                f" {self._proxy.lowest_limit_bps / 1e6:,.0f} Mbit/s; lower the rates, or use a machine that"
                " has the modules openvswitch and sch_netem"
            )
        else:
            self._service.note(
                "the switches' one process was always busy, so rates and delays measured just now were"
                " partly the machine's; lower `bw`, or use fewer switches"
            )

    def conclude(self) -> None:
        if self._service.refusals:
            raise InputError(self._service.refusals[0])
        if self._host and not self._host.has_met_a_switch:
            self._service.note(
                "no switch connected to the Ryu app; a script reaches it at 127.0.0.1, port 6653 or 6633"
            )
        lanes = self._proxy.lanes
        for text in wire_faults(lanes.wire.stats()) if lanes.any_opened else ():
            self._service.note(text)


def _environment() -> dict[str, str]:
    libraries = library_folders()
    if environment.interpreter():
        libraries += map(str, environment.folder().glob("lib/*/site-packages"))
    return os.environ | {
        "PATH": os.pathsep.join([str(stand_ins.FOLDER), os.environ["PATH"]]),
        "PYTHONPATH": os.pathsep.join(filter(None, [str(stand_ins.GUEST), os.environ.get("PYTHONPATH")])),
        **stand_ins.PRELOADING,
        "LD_PRELOAD": " ".join(
            [*os.environ.get("LD_PRELOAD", "").split(), stand_ins.PRELOADING["LD_PRELOAD"]]
        ),
        "ROUTEBED_MODULES": str(GUARDED_MODULES),
        "ROUTEBED_PREFIX": sys.prefix,
        "ROUTEBED_LIBRARIES": os.pathsep.join(libraries),
        SERVICE: str(service.SOCKET),
        "SHELL": os.environ.get("SHELL", "/bin/bash"),  # Mininet's popen needs it, and containers lack it
    }
