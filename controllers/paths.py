"""Shortest paths, with ties broken the same way on every node."""

from collections.abc import Mapping
from functools import lru_cache
from heapq import heappop, heappush
from math import inf, isclose

from routebed.topologies.model import Port, Topology


class Paths:
    """Least-cost paths by the cost of each channel. A channel with no cost is left out."""

    def __init__(self, topology: Topology, costs: Mapping[int, float]) -> None:
        self._topology = topology
        self._costs = costs
        self._distances: dict[int, dict[int, float]] = {}
        self._ways_in: list[list[tuple[int, float]]] = [[] for _ in topology.nodes]
        for channel, cost in costs.items():
            port = topology.channels[channel]
            self._ways_in[port.neighbour].append((port.node, cost))

    def distances(self, destination: int) -> dict[int, float]:
        """The cost to `destination` from every node that reaches it."""
        if destination not in self._distances:
            self._distances[destination] = self._search(destination)
        return self._distances[destination]

    def _search(self, destination: int) -> dict[int, float]:
        """Dijkstra's method. Importing networkx for it would take longer than many a run."""
        found: dict[int, float] = {}
        frontier: list[tuple[float, int]] = [(0, destination)]
        while frontier:
            distance, node = heappop(frontier)
            if node not in found:
                found[node] = distance
                for before, cost in self._ways_in[node]:
                    if before not in found:
                        heappush(frontier, (distance + cost, before))
        return found

    def next_ports(self, node: int, destination: int) -> list[Port]:
        """Every port of `node` that starts a shortest path, lowest number first."""
        distance = self.distances(destination)
        if node == destination or node not in distance:
            return []
        return [
            port
            for port in self._topology.ports[node].values()
            if distance.get(port.neighbour, inf) < distance[node]
            and isclose(self._costs.get(port.channel, inf) + distance[port.neighbour], distance[node])
        ]

    def route(self, node: int, destination: int) -> list[Port]:
        """The ports along the first shortest path; empty if there is none."""
        crossed = []
        while ports := self.next_ports(node, destination):
            crossed.append(ports[0])
            node = ports[0].neighbour
        return crossed


@lru_cache(maxsize=4)
def configured_paths(topology: Topology, *, by_hops: bool = False) -> Paths:
    """Paths on the whole network. Every node would work out the same ones, so they share the work."""
    return Paths(topology, {port.channel: 1 if by_hops else port.cost for port in topology.channels})
