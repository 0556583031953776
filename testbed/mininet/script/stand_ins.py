"""Programs that come first on a script's PATH, for what the machine lacks or must be spared."""

from __future__ import annotations

import shlex
import sys

from routebed.testbed.mininet.ryu import environment
from routebed.testbed.mininet.ryu.host import manager_command
from routebed.testbed.mininet.sandbox.init import RUN_FOLDER
from routebed.testbed.mininet.sandbox.programs import find_program, works

FOLDER = RUN_FOLDER / "bin"
_LEARNERS = ("controller", "ovs-testcontroller")

# The script is root already, and the real sudo would drop this folder from the PATH.
_SUDO = """
while :; do
    case $1 in
    -[EHSkn] | --preserve-env*) shift ;;
    --) shift; break ;;
    -*) exec "$real" "$@" ;;
    *) break ;;
    esac
done
exec env "$@"
"""
_SERVICE = """
case $1 in openvswitch* | network-manager) exit 0 ;; esac
exec "$real" "$@"
"""
# Mininet asks whether a port listens with `telnet -e A`, which prints whatever the server says first. The
# bytes 1 and 127 in an OpenFlow HELLO would pass for the marks of the node's shell, and hang or upset it.
_TELNET = """
[ "$1 $2" = "-e A" ] || exec "$real" "$@"
"$real" "$@" | tr -cd '\\n -~'
"""
_OVS_VSCTL = """
for word; do
    [ "$previous" = add-br ] && set -- "$@" -- --if-exists set Bridge "$word" datapath_type=netdev
    previous=$word
done
exec "$real" "$@"
"""


def _module(name: str) -> str:
    return shlex.join([sys.executable, "-P", "-m", name])


def _write(name: str, body: str) -> None:
    real = shlex.quote(find_program(name) or f"/usr/bin/{name}")
    (FOLDER / name).write_text(f"#!/bin/sh\nreal={real} previous=\n{body.strip()}\n")
    (FOLDER / name).chmod(0o755)


def write_stand_ins(*, wire: bool) -> list[str]:
    """Fill `FOLDER`, and give the names under which our learning switch stands in."""
    FOLDER.mkdir()
    _write("sudo", _SUDO)
    _write("service", _SERVICE)
    if find_program("telnet"):
        _write("telnet", _TELNET)
    learners = [name for name in _LEARNERS if not find_program(name)]
    for name in learners:
        _write(name, f'exec {_module("routebed.controllers.openflow.learning")} "$@"')
    manager = shlex.join(manager_command(real=bool(environment.interpreter())))
    _write("ryu-manager", f'exec {manager} "$@"')
    _write("ryu", f'[ "$1" = run ] && shift\nexec {manager} "$@"')
    _write("osken-manager", f'exec {shlex.join(manager_command(real=False))} "$@"')
    vlan = _module(f"{__package__}.vlan")
    _write("vconfig", f'exec {vlan} vconfig "$@"')
    if not works("ip link add name one type veth; ip link add link one name two type vlan id 1"):
        _write(
            "ip", f'case " $* " in *" add "*" type vlan "*) exec {vlan} ip "$@" ;; esac\nexec "$real" "$@"'
        )
    if wire:
        _write("ovs-vsctl", _OVS_VSCTL)
        changes, tc = '*" add "* | *" change "* | *" replace "* | *" del"*', _module(f"{__package__}.tc")
        _write("tc", f'case " $* " in {changes}) exec {tc} "$real" "$@" ;; esac\nexec "$real" "$@"')
    return learners
