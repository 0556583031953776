"""Fixed least-cost routing. Neither algorithm reacts to load or to failures."""

from routebed.controllers.api import Actions, Algorithm, Choice, SetEntry
from routebed.controllers.paths import configured_paths


class Static(Algorithm):
    """One fixed least-cost path."""

    def on_start(self, now: float) -> Actions:
        paths = configured_paths(self.topology)
        for destination in range(len(self.topology.nodes)):
            if ports := paths.next_ports(self.node, destination):
                yield SetEntry(destination, (Choice(ports[0].number),))


class Ecmp(Algorithm):
    """Equal-cost multipath: each flow is hashed to one of the least-cost next hops."""

    def on_start(self, now: float) -> Actions:
        paths = configured_paths(self.topology)
        for destination in range(len(self.topology.nodes)):
            if ports := paths.next_ports(self.node, destination):
                yield SetEntry(destination, tuple(Choice(port.number) for port in ports), per_flow=True)
