"""Finds out when routing daemons have converged.

They have, once every working link has its sessions, every router has a route to each host that it is
connected to, and nothing has changed for as long as a daemon may hold a change back.
"""

import re
import time
from collections.abc import Sequence

from routebed.controllers.paths import Paths
from routebed.controllers.routers.protocols import Query
from routebed.controllers.routers.spec import DaemonSpec
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.routers.routes import Routes
from routebed.testbed.mininet.routers.suite import Suite

_LEAST_PAUSE_S, _PAUSES_PER_LOOK = 0.1, 4


class Convergence:
    """Make it as the daemons start. `took_s` runs to the last change of a route or a session."""

    def __init__(self, network: Network, spec: DaemonSpec, suites: Sequence[Suite]) -> None:
        self._network, self._suites = network, suites
        self._protocol, self._params = spec.load(), spec.params
        self._began_s = self._changed_s = self._next_look_s = time.monotonic()
        self._routes_seen: list[int] = []
        self._news_seen: list[list[str]] = []
        self.took_s = 0.0
        self.lack = "the routes keep changing"
        """Why they have not converged, or nothing."""

    @property
    def is_overdue(self) -> bool:
        return time.monotonic() - self._began_s > self._params.patience

    def look(self) -> None:
        """Bring `lack` up to date. Most calls do nothing, which leaves the processors to the daemons."""
        if (now_s := time.monotonic()) >= self._next_look_s:
            self.lack = self._lacking_session() or self._unsteadiness(now_s) or self._lacking_route()
            ended_s = time.monotonic()
            self._next_look_s = ended_s + max(_LEAST_PAUSE_S, _PAUSES_PER_LOOK * (ended_s - now_s))

    def _works(self, channel: int) -> bool:
        graph = self._network.graph
        is_lossy = any(graph.channels[each].shape.loss == 1 for each in (channel, channel ^ 1))
        return not is_lossy and channel // 2 not in graph.down

    def _matches(self, suite: Suite, query: Query) -> list[str]:
        try:
            return re.findall(query.pattern, suite.ask(query.daemon, query.command))
        except OSError:  # The daemon has died, which `check` reports.
            return []

    def _lacking_session(self) -> str:
        for query in self._protocol.sessions(self._params):
            for suite, ports in zip(self._suites, self._network.graph.topology.ports, strict=True):
                links = sum(self._works(port.channel) for port in ports.values())
                if (up := len(self._matches(suite, query))) < links:
                    self._routes_seen = []
                    return f"`{query.command}` on {suite.router.name} has {up} of its {links} links up"
        return ""

    def _unsteadiness(self, now_s: float) -> str:
        routes = [hash(Routes(suite.router.pid).dump) for suite in self._suites]
        query = self._protocol.news
        news = [self._matches(suite, query) for suite in self._suites] if query else []
        if routes != self._routes_seen:
            self.took_s = time.monotonic() - self._began_s
        if (routes, news) != (self._routes_seen, self._news_seen):
            self._routes_seen, self._news_seen, self._changed_s = routes, news, time.monotonic()
        if now_s - self._changed_s < self._params.quiet_s:
            return "the routes keep changing"
        query = self._protocol.backlog
        if query and any(self._matches(suite, query) for suite in self._suites):
            return "some advertisements have not been acknowledged"
        return ""

    def _lacking_route(self) -> str:
        graph = self._network.graph
        topology = graph.topology
        paths = Paths(topology, {port.channel: 1 for port in topology.channels if self._works(port.channel)})
        for node, suite in enumerate(self._suites):
            routes = Routes(suite.router.pid)
            for index, host in enumerate(topology.all_hosts):
                is_connected = node in paths.distances(host.switch) and self._works(graph.uplink(index))
                if is_connected and not routes.towards(host.ip):
                    return f"{suite.router.name} has no route to {graph.hosts[index]}"
        return ""
