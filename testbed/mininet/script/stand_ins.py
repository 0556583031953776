"""Programs that come first on a script's PATH. Each wraps the machine's own, or supplies a missing one."""

from __future__ import annotations

import shlex
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from routebed.testbed.mininet.ryu import environment
from routebed.testbed.mininet.ryu.host import manager_command
from routebed.testbed.mininet.sandbox import mounts
from routebed.testbed.mininet.sandbox.programs import find_program, works
from routebed.testbed.mininet.script import service
from routebed.testbed.mininet.script.guest.routebed_mininet import SERVICE
from routebed.testbed.mininet.switches.ovs_daemons import userspace_datapath

FOLDER = mounts.PRIVATE_FOLDER / "bin"
GUEST = Path(__file__).with_name("guest")
TC_SOCKET = mounts.PRIVATE_FOLDER / "tc.sock"
PRELOADING = {"LD_PRELOAD": str(mounts.PRIVATE_FOLDER / "preload.so"), "ROUTEBED_TC": str(TC_SOCKET)}
"""The variables with which a program loads `preload.c`."""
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
_SYSCTL = """
case "$*" in *congestion_control*=* | *mem_default*=*) ;; *) exec "$real" "$@" ;; esac
"$real" "$@"
status=$?
{check} "$@"
exit $status
"""
_OVS_VSCTL = """
for word; do
    [ "$previous" = add-br ] && set -- "$@" -- --if-exists set Bridge "$word" datapath_type={datapath}
    previous=$word
done
exec "$real" "$@"
"""


def _module(name: str) -> str:
    return shlex.join([sys.executable, "-P", "-m", name])


def _write(name: str, body: str, real: str | Path | None = None) -> None:
    real = shlex.quote(str(real or find_program(name) or f"/usr/bin/{name}"))
    (FOLDER / name).write_text(f"#!/bin/sh\nreal={real} previous=\n{body.strip()}\n")
    (FOLDER / name).chmod(0o755)


def _cover(name: str, body: str) -> None:
    """Wrap a program at its own path too, for the scripts that call it by that."""
    if not (found := find_program(name)):
        return
    if (path := Path(found).resolve()).name != name:  # It is BusyBox, which is many other programs too.
        _write(name, body)
        return
    (real := mounts.PRIVATE_FOLDER / name).touch()
    mounts.bind(path, real)
    _write(name, body, real)
    mounts.bind(FOLDER / name, path)


def _supply(name: str, body: str) -> bool:
    """Stand in for a program, unless the user has it."""
    if is_missing := not find_program(name):
        _write(name, body)
    return is_missing


def _with(variables: dict[str, str]) -> str:
    return " ".join(f"{name}={shlex.quote(value)}" for name, value in variables.items())


def write_stand_ins(*, userspace: bool) -> list[str]:
    """Fill `FOLDER`, and give the names under which our learning switch stands in."""
    FOLDER.mkdir()
    library = find_spec(f"{__package__}._preload")
    assert library and library.origin
    shutil.copy(library.origin, PRELOADING["LD_PRELOAD"])
    _cover("tc", f'{_with(PRELOADING)} exec "$real" "$@"')
    check = shlex.join([sys.executable, "-IS", str(GUEST / "routebed_mininet.py")])
    _cover("sysctl", _SYSCTL.replace("{check}", f"{_with({SERVICE: str(service.SOCKET)})} {check}"))
    _write("sudo", _SUDO)
    _write("service", _SERVICE)
    if find_program("telnet"):
        _write("telnet", _TELNET)
    manager = shlex.join(manager_command(real=bool(environment.interpreter())))
    _supply("ryu-manager", f'exec {manager} "$@"')
    _supply("ryu", f'[ "$1" = run ] && shift\nexec {manager} "$@"')
    _supply("osken-manager", f'exec {shlex.join(manager_command(real=False))} "$@"')
    vlan = _module(f"{__package__}.vlan")
    if works("ip link add name one type veth; ip link add link one name two type vlan id 1"):
        _supply("vconfig", f'exec {vlan} vconfig "$@"')
    else:
        _write("vconfig", f'exec {vlan} vconfig "$@"')
        _write(
            "ip", f'case " $* " in *" add "*" type vlan "*) exec {vlan} ip "$@" ;; esac\nexec "$real" "$@"'
        )
    if userspace:
        _write("ovs-vsctl", _OVS_VSCTL.replace("{datapath}", userspace_datapath()))
    learner = f'exec {_module("routebed.controllers.openflow.learning")} "$@"'
    return [name for name in _LEARNERS if _supply(name, learner)]
