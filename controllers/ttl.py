"""How far a packet may go. With a TTL of 64 it is dropped before its 64th link, so every loop ends."""

from collections.abc import Iterable

from routebed.basics.errors import InputError
from routebed.topologies.model import Topology

USUAL_TTL, LARGEST_TTL = 64, 255
MOST_LINKS = LARGEST_TTL - 1


def initial_ttl(topology: Topology) -> int:
    """Room for the longest loop-free route, and for a detour of that length from anywhere on it."""
    return min(max(USUAL_TTL, 2 * len(topology.nodes)), LARGEST_TTL)


def check_reach(topology: Topology, pairs: Iterable[tuple[int, int]]) -> None:
    """Refuse a pair of nodes so far apart that no TTL would last."""
    if len(topology.nodes) <= LARGEST_TTL:
        return
    import networkx as nx

    graph = topology.graph()
    from_first = nx.single_source_shortest_path_length(graph, 0)
    lengths: dict[int, int] = {}
    for source, destination in sorted(pairs):
        # The way through the first node is known already, and on most networks it is short enough.
        if from_first.get(source, 0) + from_first.get(destination, 0) <= MOST_LINKS:
            continue
        if lengths.get(source) != 0:
            lengths = nx.single_source_shortest_path_length(graph, source)
        if (links := lengths.get(destination, 0)) > MOST_LINKS:
            ends = " and ".join(topology.nodes[end].name for end in (source, destination))
            raise InputError(
                f"the nodes {ends} are {links} links apart, and IP's largest TTL, {LARGEST_TTL},"
                f" lasts for {MOST_LINKS}; choose nearer nodes"
            )
