"""The routes that a lightpath may take between two nodes, in the order in which they are tried."""

from collections.abc import Mapping

from routebed.controllers.gmpls.wire import Hop
from routebed.controllers.lightpath.settings import Signalling
from routebed.controllers.lightpath.signals import Route
from routebed.controllers.paths import Path, PathFinder, dijkstra
from routebed.topologies.model import HOST_PORT, Topology

FixedRoutes = Mapping[tuple[int, int], Path]
"""For a sender and a receiver, the channels between them. Other pairs take the cheapest paths."""
_LEAST_COST = 1e-3  # of a fibre with no delay; OSPF-TE's metric has no smaller step


class Routes:
    """`topology` has the fibres, at the costs that the settings' `metric` gives them."""

    def __init__(self, topology: Topology, settings: Signalling, fixed: FixedRoutes | None = None) -> None:
        if settings.metric == "delay":
            delays_ms = [max(1e3 * port.shape.delay_s, _LEAST_COST) for port in topology.channels]
            topology = topology.with_costs(delays_ms)
        self.topology, self._count, self._fixed = topology, settings.paths, fixed or {}
        self._finder = PathFinder(topology)
        self._known: dict[tuple[int, int, frozenset[int]], list[Path]] = {}
        self._hops: dict[Path, Route] = {}

    def between(self, source: int, destination: int, cut: frozenset[int] = frozenset()) -> list[Path]:
        """The cheapest first, without the fibres that are `cut`."""
        if (key := (source, destination, cut)) not in self._known:
            barred = frozenset(2 * fibre + back for fibre in cut for back in (0, 1))
            given = self._fixed.get((source, destination))
            self._known[key] = (
                [given] if given else self._finder.rank_paths(source, destination, self._count, barred)
            )
        return self._known[key]

    def cheapest(self, source: int) -> dict[int, Path]:
        """The cheapest path to each node."""
        found = dijkstra(self._finder.ways_out, self._finder.costs.__getitem__, source)
        return {node: path for node, (_, path) in found.items()}

    def hops(self, path: Path) -> Route:
        """A path as signals carry it."""
        if path not in self._hops:
            ports = [self.topology.channels[channel] for channel in path]
            self._hops[path] = (
                *(Hop(port.node, port.number) for port in ports),
                Hop(ports[-1].neighbour, HOST_PORT),
            )
        return self._hops[path]

    def path(self, route: Route) -> Path:
        return tuple(self.topology.ports[node][port].channel for node, port in route[:-1])

    def names(self, path: Path) -> tuple[str, ...]:
        """Of the nodes on a path, from its sender on."""
        return tuple(self.topology.nodes[hop.node].name for hop in self.hops(path))
