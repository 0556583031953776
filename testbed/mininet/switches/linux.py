"""Linux routers. Each is a namespace whose kernel forwards by the routes that a daemon writes.

A router's port towards a host has that host's MAC address, and uses no ARP, just as the host uses none.
Each of the two then sends to its own address, which the other accepts. So a host needs no gateway.
"""

import os
import random
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

from routebed.controllers.routers.plan import Router, plan_routers
from routebed.testbed.mininet.network.objects import FixedSwitch
from routebed.testbed.mininet.network.shells import OwnShell, not_offered
from routebed.testbed.mininet.network.switches import Switches
from routebed.testbed.mininet.sandbox import mounts, netns
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.topologies.model import Topology, show_mac

_FOLDERS = "etc/frr", "etc/bird", "run/frr", "run/bird", "var/lib/frr", "var/log/frr"
"""Where the machine's own FRR and BIRD keep their files."""
_ROUTER_BYTES = 2 << 20
_SETTINGS = {
    "ip_forward": 1,
    "conf/all/send_redirects": 0,
    "conf/default/send_redirects": 0,
    "igmp_max_memberships": 4096,  # OSPF and RIP join a group on each link, and the default is 20.
}
_HASH_SEED = Path("/proc/sys/net/ipv4/fib_multipath_hash_seed")
_HASH_FIELDS = _HASH_SEED.with_name("fib_multipath_hash_fields")
_BY_FLOW, _BY_FIELDS, _BOTH_PORTS = 1, 3, 0x30


class LinuxRouter(OwnShell, FixedSwitch):
    """It sees the folders under `folder` in place of the machine's, so vtysh and birdc reach its daemons."""

    dpctl = not_offered("ovs-ofctl on a Linux router", "use `table`, `vtysh`, `birdc` or `ip route`")

    def __init__(self, name: str, **params: Any) -> None:
        self.folder = mounts.RUN_FOLDER / f"{name}.d"
        # FRR makes a folder in /var/tmp, and removes it only if it is asked to end.
        places = [place for place in (*_FOLDERS, "var/tmp") if Path("/", place).is_dir()]
        for place in dict.fromkeys([*_FOLDERS, *places]):
            (self.folder / place).mkdir(parents=True)
        if (here := Path.cwd()).parent.is_relative_to("/var/tmp"):  # Commands start in the user's folder.
            (kept := self.folder / here.relative_to("/")).mkdir(parents=True)
            mounts.bind(here, kept)
        super().__init__(name, **{**params, "inNamespace": True})
        # FRR runs only as a member of the group frrvty, and an ordinary user's sandbox has only the group 0.
        (self.folder / "etc/group").write_text(f"frrvty:x:0:root\n{Path('/etc/group').read_text()}")
        table = (f"{self.folder / place} /{place} none rbind\n" for place in (*places, "etc/group"))
        (self.folder / "fstab").write_text("".join(table))
        command(self.wrap(["mount", "--all", "--no-mtab", "--fstab", str(self.folder / "fstab")]))

    def wrap(self, arguments: Sequence[str]) -> list[str]:
        """The words that run a program with this router's network and folders."""
        return ["mnexec", "-a", str(self.pid), *arguments]

    def run(self, arguments: Sequence[str]) -> subprocess.CompletedProcess[str]:
        """Both outputs are in `stdout`."""
        outputs: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.run(self.wrap(arguments), stdin=subprocess.DEVNULL, errors="replace", **outputs)


class LinuxRouters(Switches):
    datapath, frames_per_packet, node_class = "linux", 4, LinuxRouter
    inspection = "`ip route` on a router shows what it holds"

    def __init__(self, network: Any) -> None:
        super().__init__(network)
        mounts.hide(Path("/", place) for place in _FOLDERS)
        os.environ |= {"VTYSH_HISTFILE": "/run/frr/history", "VTYSH_PAGER": "cat"}

    @staticmethod
    def memory_bytes(topology: Topology) -> int:
        return len(topology.nodes) * _ROUTER_BYTES

    def wire_settings(self, southbound: object) -> dict[str, Any]:
        return {"routers": True}

    def start(self) -> None:
        for node, router in zip(self.nodes, plan_routers(self.network.graph), strict=True):
            with netns.enter(node.pid):
                own = {f"conf/{name}/send_redirects": 0 for name in node.intfNames()}
                for key, value in (_SETTINGS | own | self._hashing(router)).items():
                    Path("/proc/sys/net/ipv4", key).write_text(str(value))
            lines = [f"address add {router.id}/32 dev lo", *_addressing(router, node.intfNames())]
            command(["ip", "-batch", "-"], inside=node.pid, lines=lines)

    def add_port(self, interface: Any) -> None:
        router = plan_routers(self.network.graph)[self.nodes.index(interface.node)]
        command(
            ["ip", "-batch", "-"], inside=interface.node.pid, lines=[*_addressing(router, [interface.name])]
        )

    def drops(self) -> int:
        return sum(netns.unsent_frames(node.pid) + netns.udp_overflows(node.pid) for node in self.nodes)

    def _hashing(self, router: Router) -> dict[str, int]:
        """Routers that hashed alike would send all the flows that one has picked the same way at the next."""
        if _HASH_SEED.exists():
            seed = random.Random(f"{self.network.scenario.seed} {router.number}").randrange(1, 1 << 31)
            return {"fib_multipath_hash_policy": _BY_FLOW, _HASH_SEED.name: seed}
        if _HASH_FIELDS.exists():
            # Linux before 6.11 has one seed. The hash also differs with which of three more fields it covers.
            fields = _BOTH_PORTS | 7 - router.number % 8
            return {"fib_multipath_hash_policy": _BY_FIELDS, _HASH_FIELDS.name: fields}
        return {"fib_multipath_hash_policy": _BY_FLOW}


def _addressing(router: Router, interfaces: Iterable[str]) -> Iterator[str]:
    """Commands for `ip`. Neighbours are permanent, since Linux has room for 1,024 others in all."""

    def mac(ip: str) -> str:
        return show_mac(0x02 << 40 | int(IPv4Address(ip)))

    wanted = set(interfaces)
    for link in (each for each in router.links if each.interface in wanted):
        yield f"link set dev {link.interface} address {mac(link.ip)}"
        yield f"address add {link.ip}/30 dev {link.interface}"
        yield f"neighbour add {link.neighbour_ip} lladdr {mac(link.neighbour_ip)} dev {link.interface}"
    for host in (each for each in router.hosts if each.interface in wanted):
        yield f"link set dev {host.interface} address {host.mac} arp off"
        yield f"address add {router.id} peer {host.ip}/32 dev {host.interface}"
