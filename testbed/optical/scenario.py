"""What a lightpath run is asked to do."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar, Literal

from routebed.controllers.lightpath.node import FixedRoutes
from routebed.controllers.lightpath.settings import Signalling
from routebed.testbed.scenario import Engine, Setup
from routebed.topologies.model import Shape

OXC_LINK = Shape(delay_s=0.079e-3, queue_packets=None)
"""Between a node and its OXC: half the report's round trip."""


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

    def control_shape(self, link: int) -> Shape:
        ends = self.topology.links[link]
        round_trip_s = self.round_trip_s
        if round_trip_s is None:
            round_trip_s = ends.forward.delay_s + ends.reverse.delay_s
        return Shape(delay_s=round_trip_s / 2, loss=self.control_loss, queue_packets=None)
