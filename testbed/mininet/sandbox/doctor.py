"""What this machine has, which back ends follow from it, and the command that fixes each lack."""

import os
import shutil
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

from routebed.basics.errors import InputError, RunError
from routebed.testbed.scenario import Backend
from routebed.topologies.model import Topology

PROGRAMS = {
    "mnexec": "mininet",
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovs-ofctl": "openvswitch-common",
    "ip": "iproute2",
    "ifconfig": "net-tools",
    "ping": "iputils-ping",
    "iperf3": "iperf3",
    "unshare": "util-linux",
}
"""What emulation needs, and the Debian package of each."""
SWITCH_BYTES = 20 << 20
"""Memory to allow for a switch with its host."""
_SIM = "or use --engine sim"


@dataclass(frozen=True)
class Finding:
    """One check of the machine.

    `fix` is empty where nothing is lacking. Emulation cannot run unless every `needed` finding is ok.
    """

    name: str
    ok: bool
    detail: str
    fix: str = ""
    needed: bool = True


def search_path() -> str:
    """PATH with the system folders, which a plain user's or a container's often lacks."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/local/sbin", "/usr/sbin", "/sbin"])


def findings() -> list[Finding]:
    found = _needs()
    if all(finding.ok for finding in found):
        modules = "install the kernel's extra modules (Ubuntu: linux-modules-extra-$(uname -r)), then sudo"
        netem_fix = f"sudo apt-get install nftables; {modules} modprobe sch_netem"
        links, datapath = choose("auto")
        found += [
            _finding("netem", _has_netem(), "tc netem shapes links", netem_fix, needed=False),
            _finding(
                "kernel datapath",
                _has_kernel_datapath(),
                "the openvswitch module forwards",
                f"{modules} modprobe openvswitch",
                needed=False,
            ),
            Finding("back ends", True, f"--links auto gives {links} links and the {datapath} datapath"),
        ]
    return found


def require(backend: Backend) -> None:
    """Raise unless this machine can emulate with `backend`."""
    for finding in _needs():
        if not finding.ok:
            raise RunError(f"cannot emulate: {finding.name} is missing; {finding.fix}")
    choose(backend)


def choose(backend: Backend) -> tuple[Literal["netem", "wire"], Literal["kernel", "userspace"]]:
    """The link back end and the datapath that `--links` stands for here."""
    if backend == "wire":
        return "wire", "userspace"
    if _has_netem():
        return "netem", "kernel" if _has_kernel_datapath() else "userspace"
    if backend == "netem":
        raise InputError(
            "--links netem: this machine lacks netem or nftables; use --links wire, "
            "or see `routebed doctor` for how to add them"
        )
    return "wire", "userspace"


def check_memory(topology: Topology) -> None:
    """Refuse a network that would not fit, before any of it is built."""
    needed, free = len(topology.nodes) * SWITCH_BYTES, _free_bytes()
    if needed > free:
        raise InputError(
            f"{topology.name}: emulating {len(topology.nodes)} switches takes about {needed >> 20} MB, and "
            f"this machine has {free >> 20} MB free; use a smaller network, {_SIM}"
        )


def _free_bytes() -> int:
    fields = dict(line.split(":") for line in Path("/proc/meminfo").read_text().splitlines())
    limits = [int(fields["MemAvailable"].split()[0]) << 10]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # a container's own limit
        path = Path("/sys/fs/cgroup", name)
        if path.exists() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def _finding(name: str, ok: bool, detail: str, fix: str, *, needed: bool = True) -> Finding:
    return Finding(name, ok, detail, "" if ok else fix, needed)


def _needs() -> list[Finding]:
    root = os.geteuid() == 0
    found = [_finding("root", root, "makes namespaces", f"run the command with sudo, {_SIM}")]
    for program, package in PROGRAMS.items():
        path = shutil.which(program, path=search_path())
        fix = f"run `sudo apt-get install {package}`, or install your distribution's package of it"
        found.append(_finding(program, path is not None, path or "not found", fix))
    if all(finding.ok for finding in found):
        fix = f"start the container with --privileged, {_SIM}"
        found.append(_finding("the right to make namespaces", _works(_VETH), "with veth pairs", fix))
        tun = Path("/dev/net/tun").exists()
        found.append(_finding("/dev/net/tun", tun, "for switch ports", f"run `sudo modprobe tun`, {fix}"))
    return found


_VETH = "ip link add name one type veth peer name two"


@cache
def _works(script: str) -> bool:
    """Whether our own commands succeed in a namespace that is thrown away."""
    arguments = ["unshare", "--net", "--mount", "sh", "-ec", script]
    env = {**os.environ, "PATH": search_path()}
    return subprocess.run(arguments, env=env, capture_output=True).returncode == 0


def _has_netem() -> bool:
    return _works(f"{_VETH}; tc qdisc add dev one root netem; tc qdisc add dev two root htb; nft list tables")


def _has_kernel_datapath() -> bool:
    return _works("ovs-dpctl add-dp probe")
