"""What this machine has, which back ends follow from it, and the command that fixes each lack."""

import os
import platform
from dataclasses import dataclass
from pathlib import Path

from routebed.basics.errors import InputError, RunError
from routebed.testbed.mininet.network import back_ends
from routebed.testbed.mininet.routers.packages import SUITES
from routebed.testbed.mininet.ryu import environment
from routebed.testbed.mininet.sandbox import iperf_versions
from routebed.testbed.mininet.sandbox.programs import (
    Version,
    find_program,
    parse_version,
    show_version,
    version_of,
    works,
)
from routebed.testbed.mininet.switches.kinds import KINDS
from routebed.testbed.mininet.switches.ovs_daemons import userspace_datapath
from routebed.testbed.scenario import Backend, Scenario
from routebed.topologies.model import Topology

PROGRAMS = {
    "mnexec": "mininet",
    "ip": "iproute2",
    "ifconfig": "net-tools",
    "ping": "iputils-ping",
    "iperf3": "iperf3",
    "unshare": "util-linux",
}
"""What emulation needs on any switches, and the Debian package of each."""
_LEAST_LINUX = (4, 20)  # for packet sockets that ignore outgoing frames
_LEAST_SWITCH = (2, 12)  # for OpenFlow 1.5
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


def findings() -> list[Finding]:
    found = _needs(KINDS["ovs"].programs)
    if find_program("iperf3"):
        found += _iperf_findings()
    found += _ryu_finding(), *_router_findings(), *_optional_rights()
    if all(finding.ok for finding in found if finding.needed):
        modules = "install the kernel's extra modules (Ubuntu: linux-modules-extra-$(uname -r))"
        fault, chosen = back_ends.netem_fault(back_ends.DEMANDING), back_ends.choose_back_ends("auto")
        found += [
            _finding(
                "netem",
                not fault,
                fault or "a trial link passed frames",
                f"sudo apt-get install nftables; {modules}. Or do nothing, since the wire stands in",
                needed=False,
            ),
            _finding(
                "kernel datapath",
                back_ends.has_kernel_datapath(),
                "the openvswitch module forwards",
                f"{modules}, then sudo modprobe openvswitch",
                needed=False,
            ),
            Finding(
                "back ends",
                True,
                f"--links auto gives {chosen}",
            ),
        ]
    return found


def prepare(scenario: Scenario) -> list[str]:
    """Refuse what could not start in the sandbox, and fetch what the control needs. Gives notes."""
    require(scenario.links, scenario.switch_kind)
    check_memory(scenario.topology, scenario.switch_kind, scenario.control.node_bytes())
    return scenario.control.prepare()


def require(backend: Backend, switches: str = "ovs") -> None:
    """Raise unless this machine can emulate with these."""
    for finding in _needs(KINDS[switches].programs):
        if not finding.ok:
            raise RunError(f"cannot emulate: {finding.name} is missing; {finding.fix}")
    if backend == "netem":
        back_ends.choose_back_ends(backend)


def can_emulate() -> bool:
    return all(finding.ok for finding in _needs({}))


def check_memory(topology: Topology, switches: str = "ovs", node_bytes: int = 0) -> None:
    """Refuse a network that would not fit, before any of it is built. `node_bytes` are the control's."""
    needed = KINDS[switches].memory_bytes(topology) + node_bytes * len(topology.nodes)
    if needed > (free := _free_bytes()):
        remedy = "use a smaller network"
        if switches == "ovs" and KINDS["native"].memory_bytes(topology) <= free:
            remedy += ", or --switches native"
        if not node_bytes:
            remedy += f", {_SIM}"
        raise InputError(
            f"{topology.name}: emulating {len(topology.nodes)} switches takes about {needed >> 20} MB, and "
            f"this machine has {free >> 20} MB free; {remedy}"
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


def _version_finding(name: str, found: Version, least: Version, fix: str, *, needed: bool = True) -> Finding:
    title = f"{name} {show_version(least)} or later"
    return _finding(title, found >= least, f"{name} {show_version(found)}", fix, needed=needed)


def _needs(for_switches: dict[str, str]) -> list[Finding]:
    found = []
    for program, package in (PROGRAMS | for_switches).items():
        path = find_program(program)
        fix = f"run `sudo apt-get install {package}`, or install your distribution's package of it"
        found.append(_finding(program, path is not None, path or "not found", fix))
    upgrade = f"upgrade it, {_SIM}"
    found.append(_version_finding("Linux", parse_version(platform.release()), _LEAST_LINUX, upgrade))
    if "ovs-vswitchd" in for_switches and (switch := version_of("ovs-vswitchd")):
        found.append(_version_finding("Open vSwitch", switch, _LEAST_SWITCH, upgrade))
    if all(finding.ok for finding in found):
        remedy = "run the command with sudo" if os.geteuid() else "start the container with --privileged"
        how = "as an ordinary user, in a user namespace" if os.geteuid() else "as root"
        veth = works("mount -n -t sysfs sysfs /sys; ip link add name one type veth peer name two")
        found.append(_finding("the right to make namespaces", veth, how, f"{remedy}, {_SIM}"))
    return found


def _optional_rights() -> list[Finding]:
    """What emulation can do without, and an ordinary user often lacks."""
    has_tun = userspace_datapath() == "netdev"
    tun = "ask for /dev/net/tun to be opened to you, or use sudo. Only scripts that use these need it"
    has_priority = works("chrt --fifo 1 true")
    fix = "use sudo. Or do nothing, since a run that was disturbed says so, and is retried more slowly"
    return [
        _finding("/dev/net/tun", has_tun, "for VLANs and a switch's own interface", tun, needed=False),
        _finding(
            "real-time priority", has_priority, "keeps links punctual on a busy machine", fix, needed=False
        ),
    ]


def _iperf_findings() -> list[Finding]:
    fault = iperf_versions.pacing_fault()
    fix = "install iperf3 3.18 or later. Or do nothing, since the built-in sender stands in"
    return [
        _version_finding("iperf3", version_of("iperf3"), iperf_versions.OLDEST, "upgrade it", needed=False),
        _finding("iperf3's pacing", not fault, fault or "it sleeps between packets", fix, needed=False),
    ]


def _router_findings() -> list[Finding]:
    fix = "run `sudo routebed doctor --install-routers`. Or do nothing, since root's first use installs it"
    return [
        _version_finding(suite.title, version_of(suite.program), suite.oldest, "upgrade it", needed=False)
        if find_program(suite.program)
        else _finding(suite.title, False, "not yet installed", fix, needed=False)
        for suite in SUITES.values()
    ]


def _ryu_finding() -> Finding:
    there = bool(environment.interpreter())
    detail = f"{'in' if there else 'not yet in'} {environment.folder()}"
    fix = "run `sudo routebed doctor --install-ryu`. Or do nothing, since the first Ryu app installs it"
    return _finding(f"Ryu {environment.VERSION}", there, detail, fix, needed=False)
