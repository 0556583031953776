"""LBR's genetic operators. Every path they return runs between its parents' ends and has no loop."""

import random
from functools import lru_cache
from itertools import pairwise

import networkx as nx

from routebed.controllers.paths import Paths
from routebed.topologies.model import Topology

Path = tuple[int, ...]
"""The channels that a route crosses. Nodes would not tell parallel links apart."""


class Operators:
    """Makes paths on a network, less the links that are `down`. Length is counted in hops."""

    def __init__(self, topology: Topology, down: frozenset[int]) -> None:
        self._channels = topology.channels
        self._paths = Paths(topology, {port.channel: 1 for port in self._channels if port.link not in down})
        self._topology = topology
        self._graph = topology.graph()
        self._graph.remove_edges_from((topology.links[link].a, topology.links[link].b, link) for link in down)
        self._through = lru_cache(maxsize=10_000)(self._find_through)

    def nodes(self, path: Path) -> list[int]:
        return [self._channels[path[0]].node, *(self._channels[channel].neighbour for channel in path)]

    def default(self, source: int, destination: int) -> Path:
        """The Dijkstra route; empty if there is none."""
        return tuple(port.channel for port in self._paths.route(source, destination))

    def mutate(self, path: Path, rng: random.Random) -> Path:
        """The shortest route through a random neighbour of a random inner node; empty if none is found.

        A one-hop route has no inner node, so its source stands in: the paper's table 1 has AGH beside AH.
        """
        source, *inner, destination = self.nodes(path)
        via = rng.choice(list(self._graph[rng.choice(inner or [source])]))
        return tuple(self._channel(a, b, rng) for a, b in pairwise(self._through(source, via, destination)))

    def cross(self, first: Path, second: Path, rng: random.Random) -> list[Path]:
        """The two routes with their tails swapped at a random shared inner node, less any that loops."""
        ours, theirs = self.nodes(first), self.nodes(second)
        shared = [node for node in ours[1:-1] if node in theirs]
        if not shared:
            return []
        node = rng.choice(shared)
        i, j = ours.index(node), theirs.index(node)
        children = first[:i] + second[j:], second[:j] + first[i:]
        return [child for child in children if len(set(self.nodes(child))) == len(child) + 1]

    def _channel(self, a: int, b: int, rng: random.Random) -> int:
        link: int = rng.choice(list(self._graph[a][b]))
        return 2 * link + (self._topology.links[link].a != a)

    def _find_through(self, source: int, via: int, destination: int) -> list[int]:
        if via in (source, destination):
            return self._shortest_nodes(source, destination, [])
        # Two shortest halves may meet, so one is laid first and the other kept off it. Either may be first.
        found = self._join_halves(source, via, destination), self._join_halves(destination, via, source)[::-1]
        return min(filter(None, found), key=len, default=[])

    def _join_halves(self, start: int, via: int, end: int) -> list[int]:
        head = self._shortest_nodes(start, via, [end])[:-1]
        tail = self._shortest_nodes(via, end, head)
        return head + tail if head and tail else []

    def _shortest_nodes(self, start: int, end: int, avoid: list[int]) -> list[int]:
        try:
            return list(nx.shortest_path(nx.restricted_view(self._graph, avoid, []), start, end))
        except nx.NetworkXNoPath:
            return []


operators = lru_cache(maxsize=8)(Operators)
"""Nodes that know the same links to be down would work out the same paths, so they share the work."""
