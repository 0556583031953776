"""toll: links have prices, and each ingress in its turn moves its traffic to cheaper paths.

A link's price is its delay, plus a toll that rises exponentially with its utilisation. So traffic keeps to
the quickest paths while links are light. As they fill, the cheapest routing becomes one whose busiest link is
as idle as can be. No route repeats a node, so no packet loops, however stale the prices.

It builds on Gallager's *A Minimum Delay Routing Algorithm Using Distributed Computation* (moves towards the
least marginal cost), Garg and Könemann's *Faster and Simpler Algorithms for Multicommodity Flow* (exponential
prices), Kandula and others' *Walking the Tightrope* (splits at the ingress), and Kandula and others' *Dynamic
Load Balancing Without Packet Reordering* (flowlets).
"""

import random
from collections import defaultdict
from heapq import nlargest
from math import exp, inf, isclose
from statistics import median
from typing import Any

import numpy as np
from pydantic import Field

from routebed.basics.units import Fraction
from routebed.controllers.algorithms.support.bulletins import BulletinParameters, Bulletins
from routebed.controllers.algorithms.support.quality import LOSSY, NEARLY_FULL
from routebed.controllers.algorithms.support.routes import Metric
from routebed.controllers.paths import Path, dijkstra
from routebed.controllers.shares import apportion
from routebed.topologies.model import Topology

_PERCENT = 100
_LEAST_SAVING = 1e-6
"""In mean link delays. It keeps noise from moving traffic between equal paths that are almost idle."""
_STALE_EXPONENT, _STALE_SIZE = 0.5, 4
"""The cheapest paths are found again once a toll's exponent has moved by the first, or a demand is smaller
than the one that they were priced for by the second."""
_HIGHEST_EXPONENT = 500
_SAME_DEMAND = 0.005


class TollParameters(BulletinParameters, Metric):
    steepness: float = Field(40, ge=1, le=200)
    """A link's toll is e to the power of this, times its utilisation less `light`."""
    light: Fraction = Field(0.6, gt=0)
    """The utilisation at which a link's toll equals the delay of an average link."""
    caution: float = Field(2, ge=1, le=100)
    """A node prices each of its moves as if it were this many times larger, since others may make it too."""
    demands: int = Field(8, ge=1)
    """The most of its demands that a node reconsiders in one turn. It bounds the changes of rules."""
    margin: Fraction = 0.1
    """How much higher a path's tolls must be before traffic leaves it, so that noise moves nothing."""


class Toll(Bulletins):
    """Distributed balancing by link prices, on loop-free source routes."""

    parameters = TollParameters
    params: TollParameters
    rounds_to_settle = 30

    def __init__(self, node: int, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(node, topology, params, rng)
        self._lengths = self.params.lengths(self.router)
        self._usual_bps = median([rate for rate in self.capacity_bps if rate < inf] or [1])
        self._at_rest: tuple[list[float], dict[int, float]] = [], {}
        """The links' figures and the demands in the last turn that moved nothing."""

    def repair(self) -> None:
        self._post_prices()
        self._at_rest = [], {}
        for destination, split in self.splits.items():
            alive = {path: share for path, share in split.items() if self.down.isdisjoint(path)}
            if not alive:
                path = self._cheapest(destination, 0)
                self.splits[destination] = {path: _PERCENT} if path else {}
            elif len(alive) < len(split):
                self.splits[destination] = dict(
                    zip(alive, apportion([*alive.values()], _PERCENT), strict=True)
                )

    def balance(self) -> dict[int, float]:
        figures = [*self.load.tolist(), *self.capacity_bps, *self.loss]
        demands = {node: self.rates.demands[node].bps for node in self.splits}
        old_figures, old_demands = self._at_rest
        if figures == old_figures and all(
            isclose(bps, old_demands[node], rel_tol=_SAME_DEMAND) for node, bps in demands.items()
        ):
            return {}
        self._post_prices()
        for destination in sorted(self._most_urgent(demands), key=lambda node: -demands[node]):
            self._rebalance(destination, demands[destination] / _PERCENT)
        self._at_rest = ([], {}) if self._moves else (figures, demands)
        return self._moves

    def _most_urgent(self, demands: dict[int, float]) -> list[int]:
        """The destinations whose traffic would save the most on its cheapest path."""
        if len(demands) <= self.params.demands:
            return list(demands)
        self._find_tree(0)
        prices, markup = self._prices, 1 + self.params.margin

        def saving(destination: int) -> float:
            best = set(self._tree.get(destination, (inf, ()))[1])
            savings = [
                share
                * (
                    sum([prices[c] for c in path if c not in best])
                    - markup * sum([prices[c] for c in best.difference(path)])
                )
                for path, share in self.splits[destination].items()
            ]
            return demands[destination] * max(savings, default=0)

        return nlargest(self.params.demands, demands, key=saving)

    def _post_prices(self) -> None:
        """Begin a turn, with no move made yet."""
        self._moves: dict[int, float] = defaultdict(float)
        self._uses = self.uses()
        self._fares = [
            inf if channel in self.down else length + (loss and self._price_of_loss(loss))
            for channel, (length, loss) in enumerate(zip(self._lengths, self.loss, strict=True))
        ]
        """The part of each price that does not depend on the load."""
        self._thinness = np.reciprocal(self.capacity_bps, dtype=float)
        self._priced_bps, self._priced_uses = inf, self._uses

    def _price_of_loss(self, loss: float) -> float:
        """A loss of 1% costs what a link that is nearly full does. One that is far below LOSSY is free."""
        nearly_full = exp(self.params.steepness * max(NEARLY_FULL - self.params.light, 0.1))
        return nearly_full * 100 * loss * min(1, loss / LOSSY) ** 4

    def _toll(self, channel: int, more_bps: float) -> float:
        """Of one more bit on a channel, once it has `more_bps` from this node. Thin links charge more."""
        params, capacity_bps = self.params, self.capacity_bps[channel]
        exponent = params.steepness * (
            self._uses[channel] + params.caution * more_bps / capacity_bps - params.light
        )
        return (
            exp(exponent if exponent < _HIGHEST_EXPONENT else _HIGHEST_EXPONENT)
            * self._usual_bps
            / capacity_bps
        )

    def _price(self, path: Path, more_bps: float) -> float:
        return sum([self._fares[channel] + self._toll(channel, more_bps) for channel in path])

    def _find_tree(self, more_bps: float) -> None:
        uses = np.add(self._uses, self.params.caution * more_bps * self._thinness)
        exponents = np.minimum(self.params.steepness * (uses - self.params.light), _HIGHEST_EXPONENT)
        self._prices = (self._fares + np.exp(exponents) * self._usual_bps * self._thinness).tolist()
        self._tree = dijkstra(self.router.ways_out, self._prices.__getitem__, self.node)

    def _cheapest(self, destination: int, percent_bps: float) -> Path:
        """Pricing a whole percent passes over thin links, which are cheap only while they are empty."""
        if self._priced_bps > _STALE_SIZE * percent_bps:
            self._find_tree(percent_bps)
            self._priced_bps, self._priced_uses = percent_bps, self._uses.copy()
        return self._tree.get(destination, (inf, ()))[1]

    def _rebalance(self, destination: int, percent_bps: float) -> None:
        split, found = self.splits[destination], self._cheapest(destination, percent_bps)
        if not found or split.get(found) == _PERCENT:
            return
        best, *dearer = sorted({*split, found}, key=lambda path: (self._price(path, percent_bps), path))
        for path in (path for path in reversed(dearer) if path in split):
            leaving, joining = set(path) - set(best), set(best) - set(path)
            if not (share := self._share_to_move(leaving, joining, percent_bps, split[path])):
                continue
            split[best] = split.get(best, 0) + share
            split[path] -= share
            if not split[path]:
                del split[path]
            for channel in (*leaving, *joining):
                change = share * percent_bps / self.capacity_bps[channel] * (1 if channel in joining else -1)
                self._moves[channel] += change
                self._uses[channel] += self.params.caution * change
                if (
                    self.params.steepness * abs(self._uses[channel] - self._priced_uses[channel])
                    > _STALE_EXPONENT
                ):
                    self._priced_bps = inf

    def _share_to_move(self, leaving: set[int], joining: set[int], percent_bps: float, most: int) -> int:
        """The most percent that can move before the links that they join are as dear as those they leave."""
        dearer = (
            sum([self._fares[c] for c in joining]) - sum([self._fares[c] for c in leaving]) + _LEAST_SAVING
        )

        def pays(share: int, margin: float = 0) -> bool:
            moved_bps = (share - 0.5) * percent_bps
            saved = sum([self._toll(channel, -moved_bps) for channel in leaving])
            return saved > dearer + (1 + margin) * sum(
                [self._toll(channel, moved_bps) for channel in joining]
            )

        if not pays(1, self.params.margin):
            return 0
        if pays(most):
            return most
        least = 1
        while least < most:
            middle = (least + most + 1) // 2
            least, most = (middle, most) if pays(middle) else (least, middle - 1)
        return least
