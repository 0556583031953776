"""Central traffic engineering, as in Hong and others' *Achieving High Utilization with Software-Driven WAN*.

Each period a controller measures the demands, and a linear program splits each among its shortest few paths
so that the busiest link is as idle as can be. Among the splits that achieve this, a second program
finds the one with the shortest paths.
"""

import random
from itertools import pairwise
from math import inf
from typing import Any

import numpy as np
from pydantic import Field
from scipy import optimize, sparse

from routebed.controllers.algorithms.support.rates import Rates, capacities_bps
from routebed.controllers.algorithms.support.routes import RouteParameters, shared_router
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
from routebed.controllers.paths import Path
from routebed.controllers.runtime import SHARES
from routebed.topologies.model import Topology

_SLACK = 1e-6
"""How far above the least utilisation the search for short paths may go, to allow for rounding errors."""
_THIN = 1e-3
"""How much longer the thinnest path counts. Ties then go to wide links, which have room for a surge."""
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
        self._capacity_bps = capacities_bps(topology)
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
            for number, port in own.ports.items():
                self._capacity_bps[self.topology.ports[own.node][number].channel] = port.rate_bps or inf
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
            self._splits[a][b] = solved.get((a, b)) or dict.fromkeys(own[:1], SHARES)
            yield At(a, self.params.entry(self._router, b, self._splits[a][b]))

    def _solve(
        self, demands: dict[Pair, float], paths: dict[Pair, list[Path]]
    ) -> dict[Pair, dict[Path, float]]:
        """Each pair's paths, with their shares in whole percent."""
        channels, capacity = self.topology.channels, self._capacity_bps
        medium = [port.channel & ~1 if port.shape.half_duplex else port.channel for port in channels]
        options = [(row, pair, path) for row, pair in enumerate(demands) for path in paths[pair]]
        cells = [
            (medium[c], at, demands[pair] / capacity[c])
            for at, (_, pair, path) in enumerate(options)
            for c in path
        ]
        rows, places, uses = map(np.array, zip(*cells, strict=True))
        use = sparse.csc_matrix((uses, (rows, places)), (len(channels), len(options)))
        owners = np.array([row for row, _, _ in options])
        lengths = np.array([demands[pair] * self._router.cost(path) for _, pair, path in options])
        percents = iter(_round_shares(use, owners, _best_shares(use, owners, lengths)))
        return {pair: {path: next(percents) for path in paths[pair]} for pair in demands}


def _best_shares(use: Any, owners: Any, lengths: Any) -> Any:
    """Each path's share of its demand, which `owners` numbers in order.

    `use` has a row for each link and a column for each path: the utilisation if it took its whole demand.
    """
    links, count = use.shape
    # The unit is the highest utilisation that any demand needs by itself on its widest path. That keeps the
    # answer near 1, where the solver's tolerances suit it, however unequal the links are.
    bottlenecks = use.max(axis=0).toarray().ravel()
    unit = np.minimum.reduceat(bottlenecks, np.unique(owners, return_index=True)[1]).max() or 1
    # The last unknown is the highest utilisation.
    excess = sparse.hstack([use / unit, -np.ones((links, 1))])
    sums = sparse.coo_matrix((np.ones(count), (owners, range(count))), (owners[-1] + 1, count + 1))

    def minimise(costs: Any, highest: float | None) -> Any:
        bounds = [*[(0, None)] * count, (0, highest)]
        return optimize.linprog(costs, excess, np.zeros(links), sums, np.ones(sums.shape[0]), bounds)

    idlest = minimise(np.append(np.zeros(count), 1), None)
    if not idlest.success:
        raise ValueError(f"the linear program failed: {idlest.message}")
    thinness = np.asarray(use.sum(axis=0)).ravel() / lengths
    costs = lengths / np.median(lengths) * (1 + _THIN * thinness / (thinness.max() or 1))
    shortest = minimise(np.append(costs, 0), idlest.fun * (1 + _SLACK))
    return np.maximum((shortest if shortest.success else idlest).x[:-1], 0)


def _round_shares(use: Any, owners: Any, shares: Any) -> list[int]:
    """Whole percents. Each one that rounding down leaves over goes to the path that is owed the most.

    A path is passed over if that percent would make one of its links the busiest, as it would a thin one.
    """
    exact = shares * SHARES
    percents = np.floor(exact + 1e-6).astype(int)
    highest, loads = (use @ exact).max(), use @ percents.astype(float)
    columns = [(use.indices[start:end], use.data[start:end]) for start, end in pairwise(use.indptr)]

    def harm(path: int) -> tuple[float, float]:
        links, added = columns[path]
        return max(highest, (loads[links] + added).max()), percents[path] - exact[path]

    for paths in np.split(np.arange(len(owners)), np.unique(owners, return_index=True)[1][1:]):
        for _ in range(SHARES - percents[paths].sum()):
            path = min(paths, key=harm)
            percents[path] += 1
            loads[columns[path][0]] += columns[path][1]
    return [int(percent) for percent in percents]
