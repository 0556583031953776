"""Real routing daemons in control of a network of Linux routers."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from routebed.basics.errors import RunError
from routebed.basics.text import show_some
from routebed.controllers.routers.plan import plan_routers
from routebed.controllers.routers.spec import DaemonSpec
from routebed.controllers.shares import SHARES, apportion
from routebed.testbed.control import Controller, Split
from routebed.testbed.mininet.control.convergence import Convergence
from routebed.testbed.mininet.emulator import Emulator
from routebed.testbed.mininet.readings import Share
from routebed.testbed.mininet.routers.packages import SUITES
from routebed.testbed.mininet.routers.routes import Routes
from routebed.testbed.mininet.routers.suite import Suite
from routebed.testbed.mininet.sandbox.programs import show_version, version_of
from routebed.testbed.result import Result
from routebed.topologies.model import Port
from routebed.topologies.names import name_hosts_by_switch


class DaemonController(Controller):
    """Each router's configuration is kept beside its daemons' logs."""

    def __init__(self, emulator: Emulator, spec: DaemonSpec) -> None:
        self._emulator, self._graph, self._spec = emulator, emulator.graph, spec
        self._kind = SUITES[spec.load().suite]
        self._suites: list[Suite] = []

    def attach(self) -> None:
        self._network = network = self._emulator.network
        plan = plan_routers(self._graph)
        params, configurations = self._spec.params, self._spec.configurations(plan)
        self._suites = []
        for router, configuration in zip(network.switches.nodes, configurations, strict=True):
            (self._emulator.folder / f"{router.name}.conf").write_text(configuration.text)
            self._suites.append(self._kind(router, network.daemons, configuration, params))
        self._convergence, self._is_ready = Convergence(network, self._spec, self._suites), False
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(self._kind.start, self._suites))

    def ready(self) -> bool:
        """A user's own configuration may mean some hosts to be out of reach, so it is only warned of."""
        if self._is_ready:
            return True
        convergence, spec = self._convergence, self._spec
        convergence.look()
        self._network.daemons.check()
        if not convergence.lack:
            note = f"the routes of {spec.name} converged in {convergence.took_s:.0f} s"
        elif convergence.is_overdue:
            note = f"after {spec.params.patience:g} s, {spec.name} has not converged: {convergence.lack}"
            if not (spec.is_own or self._emulator.scenario.is_live):
                raise RunError(f"{note}; raise its parameter `patience`, or lower the links' loss")
        else:
            return False
        self._network.notes.append(note)
        self._is_ready = True
        return True

    def begin(self) -> None:
        self._drops_before = self._network.switches.drops()

    def on_growth(self) -> None:
        """The daemons start again, with the configurations of the new network."""
        self.stop()
        for suite in self._suites:
            suite.router.run(["sh", "-c", "ip nexthop flush; ip route flush scope global"])
        self.attach()

    def routes(self) -> Iterator[Split]:
        for node in range(len(self._graph.switches)):
            yield from ((node, to, port.number, percent) for to, port, percent in self._splits(node))

    def entries(self, node: int) -> list[Share]:
        names, ports = self._graph.switches, self._graph.topology.real_ports
        return [
            Share(names[to], 0, names[port.neighbour], ports[port.channel], percent, None)
            for to, port, percent in self._splits(node)
        ]

    def describe(self, node: int) -> str:
        graph, ways = self._graph, dict[int, list[str]]()
        for to, port, percent in self._splits(node):
            ways.setdefault(to, []).append(f"{percent}% {graph.switches[port.neighbour]}")
        hosts = name_hosts_by_switch(graph.topology, graph.hosts)
        lines = [" ".join(dict.fromkeys([graph.switches[node], graph.topology.nodes[node].name]))]
        for to, own in ways.items():
            parts = [*own, "by flow"] if len(own) > 1 else own
            lines.append(f"  to {show_some(hosts[to], 4)}: {', '.join(parts)}")
        if query := self._spec.load().neighbours:
            with contextlib.suppress(OSError):
                lines.append(self._suites[node].ask(query.daemon, query.command).strip("\n"))
        return "\n".join(lines).rstrip()

    def stop(self) -> None:
        for suite in self._suites:
            suite.stop()
        self.lost_frames = self._network.switches.drops() - self._drops_before

    def finish(self, result: Result) -> None:
        self._emulator.fidelity.judge_pause(self._spec.params.slack_s)
        result.engine["controller"] = f"{self._kind.title} {show_version(version_of(self._kind.program))}"
        if not self._convergence.lack:
            result.engine["convergence_s"] = self._convergence.took_s

    def _splits(self, node: int) -> Iterator[tuple[int, Port, int]]:
        """Each router that has hosts, a port towards its first host, and that port's percent of the flows."""
        graph, routes = self._graph, Routes(self._suites[node].router.pid)
        ports = {graph.channels[port.channel].interface: port for port in graph.topology.ports[node].values()}
        addresses = {host.switch: host.ip for host in reversed(graph.topology.all_hosts)}
        for to, ip in sorted(addresses.items()):
            if ways := {name: weight for name, weight in routes.towards(ip).items() if name in ports}:
                for name, percent in zip(ways, apportion(list(ways.values()), SHARES), strict=True):
                    yield to, ports[name], percent
