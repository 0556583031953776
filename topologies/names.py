"""What the switches, hosts and links of a running network are called."""

import re
from collections.abc import Container, Sequence
from typing import NamedTuple

from routebed.basics.errors import InputError
from routebed.basics.text import suggest_nearest
from routebed.topologies.model import Topology

_USABLE = re.compile(r"(?!(lo|w\d+|ovs-.*)$)[A-Za-z_][A-Za-z0-9_.-]{0,14}")
"""Names that a shell, Linux and Open vSwitch all take. A switch's name is also that of an interface."""
_LONGEST_INTERFACE = 15


class Names(NamedTuple):
    switches: list[str]
    hosts: list[str]


def name_nodes(topology: Topology) -> Names:
    """A network with hosts or datapath ids keeps its names where it can. Otherwise they are s1 and h1."""
    keeps = bool(topology.hosts) or any(node.dpid is not None for node in topology.nodes)
    own = [each.name for each in topology.nodes], [host.name for host in topology.all_hosts]
    taken = {node.name for node in topology.flattened.nodes if keeps and _USABLE.fullmatch(node.name)}

    def choose(name: str, usual: str, is_own: bool) -> str:
        return name if is_own and _USABLE.fullmatch(name) else unused_name(usual, taken)

    return Names(
        [choose(name, f"s{number}", keeps) for number, name in enumerate(own[0], 1)],
        [choose(name, f"h{number}", bool(topology.hosts)) for number, name in enumerate(own[1], 1)],
    )


def unused_name(usual: str, taken: Container[str]) -> str:
    while usual in taken:
        usual += "_"
    return usual


def name_hosts_by_switch(topology: Topology, names: Sequence[str]) -> list[list[str]]:
    found: list[list[str]] = [[] for _ in topology.nodes]
    for name, host in zip(names, topology.all_hosts, strict=True):
        found[host.switch].append(name)
    return found


def links_called(topology: Topology, text: str, option: str) -> set[int]:
    """The links that the command line's `option` names as A-B, as s1-s2 or by their index."""
    own = [node.name for node in topology.nodes]
    for names in own, [f"s{number}" for number in range(1, len(own) + 1)]:
        ends = [(f"{names[port.node]}-{names[port.neighbour]}", port.link) for port in topology.channels]
        if links := {link for name, link in ends if text in (name, str(link))}:
            return links
    known = [f"{own[port.node]}-{own[port.neighbour]}" for port in topology.channels]
    remedy = f"name its ends, like {known[0]}, or give its index" if known else "it has no links at all"
    raise InputError(
        f"{option}: {topology.name} has no link {text!r}; {suggest_nearest(text, known, remedy)}"
    )


def check_new_name(name: str, taken: Container[str]) -> None:
    if name in taken:
        raise InputError(f"there is a node {name} already; choose another name")
    if not _USABLE.fullmatch(name):
        raise InputError(f"a node cannot be called {name!r}; use up to 15 letters and digits, like h9")


def name_interface(node: str, port: int) -> str:
    """Mininet's `s1-eth2`, or `eth2` if Linux would find that too long."""
    return name if len(name := f"{node}-eth{port}") <= _LONGEST_INTERFACE else f"eth{port}"
