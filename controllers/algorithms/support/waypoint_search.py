"""A local search for each demand's waypoints.

Each step draws a busy link and a demand that crosses it, and gives that demand the waypoints that are now
cheapest for it. A link's cost rises exponentially with its utilisation, more steeply in each stage.
"""

import random

import numpy as np
from scipy import sparse

from routebed.controllers.algorithms.support.igp import UNREACHABLE, Array, Ecmp
from routebed.controllers.algorithms.support.searching import Problem

Waypoints = dict[tuple[int, int], tuple[int, ...]]
"""By source and destination, for the demands that have any."""

_STEEPNESS = 15, 40, 120
"""For each stage: a link costs e to the power of this, times its utilisation over the highest."""
_PATIENCE = 60
"""The steps with no move that end a stage."""
_PASSES = 8
"""How often the search may go on to other overloaded links, where it cannot relieve the busiest."""
_HOP = 1e-9
"""What a link costs for its length, where the busiest costs 1. Of equal detours it prefers the shortest."""
_LEAST_GAIN = 0.002
"""New waypoints reroute traffic, so they must lower the score by this part."""


def best_waypoints(
    ecmp: Ecmp, problem: Problem, weights: Array, now: Waypoints, steps: int, most: int, seed: int
) -> Waypoints:
    """The best waypoints found, or those of `now` if they are about as good."""
    search = _Search(ecmp, problem, np.where(problem.is_up, weights, np.inf), now, most, random.Random(seed))
    best, least = now, search.score * (1 - _LEAST_GAIN)
    for _ in range(_PASSES):
        for steepness in _STEEPNESS:
            idle = 0
            for _ in range(-(-steps // len(_STEEPNESS))):
                idle = 0 if search.step(steepness) else idle + 1
                if idle == _PATIENCE:
                    break
                if not idle and search.score < least:
                    best, least = search.waypoints.copy(), search.score
        if not search.give_up_the_busiest():
            break
    return best


def _segment_parts(ecmp: Ecmp, distances: Array, parts: Array) -> sparse.csr_matrix:
    """Row `end * nodes + start` has the part of that segment's traffic that crosses each channel."""
    blocks = []
    for end in range(ecmp.nodes):
        block, own = np.zeros((ecmp.nodes, len(parts))), np.flatnonzero(parts[:, end])
        for channel in own[np.argsort(distances[ecmp.tails[own], end], kind="stable")].tolist():
            block[ecmp.tails[channel]] += parts[channel, end] * block[ecmp.heads[channel]]
            block[ecmp.tails[channel], channel] += parts[channel, end]
        blocks.append(sparse.csr_matrix(block))
    return sparse.vstack(blocks, "csr")


class _Search:
    def __init__(
        self, ecmp: Ecmp, problem: Problem, weights: Array, now: Waypoints, most: int, rng: random.Random
    ) -> None:
        self._problem, self._nodes, self._most, self._rng = problem, ecmp.nodes, most, rng
        distances, parts = ecmp.routes(weights)
        self._segments = _segment_parts(ecmp, distances, parts)
        self._barred = np.where(distances.T < UNREACHABLE, 0, np.inf)
        """By end and start: infinite for a segment that has no path."""
        self._pairs = [
            (a, b) for a, b in np.argwhere(problem.demands_bps * (distances < UNREACHABLE)).tolist()
        ]
        reached = {
            pair: tuple(w for w in own if distances[pair[0], w] < UNREACHABLE) for pair, own in now.items()
        }
        self.waypoints: Waypoints = {pair: own for pair, own in reached.items() if own}
        self._crossing_bps = np.zeros((len(parts), len(self._pairs)), np.float32)
        self._loads_bps = np.zeros(len(parts))
        for index, pair in enumerate(self._pairs):
            self._crossing_bps[:, index] = own = self._flow(pair, self.waypoints.get(pair, ()))
            self._loads_bps += own
        self.use = self._use(self._loads_bps)
        self._is_open = np.ones(len(parts), bool)

    @property
    def score(self) -> float:
        """The highest utilisation, and a little for every overload."""
        return float(self.use.max() + 0.1 * np.maximum(self.use - 1, 0).sum())

    def give_up_the_busiest(self) -> bool:
        """Aim no more at the busiest links. Says whether any other is overloaded."""
        self._is_open &= self.use < 0.99 * self.use[self._is_open].max()
        return bool((self.use[self._is_open] > 1).any())

    def _use(self, loads_bps: Array) -> Array:
        return self._problem.use(np.round(loads_bps, 3)[:, None])[:, 0]

    def _flow(self, pair: tuple[int, int], waypoints: tuple[int, ...]) -> Array:
        """What the demand would put on each channel."""
        found, rows = np.zeros(len(self._loads_bps)), self._segments
        for start, end in zip((pair[0], *waypoints), (*waypoints, pair[1]), strict=True):
            first, last = rows.indptr[(row := end * self._nodes + start) : row + 2]
            found[rows.indices[first:last]] += rows.data[first:last]
        found *= self._problem.demands_bps[pair]
        return found

    def _draw(self, weights: Array) -> int:
        sums = np.cumsum(weights, dtype=float)
        return min(int(np.searchsorted(sums, self._rng.random() * sums[-1], "right")), len(sums) - 1)

    def step(self, steepness: float) -> bool:
        """Says whether a demand has moved."""
        if not (highest := self.use[self._is_open].max()):
            return False

        def cost(use: Array) -> Array:
            costs: Array = np.exp(np.minimum(steepness * (use / highest - 1), 300))
            return costs

        index = self._draw(self._crossing_bps[self._draw((costs := cost(self.use)) * self._is_open)])
        source, destination = pair = self._pairs[index]
        rest_bps = self._loads_bps - self._flow(pair, self.waypoints.get(pair, ()))
        rate_bps, without = self._problem.demands_bps[pair], cost(self._use(rest_bps))
        # ECMP may give a link only a part of the demand, so links are priced for a half of it too.
        for part in 1, 0.5:
            prices = cost(self._use(rest_bps + part * rate_bps)) - without + _HOP
            waypoints = self._cheapest(source, destination, prices)
            if waypoints == self.waypoints.get(pair, ()):
                continue
            use = self._use(rest_bps + (flow := self._flow(pair, waypoints)))
            if (cost(use) - costs).sum() < -1e-6:
                self._loads_bps, self.use, self._crossing_bps[:, index] = rest_bps + flow, use, flow
                self.waypoints[pair] = waypoints
                if not waypoints:
                    del self.waypoints[pair]
                return True
        return False

    def _cheapest(self, source: int, destination: int, prices: Array) -> tuple[int, ...]:
        """A waypoint that is the source, the destination or the other waypoint stands for none."""
        costs = (self._segments @ prices).reshape(self._barred.shape) + self._barred
        costs += _HOP * (costs > 0)  # Of equal paths, that with the fewest waypoints is the cheapest.
        if self._most == 1:
            first = second = int((costs[:, source] + costs[destination]).argmin())
        else:
            totals = costs[:, source] + costs + costs[destination][:, None]
            second, first = divmod(int(totals.argmin()), self._nodes)
        return tuple(each for each in dict.fromkeys([first, second]) if each not in (source, destination))
