"""What a lightpath run is asked to do."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar, Literal

from routebed.basics.errors import InputError
from routebed.controllers.lightpath.node import FixedRoutes, fixed_route
from routebed.controllers.lightpath.oxc import MOST_NODES
from routebed.controllers.lightpath.settings import Signalling
from routebed.testbed.scenario import Engine, Setup
from routebed.topologies.model import Port, Shape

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
    """Traffic crosses a lightpath, while the OXC of the node `at` breaks and makes it over and over."""

    source: int
    destination: int
    at: int
    hold_s: float
    dark_s: float
    protocol: Literal["udp", "tcp"] = "udp"
    rate_bps: float = 80e6
    size_bytes: int = 1000


@dataclass(frozen=True, kw_only=True)
class Lightpaths(Setup):
    """A lightpath run. Time 0 is when every link is up. Requests made before `warmup_s` are left out.

    Each link of the topology is a fibre, and has a control link beside it. That has the fibre's delay unless
    `round_trip_s` gives its own.
    """

    runners: ClassVar[dict[Engine, str]] = {
        "mininet": "routebed.testbed.optical.emulation:run",
        "sim": "routebed.testbed.optical.sim:run",
    }

    signalling: Signalling = field(default_factory=Signalling)
    streams: tuple[Stream, ...] = ()
    switching: Switching | None = None
    routes: FixedRoutes = field(default_factory=dict)
    round_trip_s: float | None = None
    control_loss: float = 0.0
    warmup_s: float = 0.0
    trace: int = 0
    """How many requests have their signals recorded."""

    @property
    def has_tcp(self) -> bool:
        return self.switching is not None and self.switching.protocol == "tcp"

    def control_shape(self, link: int) -> Shape:
        ends = self.topology.links[link]
        round_trip_s = self.round_trip_s
        if round_trip_s is None:
            round_trip_s = ends.forward.delay_s + ends.reverse.delay_s
        return Shape(delay_s=round_trip_s / 2, loss=self.control_loss, queue_packets=None)

    def route(self, source: int, destination: int) -> list[Port]:
        """The fixed route between two nodes."""
        return fixed_route(self.topology, self.routes, source, destination)

    def check(self) -> None:
        """Raise InputError for what could never work."""
        names = [node.name for node in self.topology.nodes]
        if len(names) > MOST_NODES:
            raise InputError(f"lightpaths take up to {MOST_NODES} nodes; use a smaller network")
        slowest_s = 2 * max([0, *(self.control_shape(port.link).delay_s for port in self.topology.channels)])
        if slowest_s >= _LONGEST_ROUND_TRIP_S:
            raise InputError(
                f"a control link's round trip is {slowest_s * 1e3:g} ms, and LMP would lose its neighbour; "
                f"make `round_trip` less than {_LONGEST_ROUND_TRIP_S * 1e3:g}ms"
            )
        flows: list[Stream | Switching | None] = [*self.streams, self.switching]
        for flow in filter(None, flows):
            route = self.route(flow.source, flow.destination)
            round_trip_s = 2 * sum(self.control_shape(port.link).delay_s for port in route)
            if round_trip_s >= self.signalling.refresh:
                raise InputError(
                    f"an answer from {names[flow.destination]} to {names[flow.source]} takes "
                    f"{round_trip_s * 1e3:g} ms, and would count as lost; make `refresh` longer than that"
                )
        if switching := self.switching:
            nodes = [port.node for port in self.route(switching.source, switching.destination)]
            if self.signalling.routing == "fixed" and switching.at not in (*nodes, switching.destination):
                raise InputError(
                    f"the lightpath does not cross {names[switching.at]}; make `at` a node on it"
                )
            if switching.hold_s + switching.dark_s >= self.duration_s:
                raise InputError("the run ends before the first switching does; make `duration` longer")
