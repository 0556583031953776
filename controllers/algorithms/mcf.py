"""Central traffic engineering, as in Hong and others' *Achieving High Utilization with Software-Driven WAN*.

Each period a controller measures the demands, and a linear program splits each among its shortest few paths
so that the busiest link is as idle as can be.
"""

import random
from typing import Any

import numpy as np
from pydantic import Field
from scipy import optimize, sparse

from routebed.controllers.algorithms.support.rates import Rates, capacities_bps
from routebed.controllers.algorithms.support.routes import Path, RouteParameters, shared_router
from routebed.controllers.api import (
    Actions,
    At,
    CentralAlgorithm,
    CentralParameters,
    Count,
    Counters,
    Period,
    ReadCounters,
    SetTimer,
)
from routebed.controllers.shares import apportion
from routebed.topologies.model import Topology

_LENGTH = 1e-3
"""The weight of the paths' length beside the highest utilisation. It only settles ties."""
_PERIODS_TO_SETTLE = 12

Pair = tuple[int, int]


class McfParameters(CentralParameters, RouteParameters):
    period: Period = 1.0
    """Between two measurements, each of which is followed by new splits."""
    paths: int = Field(8, ge=1, le=100)
    """The shortest paths that each pair may use."""


class Mcf(CentralAlgorithm):
    """A central linear program on the measured demands, each period."""

    parameters = McfParameters
    params: McfParameters

    def __init__(self, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(topology, params, rng)
        self._router = shared_router(topology)
        self._rates = [Rates() for _ in topology.nodes]
        self._down: frozenset[int] = frozenset()
        self._splits: list[dict[int, dict[Path, float]]] = [{} for _ in topology.nodes]

    @classmethod
    def settling_s(cls, params: Any) -> float:
        return float(_PERIODS_TO_SETTLE * params.period)

    def on_start(self, now: float) -> Actions:
        yield from self._plan()
        yield from self.on_timer(now, "period")

    def on_timer(self, now: float, name: Any) -> Actions:
        yield SetTimer(name, self.params.period)
        yield ReadCounters()

    def on_counters(self, now: float, counters: tuple[Counters, ...]) -> Actions:
        for rates, own in zip(self._rates, counters, strict=True):
            rates.update(own)
        return self._plan()

    def on_port(self, now: float, node: int, port: int, up: bool) -> Actions:
        channel = self.topology.ports[node][port].channel
        if up != (channel in self._down):
            return ()  # The other end has told of it.
        self._down ^= {channel, channel ^ 1}
        return self._plan()

    def describe(self, node: int) -> str:
        return self._router.describe(self._splits[node])

    def _plan(self) -> Actions:
        nodes = range(len(self.topology.nodes))
        paths = {
            (a, b): self._router.shortest(a, b, self.params.paths, self._down)
            for a in nodes
            for b in nodes
            if a != b
        }
        demands = {
            (a, b): bps for (a, b), own in paths.items() if own and (bps := self._rates[a].demands[b].bps)
        }
        solved = self._solve(demands, paths) if demands else {}
        yield Count("programs", bool(solved))
        for (a, b), own in paths.items():
            self._splits[a][b] = solved.get((a, b)) or dict.fromkeys(own[:1], 100)
            yield At(a, self.params.entry(self._router, b, self._splits[a][b]))

    def _solve(
        self, demands: dict[Pair, float], paths: dict[Pair, list[Path]]
    ) -> dict[Pair, dict[Path, float]]:
        """The unknowns are each path's share, and last the highest utilisation."""
        channels, capacity = self.topology.channels, capacities_bps(self.topology)
        medium = [port.channel & ~1 if port.shape.half_duplex else port.channel for port in channels]
        options = [(row, pair, path) for row, pair in enumerate(demands) for path in paths[pair]]
        cells = [
            (medium[c], at, demands[pair] / capacity[c])
            for at, (_, pair, path) in enumerate(options)
            for c in path
        ]
        rows, places, uses = map(np.array, zip(*cells, strict=True))
        use = sparse.coo_matrix((uses / (uses.max() or 1), (rows, places)), (len(channels), len(options)))
        whole = ([1.0] * len(options), ([row for row, _, _ in options], range(len(options))))
        lengths = np.array([demands[pair] * self._router.cost(path) for _, pair, path in options])
        shortest = sum(bps * self._router.cost(paths[pair][0]) for pair, bps in demands.items())
        found = optimize.linprog(
            np.append(_LENGTH * lengths / shortest, 1),
            sparse.hstack([use, -np.ones((len(channels), 1))]),
            np.zeros(len(channels)),
            sparse.coo_matrix(whole, (len(demands), len(options) + 1)),
            np.ones(len(demands)),
        )
        if not found.success:
            raise ValueError(f"the linear program failed: {found.message}")
        shares = iter(np.maximum(found.x, 0).tolist())
        return {
            pair: dict(zip(paths[pair], apportion([next(shares) for _ in paths[pair]], 100), strict=True))
            for pair in demands
        }
