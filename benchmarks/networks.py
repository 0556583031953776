"""What the emulation benchmarks share: a line of switches with a host each, ours and stock Mininet's."""

import re
from functools import partial
from pathlib import Path
from typing import Any

from mininet.net import Mininet
from mininet.node import OVSSwitch
from mininet.topo import LinearTopo

from routebed.testbed.mininet.sandbox.daemons import Daemons, command
from routebed.testbed.mininet.switches.ovs_daemons import OvsDaemons
from routebed.topologies.model import Link, Node, Topology, show_mac

STOCK = "stock Mininet"


def line(count: int) -> Topology:
    """Its links have no rate and no delay."""
    nodes = tuple(Node(str(index)) for index in range(count))
    return Topology("line", nodes, tuple(Link(index, index + 1) for index in range(count - 1)))


def start_stock_daemons(folder: Path) -> None:
    """Open vSwitch as the system's service would run it, inside the sandbox."""
    (daemons := OvsDaemons(Daemons(folder))).start_database()
    daemons.start_forwarding()


def start_stock_line(count: int) -> Any:
    Mininet.inited = True  # its own initialisation would write the host's sysctls
    switch = partial(OVSSwitch, datapath="user", batch=True)
    net = Mininet(LinearTopo(count), switch, controller=None, autoSetMacs=True)
    net.start()
    return net


def join_ends(count: int) -> None:
    """Give a line of Open vSwitch the static rules that join its first host to its last."""
    for node in range(count):
        ends = [f"in_port=2,actions=mod_dl_dst:{show_mac(node + 1)},1", "in_port=1,actions=2"]
        rules = ends if node in (0, count - 1) else ["in_port=2,actions=3", "in_port=3,actions=2"]
        command(["ovs-ofctl", "add-flows", f"s{node + 1}", "-"], lines=rules)


def sandbox_mb() -> float:
    """The proportional set size of all the sandbox's processes."""
    texts = [path.read_text() for path in Path("/proc").glob("[0-9]*/smaps_rollup")]
    return sum(int(size) for text in texts for size in re.findall(r"^Pss: +(\d+)", text, re.M)) * 1024 / 1e6
