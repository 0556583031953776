"""Column generation: find shares on a few paths, then add the paths that are cheaper at the resulting prices.

Any routing bounds the answer from above, and any prices bound it from below. Both bounds are computed here,
so they hold however roughly the shares were found.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy import sparse

from routebed.experiments.optimum.choices import Choices, Constraints
from routebed.experiments.optimum.descent import Descent
from routebed.experiments.optimum.paths import Floats, Indexes, Matrix, Routing, Traffic
from routebed.experiments.optimum.simplex import solve_exactly

EXACT = 1e-7
"""Bounds that are this close count as the answer."""
CLOSE_ENOUGH = 0.004
"""The gap at which a long search may stop. The gaps of two searches add up, and must stay under 1%."""
PATIENCE = 3e9
"""The work, in matrix entries visited, after which a search is long. A clock would not be repeatable."""
FEW_DEMANDS = 300
"""Up to this many, the simplex method does the whole search."""
FEW_PATHS = 10_000
"""Up to this many paths to choose among, the simplex method finishes what the descent has brought close."""
_SLOW_ROUNDS = 20
"""After this many it takes over few paths even if they are not close."""
_STUCK_ROUNDS = 100
"""After this many it takes over any number, unless they are close."""
_WORK_PER_CHANNEL_SEARCHED = 30
_TIE_BREAK = 1e-10


@dataclass(frozen=True)
class Goal:
    """Minimise the highest of `levels @ flows`, with `capacities @ flows <= 1` and `needed_bps` delivered."""

    levels: Matrix
    capacities: Matrix
    needed_bps: float = math.inf
    """Infinity stands for all the traffic."""


@dataclass(frozen=True)
class Bounds:
    """No routing has a level under `low`. `routing` has `high`, but lacks `shortfall` of what is needed."""

    low: float
    high: float
    shortfall: float
    routing: Routing

    @property
    def gap(self) -> float:
        if self.high <= self.low:
            return self.shortfall
        smaller = min(abs(self.low), abs(self.high))
        return max(self.shortfall, (self.high - self.low) / smaller if smaller else math.inf)

    @property
    def doubt(self) -> float:
        """The gap, or 0 if it is too small to count."""
        return self.gap if self.gap > EXACT else 0.0

    @property
    def answer(self) -> float:
        """The least level, or where there is doubt a level that no routing can beat."""
        return self.low if self.doubt else self.high


def minimise(
    traffic: Traffic,
    goal: Goal,
    start: Routing,
    report: Callable[[float], None],
) -> Bounds:
    """Search until the bounds meet, or until a long search has brought them close.

    `start` must deliver what is needed, once thinned to the capacities. `report` is given the gap many times
    a second, and an exception from it stops the search.
    """
    best = _judge(traffic, goal, start, -math.inf)
    if not best.high:
        return replace(best, low=0)  # No traffic, or none on a link with a rate.
    search = _Search(traffic, goal, best, report)
    descent = Descent(search.prices, math.copysign(1, best.high))
    descending = len(traffic.rates_bps) > FEW_DEMANDS
    solved = False
    for rounds in count():
        paths, demands = search.find_cheaper_paths(sparing=descending)
        if not search.best.doubt or search.tired or (solved and not len(demands)):
            break
        routing = search.routing.adding(paths, demands)
        close = search.best.gap <= CLOSE_ENOUGH
        small = routing.choice_count <= FEW_PATHS
        if descending and (
            (small and (close or rounds > _SLOW_ROUNDS)) or (not close and rounds > _STUCK_ROUNDS)
        ):
            descending = False
            if goal.capacities.shape[0]:
                # The descent's paths alone may not meet the constraints exactly.
                routing = routing.adding(best.routing.paths, best.routing.demands)
        choices = Choices(traffic, search.constraints, routing)
        found = descent(choices, search.spend) if descending else solve_exactly(choices, search.spend)
        if not found:
            break
        search.routing, search.prices = found
        solved = not descending
    return search.best


class _Search:
    """The latest routing and prices, and the best bounds that any have given."""

    def __init__(self, traffic: Traffic, goal: Goal, start: Bounds, report: Callable[[float], None]) -> None:
        self._traffic, self._goal, self._report = traffic, goal, report
        self.best, self.routing = start, start.routing
        # With the start's level as the unit, the solvers' tolerances suit any load.
        self._unit = abs(start.high)
        self.constraints = _constraints(traffic, goal, self._unit)
        self.prices: Floats = self.constraints.levelled / self.constraints.levelled.sum()
        self._work = 0.0

    @property
    def tired(self) -> bool:
        return self._work > PATIENCE and self.best.gap <= CLOSE_ENOUGH

    def spend(self, work: float) -> bool:
        """Count work done, and say whether the search may stop."""
        self._work += work
        self._report(self.best.gap)
        return self.tired

    def find_cheaper_paths(self, sparing: bool) -> tuple[Matrix, Indexes]:
        """The paths that beat all known ones at the latest prices, and their demands. Tightens the bounds.

        If `sparing`, unused paths are forgotten, and new ones that would save little are left for later.
        """
        traffic, constraints = self._traffic, self.constraints
        if sparing:
            self.routing = self.routing.only(self.routing.shares > 0)
        # Most prices are 0. Among the paths that this makes equal, prefer the short and idle ones.
        crowding = 1 + np.maximum(0, constraints.rows @ self.routing.flows_bps(traffic))
        prices = self.prices + _TIE_BREAK * crowding / crowding.sum()
        prices /= prices @ constraints.levelled
        lengths = constraints.rows.T @ prices
        paths = traffic.cheapest_paths(lengths, lambda: self._report(self.best.gap))
        self.spend(_WORK_PER_CHANNEL_SEARCHED * traffic.search_size)
        if self._goal.needed_bps < math.inf:
            # Delivery has a negative length. Where that does not pay for the path, dropping is cheaper.
            paths = sparse.diags(1.0 * (paths @ lengths < 0)) @ paths
        costs = paths @ lengths
        # By duality, the level is at least what the traffic must pay, less what the limits are worth.
        low = max(
            self.best.low, float(self._unit * (traffic.rates_bps @ costs - prices @ constraints.limits))
        )
        latest = _judge(traffic, self._goal, self.routing, low)
        self.best = min(latest, replace(self.best, low=low), key=lambda bounds: bounds.gap)
        known = np.full(len(costs), np.inf)
        np.minimum.at(known, self.routing.demands, self.routing.paths @ lengths)
        savings = (known - costs) * traffic.rates_bps * self._unit / abs(self.best.high or self._unit)
        demands = np.flatnonzero(savings > EXACT / 10 / len(costs))
        if sparing and len(demands):
            demands = demands[savings[demands] > savings[demands].mean() / 2]
        return paths[demands], demands


def _constraints(traffic: Traffic, goal: Goal, unit: float) -> Constraints:
    rows = [goal.levels / unit, goal.capacities]
    limits = np.repeat([0.0, 1.0], [each.shape[0] for each in rows])
    levelled = 1 - limits
    if 0 < goal.needed_bps < math.inf:
        rows.append(-traffic.delivery / goal.needed_bps)
        limits = np.append(limits, -1 + 1e-10)  # with a little room for rounding
        levelled = np.append(levelled, 0)
    return Constraints(sparse.vstack(rows, format="csr"), limits, levelled)


def _judge(traffic: Traffic, goal: Goal, routing: Routing, low: float) -> Bounds:
    """What `routing` achieves, once it drops what the capacities do not allow."""
    flows_bps = routing.flows_bps(traffic)
    use = goal.capacities @ flows_bps
    if use.max(initial=0) > 1:
        routing = routing.thinned((sparse.diags(use) @ goal.capacities.sign()).max(axis=0).toarray().ravel())
        flows_bps = routing.flows_bps(traffic)
    needed_bps = min(goal.needed_bps, traffic.rates_bps.sum())
    shortfall = max(0.0, float(1 - flows_bps[-1] / needed_bps)) if needed_bps else 0.0
    return Bounds(low, float((goal.levels @ flows_bps).max()), shortfall, routing)
