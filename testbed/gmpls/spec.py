"""What GMPLS is asked to do."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from heapq import merge
from math import ceil
from random import Random

from routebed.basics.errors import InputError
from routebed.controllers.lightpath.oxc import MOST_NODES, STALL_S
from routebed.controllers.lightpath.routes import FixedRoutes, Routes
from routebed.controllers.lightpath.settings import Signalling
from routebed.controllers.optical.design import Design
from routebed.controllers.optical.registry import PolicySpec
from routebed.controllers.paths import Path
from routebed.testbed.scenario import Flow, Scenario
from routebed.topologies.model import Link, Shape

OXC_LINK = Shape(delay_s=0.079e-3, queue_packets=None)
"""The link between a node and its OXC. Its delay is half the round trip in Ohashi's report."""
_ROUND_TRIP_OF_DEAD = 0.8  # the longest round trip of a control link, as a part of the silence that LMP bears


@dataclass(frozen=True)
class Stream:
    """Poisson requests for lightpaths, each held for an exponential time from its first data packet."""

    source: int
    destination: int
    per_s: float
    holding_s: float = 1.0


Arrival = tuple[float, int, int, float]
"""A request's time, its two ends, and how long its lightpath is held."""


def arrivals(streams: Sequence[Stream], seed: int, start_s: float, stop_s: float) -> Iterator[Arrival]:
    """In order of time. Each stream has its own seed, so all methods meet the same requests."""

    def own(index: int, stream: Stream) -> Iterator[Arrival]:
        draw, time_s = Random(f"{seed} stream {index}").expovariate, start_s
        while stream.per_s and (time_s := time_s + draw(stream.per_s)) < stop_s:
            yield time_s, stream.source, stream.destination, draw(1 / stream.holding_s)

    return merge(*(own(index, stream) for index, stream in enumerate(streams)))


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

    def check_network(self, routes: Routes, paths: Iterable[Path]) -> None:
        """Raise InputError if signalling could not work on these fibres, or along one of these paths."""
        topology, settings = routes.topology, self.signalling
        if len(topology.nodes) > MOST_NODES:
            raise InputError(f"lightpaths take up to {MOST_NODES} nodes; use a smaller network")
        round_trips_s = [2 * self.control_shape(link).delay_s for link in topology.links]
        if (slowest_s := max(round_trips_s, default=0)) >= _ROUND_TRIP_OF_DEAD * settings.dead_s:
            raise InputError(
                f"a control link's round trip is {slowest_s * 1e3:g} ms, and LMP would lose its neighbour; "
                f"make it less than {_ROUND_TRIP_OF_DEAD * settings.dead_s * 1e3:g}ms, or `hello` longer"
            )
        for path in paths:
            if (round_trip_s := sum(round_trips_s[channel // 2] for channel in path)) >= settings.refresh:
                source, *_, destination = routes.names(path)
                raise InputError(
                    f"an answer from {destination} to {source} takes {round_trip_s * 1e3:g} ms,"
                    " and would count as lost; make `refresh` longer than that"
                )

    def check(self, scenario: Scenario) -> None:
        """Raise InputError for what could never work."""
        switching, routes = self.switching, Routes(scenario.topology, self.signalling, self.routes)
        if self.signalling.method == "instant":
            if switching or self.signalling.routing == "computed":
                key = "switching" if switching else "routing: computed"
                raise InputError(f"`{key}` needs signalling, and `instant` has none; use another method")
            return
        flows: list[Stream | Flow] = [*self.streams, *scenario.flows]
        self.check_network(
            routes, (path for one in flows for path in routes.between(one.source, one.destination))
        )
        if switching and self.signalling.routing == "fixed":
            [flow], name = scenario.flows, scenario.topology.nodes[switching.at].name
            if name not in routes.names(routes.between(flow.source, flow.destination)[0]):
                raise InputError(f"the lightpath does not cross {name}; make `at` a node on it")
        if switching and switching.hold_s + switching.dark_s >= scenario.duration_s:
            raise InputError("the run ends before the first switching does; make `duration` longer")


@dataclass(frozen=True, kw_only=True)
class OpticalSpec:
    """IP links over lightpaths. The nodes at a fibre's ends notice a cut or a repair after `detection_s`."""

    design: Design
    policy: PolicySpec
    gmpls: LightpathSpec
    detection_s: float

    @property
    def before_start(self) -> LightpathSpec:
        """The planned lightpaths are set up with no loss on the control links."""
        return replace(self.gmpls, control_loss=0)

    @property
    def set_up_s(self) -> float:
        """More than it takes to bring the control network up, and to light the planned lightpaths."""
        fibres, oxc, crossing = self.design.fibres, self.gmpls.signalling.oxc, Counter[int]()
        for link in self.design.links:
            crossing.update(
                dict.fromkeys([link.a, *(fibres.channels[c].neighbour for c in link.home)], link.lightpaths)
            )
        delays_s = [port.shape.delay_s for port in fibres.channels]
        switching_s = (
            2
            * max(crossing.values(), default=0)
            * (max(oxc.add, oxc.add_ack) + (STALL_S if oxc.stall else 0))
        )
        return ceil(
            1
            + 2 * bool(oxc.relock or oxc.stall)
            + 10 * max(delays_s, default=0)
            + 2 * sum(delays_s)
            + switching_s
        )
