"""What GMPLS is asked to do."""

from __future__ import annotations

from dataclasses import dataclass, field

from routebed.basics.errors import InputError
from routebed.controllers.lightpath.node import FixedRoutes, fixed_route
from routebed.controllers.lightpath.oxc import MOST_NODES
from routebed.controllers.lightpath.settings import Signalling
from routebed.testbed.scenario import Flow, Scenario
from routebed.topologies.model import Link, Shape

OXC_LINK = Shape(delay_s=0.079e-3, queue_packets=None)
"""The link between a node and its OXC. Its delay is half the round trip in Ohashi's report."""
_LONGEST_ROUND_TRIP_S = 0.4


@dataclass(frozen=True)
class Stream:
    """Poisson requests for lightpaths, each held for an exponential time from its first data packet."""

    source: int
    destination: int
    per_s: float
    holding_s: float = 1.0


@dataclass(frozen=True)
class Switching:
    """The scenario's one flow crosses a lightpath, which the OXC at the node `at` keeps switching."""

    at: int
    hold_s: float
    dark_s: float


@dataclass(frozen=True, kw_only=True)
class LightpathSpec:
    """Time 0 is when every link is up. Requests made before the scenario's `warmup_s` are left out.

    Each link of the topology is a fibre, and has a control link beside it. That has the fibre's delay unless
    `round_trip_s` gives its own.
    """

    signalling: Signalling = field(default_factory=Signalling)
    streams: tuple[Stream, ...] = ()
    switching: Switching | None = None
    routes: FixedRoutes = field(default_factory=dict)
    round_trip_s: float | None = None
    control_loss: float = 0.0
    trace: int = 0
    """How many requests have their signals recorded."""

    def control_shape(self, fibre: Link) -> Shape:
        own_s = fibre.forward.delay_s + fibre.reverse.delay_s
        round_trip_s = own_s if self.round_trip_s is None else self.round_trip_s
        return Shape(delay_s=round_trip_s / 2, loss=self.control_loss, queue_packets=None)

    def check(self, scenario: Scenario) -> None:
        """Raise InputError for what could never work."""
        topology, switching = scenario.topology, self.switching
        names = [node.name for node in topology.nodes]
        if len(names) > MOST_NODES:
            raise InputError(f"lightpaths take up to {MOST_NODES} nodes; use a smaller network")
        round_trips_s = [2 * self.control_shape(link).delay_s for link in topology.links]
        if (slowest_s := max(round_trips_s, default=0)) >= _LONGEST_ROUND_TRIP_S:
            raise InputError(
                f"a control link's round trip is {slowest_s * 1e3:g} ms, and LMP would lose its neighbour; "
                f"make `round_trip` less than {_LONGEST_ROUND_TRIP_S * 1e3:g}ms"
            )
        flows: list[Stream | Flow] = [*self.streams, *scenario.flows]
        for flow in flows:
            route = fixed_route(topology, self.routes, flow.source, flow.destination)
            if (round_trip_s := sum(round_trips_s[port.link] for port in route)) >= self.signalling.refresh:
                raise InputError(
                    f"an answer from {names[flow.destination]} to {names[flow.source]} takes "
                    f"{round_trip_s * 1e3:g} ms, and would count as lost; make `refresh` longer than that"
                )
            nodes = flow.source, *(port.neighbour for port in route)
            is_fixed = isinstance(flow, Flow) and self.signalling.routing == "fixed"
            if switching and is_fixed and switching.at not in nodes:
                raise InputError(
                    f"the lightpath does not cross {names[switching.at]}; make `at` a node on it"
                )
        if switching and switching.hold_s + switching.dark_s >= scenario.duration_s:
            raise InputError("the run ends before the first switching does; make `duration` longer")
