"""The backups of a source route: at each hop, another way on that returns to no node already crossed."""

from collections.abc import Iterator
from math import inf

from routebed.controllers.paths import Path, PathFinder, configured_paths

Ports = tuple[int, ...]


class Detours:
    """Mostly another neighbour's own shortest path will do, which saves a search. Sets of nodes are bits."""

    def __init__(self, finder: PathFinder) -> None:
        self._finder, self._topology = finder, finder.topology
        self._paths = configured_paths(finder.topology)
        self._ways: dict[tuple[int, int], list[tuple[int, Ports, int]]] = {}
        self._onward: dict[tuple[int, int], tuple[Ports, int]] = {}

    def ports(self, path: Path) -> Ports:
        return tuple([self._topology.channels[channel].number for channel in path])

    def around(self, path: Path) -> Iterator[Ports]:
        """Each detour begins where the path does."""
        channels, ports, crossed = self._topology.channels, self.ports(path), 0
        destination = channels[path[-1]].neighbour
        for at, channel in enumerate(path):
            crossed |= 1 << (node := channels[channel].node)
            for other, onward, nodes in self._ways_on(node, destination):
                if other != channel and not nodes & crossed:
                    yield ports[:at] + onward
                    break
            else:
                if detour := self._finder.turn_off(path, at, {channel}):
                    yield self.ports(detour)

    def _ways_on(self, node: int, destination: int) -> list[tuple[int, Ports, int]]:
        """Each channel of `node`, the best first, with the ports and the nodes of the shortest path by it."""
        if (node, destination) not in self._ways:
            costs, ways = self._finder.costs_towards(destination), []
            for port in sorted(self._topology.ports[node].values(), key=lambda port: costs[port.channel]):
                if costs[port.channel] < inf:
                    ports, nodes = self._shortest_from(port.neighbour, destination)
                    ways.append((port.channel, (port.number, *ports), nodes))
            self._ways[node, destination] = ways
        return self._ways[node, destination]

    def _shortest_from(self, node: int, destination: int) -> tuple[Ports, int]:
        if (node, destination) not in self._onward:
            ports, nodes = Ports(), 0
            if node != destination:
                first = self._paths.next_ports(node, destination)[0]
                ports, nodes = self._shortest_from(first.neighbour, destination)
                ports = first.number, *ports
            self._onward[node, destination] = ports, nodes | 1 << node
        return self._onward[node, destination]
