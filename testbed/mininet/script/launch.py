"""Sets the sandbox up as the machine that a Mininet script expects, and runs the script in it."""

from __future__ import annotations

import ast
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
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
from routebed.testbed.mininet.sandbox.init import RUN_FOLDER
from routebed.testbed.mininet.sandbox.launch import call_in_sandbox
from routebed.testbed.mininet.sandbox.libraries import library_folders
from routebed.testbed.mininet.script import service, stand_ins
from routebed.testbed.mininet.script.cables import Cables
from routebed.testbed.mininet.script.guest.routebed_mininet import SERVICE
from routebed.testbed.mininet.script.isolation import isolate_machine
from routebed.testbed.mininet.script.switches import SharedSwitch
from routebed.testbed.scenario import Backend

_REVIEW_S = 0.2


@dataclass(frozen=True)
class Script:
    path: Path
    arguments: Sequence[str] = ()
    apps: RyuApps | None = None
    links: Backend = "auto"


def run_script(script: Script) -> int:
    """Run the script on this terminal, and return its exit status."""
    tree = parse_python(script.path, "Mininet script")
    doctor.require(script.links)
    notes = prepare(script.apps) if script.apps else []
    # Nothing can be fetched from inside, where the script may start Ryu itself.
    if not script.apps and "ryu" in ast.dump(tree).lower():
        notes += filter(None, [environment.provide()])
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)
    status = call_in_sandbox(partial(_run, script, _uses_wire(script.links)), tty=True)
    named = {*script.arguments, *(node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))}
    if status not in (0, 130) and (seen := [name for _, name in socket.if_nameindex()[1:] if name in named]):
        print(
            f"Note: {seen[0]} is an interface of the machine, which the sandbox cannot reach", file=sys.stderr
        )
    return status


def _uses_wire(links: Backend) -> bool:
    """Mininet's own links need both netem and the kernel's datapath."""
    if choose_back_ends(links).datapath == "kernel":
        return False
    if links == "netem":
        raise InputError(
            "--links netem: a script's netem links need the openvswitch module; use --links wire"
        )
    return True


def _run(script: Script, wire: bool, _: object) -> int:
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the script
    isolate_machine(script.path)
    daemons = Daemons(RUN_FOLDER)
    switch = SharedSwitch(daemons, kernel=not wire)
    cables = Cables() if wire else None
    host = RyuHost(script.apps) if script.apps else None
    answers = service.Service(cables, stand_ins.write_stand_ins(wire=wire), bool(host))
    priority.set_nice(priority.MEASURING)
    words = [sys.executable, "--", str(script.path), *script.arguments]
    process = subprocess.Popen(
        words, env=_environment(), preexec_fn=partial(os.nice, priority.BUILDING - priority.MEASURING)
    )
    broken = False
    while True:
        try:
            status = process.wait(_REVIEW_S)
        except subprocess.TimeoutExpired:
            status = None
        try:
            daemons.check()
            answers.review(ended=status is not None)
            for note in switch.review(bool(cables and cables.any_shaped)):
                answers.note(note)
            if host:
                for note in *host.notes, *host.faults[:1]:
                    answers.note(note)
                host.check_alive()
        except RunError as error:
            answers.note(str(error))
            broken = True
        if status is not None:
            break
    if answers.refusals:
        raise InputError(answers.refusals[0])
    if host and not host.has_met_a_switch:
        answers.note(
            "no switch connected to the Ryu app; a script reaches it at 127.0.0.1, port 6653 or 6633"
        )
    for note in wire_faults(cables.wire.stats()) if cables and cables.any_shaped else ():
        answers.note(note)
    return 128 - status if status < 0 else status or int(broken)


def _environment() -> dict[str, str]:
    guest = str(Path(__file__).with_name("guest"))
    libraries = library_folders()
    if environment.interpreter():
        libraries += map(str, environment.folder().glob("lib/*/site-packages"))
    return os.environ | {
        "PATH": os.pathsep.join([str(stand_ins.FOLDER), os.environ["PATH"]]),
        "PYTHONPATH": os.pathsep.join(filter(None, [guest, os.environ.get("PYTHONPATH")])),
        "ROUTEBED_PREFIX": sys.prefix,
        "ROUTEBED_LIBRARIES": os.pathsep.join(libraries),
        SERVICE: str(service.SOCKET),
        "SHELL": os.environ.get("SHELL", "/bin/bash"),  # Mininet's popen needs it, and containers lack it
    }
