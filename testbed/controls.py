"""The built-in controls. Each loads an engine's code only when it runs there."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from routebed.controllers.api import STATES
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.routers.spec import DaemonSpec
from routebed.controllers.runtime import follows_ports
from routebed.controllers.ryu_apps import PREFIX, RyuApps
from routebed.controllers.splits import Splits
from routebed.controllers.trial import start_alone
from routebed.testbed.control import Control, Controller
from routebed.testbed.gmpls.spec import LightpathSpec, OpticalSpec
from routebed.testbed.scenario import Reshape, SetLink
from routebed.topologies.model import Shape, Topology


class Routing(AlgorithmSpec, Control):
    """A routing algorithm, ours or a user's."""

    title, plain_ethernet, needs_ovs = "a routing algorithm", False, ""
    greeting = "Switches carry unicast IPv4, and no broadcast, multicast or IPv6"

    def needs_wire(self, topology: Topology, seed: int, netem_by_name: bool) -> str:
        if not (runtime := start_alone(topology, self, seed)):
            return ""
        if runtime.keeps_flowlets:
            return "flowlets"
        # netem's queues are polled, which will do for whoever asks for netem by name.
        follows_queues = runtime.limits_queues or runtime.reads_queues or runtime.watches_queues
        return "exact queue lengths" if follows_queues and not netem_by_name else ""

    def needs_packets(self, topology: Topology, seed: int) -> str:
        runtime = start_alone(topology, self, seed)
        return f"{self.name} {runtime.needs_packets}" if runtime and runtime.needs_packets else ""

    def follows_ports(self) -> bool:
        return follows_ports(self)

    def describe_state(self, state: int) -> str:
        return f"{'label' if state >= STATES else 'state'} {state}" if state else ""

    def identity(self) -> object:
        return replace(self, name=Path(self.name).name)

    def emulate(self, emulator: Any) -> Controller:
        from routebed.testbed.mininet.control.algorithm import EmulatedRouting

        return EmulatedRouting(emulator, self)

    def simulate(self, simulator: Any) -> Controller:
        from routebed.testbed.sim.algorithm import SimulatedRouting

        return SimulatedRouting(simulator, self)


class Steering(Control):
    """No algorithm: the engine's client sets the splits, beginning with `first`. It may serve many runs."""

    title, plain_ethernet, needs_ovs = "a learning agent", False, ""

    def __init__(self, first: Splits) -> None:
        self._first = first
        self._compiler: Any = None

    def emulate(self, emulator: Any) -> Controller:
        from routebed.testbed.mininet.control.steering import EmulatedSteering

        return EmulatedSteering(emulator, self._first)

    def simulate(self, simulator: Any) -> Controller:
        from routebed.testbed.sim.steering import MenuCompiler, SimulatedSteering

        self._compiler = self._compiler or MenuCompiler(simulator.graph.topology)
        return SimulatedSteering(simulator, self._first, self._compiler)


class Ryu(RyuApps, Control):
    title, greeting, needs_arp, keeps_real_time = "a Ryu app", "IPv6 is off", True, True
    needs_ovs = "a Ryu app speaks OpenFlow, and native switches do not"
    only_emulated = "a Ryu app speaks OpenFlow to real switches, which only Mininet has; use --engine mininet"

    def prepare(self) -> list[str]:
        from routebed.testbed.mininet.ryu.host import prepare

        return prepare(self)

    def identity(self) -> object:
        return self.name, self.digest

    def emulate(self, emulator: Any) -> Controller:
        from routebed.testbed.mininet.control.ryu import RyuController

        return RyuController(emulator, self)


class RoutingDaemon(DaemonSpec, Control):
    """FRR or BIRD, on a Linux router in place of each switch."""

    title, keeps_real_time, starts_converged, own_switches = "a routing daemon", True, True, "linux"
    needs_ovs = ""
    only_emulated = (
        "a routing daemon is a real program on a Linux router, which only Mininet has;"
        " use --engine mininet, or one of the models ospf, ospf-ecmp and rip"
    )
    greeting = "`s1 vtysh` opens FRR's shell on a router, and `s1 birdc` opens BIRD's"

    def prepare(self) -> list[str]:
        from routebed.testbed.mininet.routers.packages import SUITES, provide

        provide(SUITES[self.load().suite])
        return []

    def node_bytes(self) -> int:
        from routebed.testbed.mininet.routers.packages import SUITES

        return SUITES[self.load().suite].router_bytes

    def identity(self) -> object:
        return self.name, self.settings, [(router, text) for router, (_, text) in self.files.items()]

    def emulate(self, emulator: Any) -> Controller:
        from routebed.testbed.mininet.control.daemons import DaemonController

        return DaemonController(emulator, self)


def kind_of(method: str) -> type[Routing] | type[Ryu] | type[RoutingDaemon]:
    """The control that a method's name stands for, where an algorithm is named."""
    if method.startswith(PREFIX):
        return Ryu
    return RoutingDaemon if RoutingDaemon.is_named_by(method) else Routing


class Gmpls(LightpathSpec, Control):
    title, plain_ethernet, switches_circuits = "lightpath signalling", False, True
    needs_ovs = "native switches route packets, and have no optical cross-connects"
    greeting = "Packets pass only over lightpaths, which `setup`, `release` and `lightpaths` manage"

    def describe_state(self, state: int) -> str:
        return f"wavelength {state}"

    def emulate(self, emulator: Any) -> Controller:
        from routebed.testbed.gmpls.controller import GmplsController
        from routebed.testbed.mininet.control.circuits import EmulatedCircuits

        return GmplsController(EmulatedCircuits(emulator, self))

    def simulate(self, simulator: Any) -> Controller:
        from routebed.testbed.gmpls.controller import GmplsController
        from routebed.testbed.sim.circuits import SimulatedCircuits
        from routebed.testbed.sim.instant import InstantLightpaths

        if self.signalling.method == "instant":
            return InstantLightpaths(simulator, self)
        return GmplsController(SimulatedCircuits(simulator, self))


class Optical(OpticalSpec, Control):
    """A scenario's `optical`: GMPLS and a policy, under whatever controls the packet switches."""

    title = "the optical layer"
    greeting = "The links are bundles of lightpaths, which `lightpaths` lists, and `link` cuts a fibre"

    def needs_wire(self, topology: Topology, seed: int, netem_by_name: bool) -> str:
        return "" if netem_by_name else "changes as quick as an OXC's"

    def fibres(self, topology: Topology) -> Topology:
        return self.design.fibres

    def planned_links(self, changes: Iterable[SetLink | Reshape]) -> tuple[list[Shape], set[int]]:
        fibres, up = self.design.fibres, dict[int, bool]()
        shapes = [port.shape for port in fibres.flattened.channels]
        for change in changes:
            if isinstance(change, SetLink):
                up[change.link] = change.up
            else:
                shapes[change.channel] = change.shape
        dark = {
            index
            for index, link in enumerate(self.design.links)
            if not (link.lightpaths and all(up.get(channel // 2, True) for channel in link.home))
        }
        network = replace(self.design, fibres=fibres.with_shapes(shapes)).topology
        return [port.shape for port in network.channels], dark

    def identity(self) -> object:
        fibres, policy = self.design.fibres, replace(self.policy, name=Path(self.policy.name).name)
        return replace(
            self, design=replace(self.design, fibres=replace(fibres, name="", notes=())), policy=policy
        )

    def emulate(self, emulator: Any) -> Controller:
        from routebed.testbed.gmpls.layer import OpticalLayer
        from routebed.testbed.mininet.control.gmpls import EmulatedPlane

        return OpticalLayer(EmulatedPlane(emulator, self.before_start, self.design.fibres), self)

    def simulate(self, simulator: Any) -> Controller:
        from routebed.testbed.gmpls.layer import OpticalLayer
        from routebed.testbed.sim.gmpls import SimulatedPlane

        simulator.config["start"] = -self.set_up_s
        simulator.count_host_bytes()
        return OpticalLayer(SimulatedPlane(simulator, self.before_start, self.design.fibres), self)
