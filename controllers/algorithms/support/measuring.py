"""What the central balancers share: each period a controller measures the demands and the links."""

import random
from typing import Any, ClassVar

import numpy as np

from routebed.controllers.algorithms.support.rates import Rates, capacities_bps
from routebed.controllers.api import (
    Actions,
    CentralAlgorithm,
    CentralParameters,
    Counters,
    Period,
    ReadCounters,
    SetTimer,
)
from routebed.topologies.model import Topology

_PERIODS_TO_SETTLE = 12


class MeasuringParameters(CentralParameters):
    period: Period = 1.0
    """Between two measurements, each of which may be followed by a new plan."""


class Measuring(CentralAlgorithm):
    """Keeps `demands_bps` by source and destination, and the channels' `capacity_bps`, `loss` and `down`."""

    params: MeasuringParameters
    hook_limit_s: ClassVar[float] = 900  # A plan for hundreds of nodes takes minutes.

    def __init__(self, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(topology, params, rng)
        self.demands_bps = np.zeros((len(topology.nodes),) * 2)
        self.capacity_bps = np.array(capacities_bps(topology))
        self.loss = np.array([port.shape.loss for port in topology.channels])
        self.down: frozenset[int] = frozenset()
        self.media = np.array(
            [p.channel & ~1 if p.shape.half_duplex else p.channel for p in topology.channels]
        )
        """For each channel, the one whose time it uses. The directions of a half-duplex link share theirs."""
        self._rates = [Rates(ports) for ports in topology.ports]

    @classmethod
    def settling_s(cls, params: Any) -> float:
        return float(_PERIODS_TO_SETTLE * params.period)

    def balance(self) -> Actions:
        """There are new measurements."""
        raise NotImplementedError

    def repair(self) -> Actions:
        """Make the entries fit the links that are up: at the start, and whenever those change."""
        raise NotImplementedError

    def on_start(self, now: float) -> Actions:
        yield from self.repair()
        yield from self.on_timer(now, "period")

    def on_timer(self, now: float, name: Any) -> Actions:
        yield SetTimer(name, self.params.period)
        yield ReadCounters()

    def on_counters(self, now: float, counters: tuple[Counters, ...]) -> Actions:
        for rates, own in zip(self._rates, counters, strict=True):
            rates.update(own)
            self.demands_bps[own.node, list(rates.demands)] = [each.bps for each in rates.demands.values()]
            for number, link in rates.links.items():
                channel = self.topology.ports[own.node][number].channel
                self.capacity_bps[channel], self.loss[channel] = link.capacity_bps, link.loss
        return self.balance()

    def on_port(self, now: float, node: int, port: int, up: bool) -> Actions:
        channel = self.topology.ports[node][port].channel
        if up != (channel in self.down):
            return ()  # The other end has told of it.
        self.down ^= {channel, channel ^ 1}
        return self.repair()
