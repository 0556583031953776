"""Shortest paths, with ties broken the same way on every node."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache
from heapq import heappop, heappush
from math import inf, isclose

from routebed.topologies.model import Port, Topology

Path = tuple[int, ...]
Ways = list[list[tuple[int, int, Path]]] | Mapping[int, list[tuple[int, int, Path]]]
"""For each node, its ways on: an edge's number, the node that it leads to, and what it adds to a path."""


def way_back(path: Path) -> Path:
    return tuple(channel ^ 1 for channel in reversed(path))


def dijkstra(
    ways: Ways,
    price: Callable[[int], float],
    source: int,
    target: int | None = None,
    avoid: Iterable[int] = (),
) -> dict[int, tuple[float, Path]]:
    """The cost and the path to each node but those to `avoid`, nearest first, until `target` is reached.

    Of equal paths the shorter wins, and then the one of lower numbers. networkx breaks ties otherwise, and
    importing it would take longer than many a run.
    """
    found, done, least = {}, set(avoid), dict[int, float]()
    frontier: list[tuple[float, int, int, Path]] = [(0, 0, source, ())]
    while frontier:
        total, length, node, path = heappop(frontier)
        if node not in done:
            done.add(node)
            found[node] = total, path
            if node == target:
                break
            for edge, neighbour, step in ways[node]:
                if neighbour not in done and inf > (cost := total + price(edge)) <= least.get(neighbour, inf):
                    least[neighbour] = cost
                    heappush(frontier, (cost, length + len(step), neighbour, path + step))
    return found


class PathFinder:
    """Finds loop-free paths from a source. A path is its channels, in order."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.costs = [port.cost for port in topology.channels]
        self.ways_out: Ways = [
            [(port.channel, port.neighbour, (port.channel,)) for port in ports.values()]
            for ports in topology.ports
        ]

    def cheapest(
        self, source: int, destination: int, price: Callable[[int], float], avoid: Collection[int] = ()
    ) -> Path:
        """It never crosses a node twice, and is empty if there is none."""
        return dijkstra(self.ways_out, price, source, destination, avoid).get(destination, (inf, ()))[1]

    def costs_towards(self, destination: int) -> list[float]:
        """Costs by channel that rank the paths to `destination` as the configured ones do."""
        return self.costs

    def turn_off(self, path: Path, at: int, barred: Collection[int]) -> Path:
        """The shortest path that begins with `at` hops of this one, and then takes no barred channel."""
        ports = [self.topology.channels[channel] for channel in path]
        costs = self.costs_towards(ports[-1].neighbour)
        rest = self.cheapest(
            ports[at].node,
            ports[-1].neighbour,
            lambda channel: inf if channel in barred else costs[channel],
            [port.node for port in ports[:at]],
        )
        return path[:at] + rest if rest else ()

    def rank_paths(self, source: int, destination: int, count: int, barred: frozenset[int]) -> list[Path]:
        """That many of the cheapest paths that take no barred channel, by Yen's method."""
        first = self.cheapest(source, destination, lambda c: inf if c in barred else self.costs[c])
        found, candidates = [first] if first else [], set[Path]()
        while 0 < len(found) < count:
            last = found[-1]
            for at in range(len(last)):
                taken = {path[at] for path in found if path[:at] == last[:at]}
                candidates.add(self.turn_off(last, at, taken | barred))
            if not (candidates := candidates - {(), last}):
                break
            found.append(min(candidates, key=lambda path: (self.cost(path), len(path), path)))
        return found

    def cost(self, path: Path) -> float:
        return sum(self.costs[channel] for channel in path)


class Paths:
    """Least-cost paths by the cost of each channel. A channel with no cost is left out."""

    def __init__(self, topology: Topology, costs: Mapping[int, float]) -> None:
        self._topology = topology
        self._costs = costs
        self._distances: dict[int, dict[int, float]] = {}
        self._ways_in: list[list[tuple[int, int, Path]]] = [[] for _ in topology.nodes]
        for port in map(topology.channels.__getitem__, costs):
            self._ways_in[port.neighbour].append((port.channel, port.node, ()))

    def distances(self, destination: int) -> dict[int, float]:
        """The cost to `destination` from every node that reaches it."""
        if destination not in self._distances:
            found = dijkstra(self._ways_in, self._costs.__getitem__, destination)
            self._distances[destination] = {node: distance for node, (distance, _) in found.items()}
        return self._distances[destination]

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
