"""The connected parts of a network."""

from dataclasses import replace

from routebed.basics.errors import InputError
from routebed.basics.text import show_count
from routebed.topologies.model import Demand, Topology

LARGEST = "largest:"
"""Put before any topology, this selects its largest part."""


def parts(topology: Topology) -> list[list[int]]:
    """The nodes of each part, largest part first."""
    import networkx as nx

    return sorted(map(sorted, nx.connected_components(topology.graph())), key=len, reverse=True)


def describe_parts(topology: Topology, source: str) -> str | None:
    """Which pairs cannot reach each other and what to do, if any cannot. `source` is what the user typed."""
    found = parts(topology)
    if len(found) == 1:
        return None
    largest, *others = found
    names = [node.name for node in topology.nodes]
    pairs = (len(names) ** 2 - sum(len(part) ** 2 for part in found)) // 2
    examples = "; ".join(f"{names[largest[0]]} and {names[part[0]]}" for part in others[:3])
    examples += "; ..." if pairs > len(others[:3]) else ""
    return (
        f"the network has {len(found):,} separate parts, so there is no path for "
        f"{show_count(pairs, 'pair')} of nodes ({examples}). Add links, or write {LARGEST}{source} for "
        f"the largest part, which has {len(largest):,} of the {len(names):,} nodes"
    )


def check_connected(topology: Topology, source: str) -> None:
    if fault := describe_parts(topology, source):
        raise InputError(f"{source}: {fault}")


def largest_part(topology: Topology) -> Topology:
    kept = {old: new for new, old in enumerate(parts(topology)[0])}
    if len(kept) == len(topology.nodes):
        return topology
    nodes = tuple(topology.nodes[old] for old in kept)
    links = tuple(replace(link, a=kept[link.a], b=kept[link.b]) for link in topology.links if link.a in kept)
    hosts = {old: host for old, host in enumerate(topology.hosts, len(topology.nodes)) if host.switch in kept}
    if topology.hosts and not hosts:
        raise InputError(f"{topology.name}: its largest part has no host; add links to join the parts")
    ends = kept | {old: new for new, old in enumerate(hosts, len(kept))}
    demands = tuple(
        Demand(ends[each.source], ends[each.destination], each.rate_bps)
        for each in topology.demands
        if each.source in ends and each.destination in ends
    )
    return replace(
        topology,
        nodes=nodes,
        links=links,
        hosts=tuple(replace(host, switch=kept[host.switch]) for host in hosts.values()),
        demands=demands,
        notes=(
            *topology.notes,
            f"{show_count(len(topology.nodes) - len(kept), 'node')}: outside the largest part",
        ),
    )
