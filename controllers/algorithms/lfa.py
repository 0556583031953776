"""Loop-free alternates (Atlas and Zinin, RFC 5286): fast reroute with no state in the packet.

A neighbour is an alternate if its own shortest path does not come back through this node. Many
destinations have none. This is the repair alone: routes are not worked out again after a failure.
"""

from math import isclose

from routebed.controllers.algorithms.support.backups import Hops, describe_table
from routebed.controllers.api import Actions, Algorithm, Choice, Count, SetEntry
from routebed.controllers.paths import Paths, configured_paths
from routebed.topologies.model import Port


class Lfa(Algorithm):
    """One least-cost path, and a loop-free neighbour for when its first link is down."""

    def on_start(self, now: float) -> Actions:
        table = self._table()
        yield Count("unprotected", sum(hops.backup is None for hops in table.values()))
        for destination, hops in table.items():
            backup = Choice(hops.backup.number) if hops.backup else None
            yield SetEntry(destination, (Choice(hops.primary.number, backup=backup),))

    def describe(self) -> str:
        return describe_table(self.topology, self._table())

    def _table(self) -> dict[int, Hops]:
        paths = configured_paths(self.topology)
        return {
            destination: Hops(ports[0], self._alternate(paths, ports[0], destination))
            for destination in range(len(self.topology.nodes))
            if (ports := paths.next_ports(self.node, destination))
        }

    def _alternate(self, paths: Paths, primary: Port, destination: int) -> Port | None:
        distance = paths.distances(destination)

        def avoids(port: Port, node: int) -> bool:
            """Inequality 1 of the RFC for this node, and inequality 3 for the primary neighbour."""
            direct, through = distance[port.neighbour], paths.distances(node)[port.neighbour] + distance[node]
            return direct < through and not isclose(direct, through)

        return min(
            (port for port in self.ports.values() if port != primary and avoids(port, self.node)),
            key=lambda port: (not avoids(port, primary.neighbour), port.cost + distance[port.neighbour]),
            default=None,
        )
