"""What an optical policy is written against.

A policy has one instance for the whole network. Like a routing algorithm it is pure logic: a hook gets an
event and `now`, in seconds since the start, and yields actions. GMPLS signalling carries its orders out.
"""

import random
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from routebed.controllers.api import HOOK_LIMIT_S, CentralParameters, Counters, ReadCounters, SetTimer
from routebed.controllers.optical.network import Lightpath, OpticalNetwork
from routebed.controllers.paths import Path


@dataclass(frozen=True, slots=True)
class Light:
    """Set up one more two-way lightpath for an IP link. It takes a spare transceiver at each end.

    Without a `path` the network's `routes` are tried in order, and without a `wavelength` any will do.
    If it `replaces` a lightpath it shares that one's transceivers, and takes over once it is lit.
    No packet is lost by that, and if the new one is blocked the old one stays.
    """

    link: int
    path: Path | None = None
    wavelength: int | None = None
    replaces: int | None = None


@dataclass(frozen=True, slots=True)
class Release:
    """End the lightpath with this number. Its transceivers are spare at once."""

    lightpath: int


OpticalActions = Iterable[Light | Release | SetTimer | ReadCounters]


class OpticalPolicy:
    """Base of every optical policy. Override the hooks you need.

    News takes `control_delay` to reach it, and its orders as long to reach the nodes.
    """

    parameters: ClassVar[type[CentralParameters]] = CentralParameters
    lights_bypasses: ClassVar[bool] = False
    """Set this to be given dark IP links between nodes that have none."""
    hook_limit_s: ClassVar[float] = HOOK_LIMIT_S
    """As for `Algorithm`."""

    def __init__(self, network: OpticalNetwork, params: Any, rng: random.Random) -> None:
        self.network = network
        self.params = params
        self.rng = rng

    @classmethod
    def settling_s(cls, params: Any) -> float:
        """How long it needs under steady traffic until its lightpaths stay. `compare` waits that long."""
        return 0.0

    def on_start(self, now: float) -> OpticalActions:
        """The run begins, with every planned lightpath up."""
        return ()

    def on_timer(self, now: float, name: Any) -> OpticalActions:
        """A timer has run out."""
        return ()

    def on_fibre(self, now: float, fibre: int, up: bool) -> OpticalActions:
        """A fibre has been cut or repaired. `on_lightpath` then tells of each lightpath that a cut took."""
        return ()

    def on_lightpath(self, now: float, lightpath: Lightpath) -> OpticalActions:
        """A lightpath is now `up`, `blocked` or `lost`."""
        return ()

    def on_counters(self, now: float, counters: tuple[Counters, ...]) -> OpticalActions:
        """The answer to `ReadCounters`: those of every packet switch, in their order."""
        return ()
