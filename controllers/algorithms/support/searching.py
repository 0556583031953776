"""What `weights` and `segments` share: a search that steers ECMP, repeated when the traffic changes."""

import random
from typing import Any, NamedTuple

import numpy as np

from routebed.basics.units import Fraction
from routebed.controllers.algorithms.support.igp import Array, Ecmp
from routebed.controllers.algorithms.support.measuring import Measuring, MeasuringParameters
from routebed.controllers.algorithms.support.quality import LOSSY, NEARLY_FULL
from routebed.controllers.algorithms.support.routes import Flowlets
from routebed.controllers.api import Actions, At, Choice, Count, SetEntry
from routebed.topologies.model import Topology

Entries = dict[tuple[int, int, int], tuple[Choice, ...]]
"""The choices of each node, destination and state."""


class SearchParameters(MeasuringParameters, Flowlets):
    change: Fraction = 0.05
    """It searches again once the demands, or a link's capacity, have changed by this part."""
    follow_failures: bool = False
    """Whether it searches again after a link has failed or come back. The shortest paths always follow."""


class Problem(NamedTuple):
    """`scales` turns a channel's load into its utilisation, to which `floors` is added."""

    demands_bps: Array
    scales: Array
    floors: Array
    media: Array
    is_up: Array

    def use(self, loads_bps: Array) -> Array:
        """The utilisations for loads that have a row for each channel, and a column for each case."""
        use = loads_bps * self.scales[:, None] + self.floors[:, None] * (loads_bps > 0)
        if (shared := np.flatnonzero(self.media != np.arange(len(self.media)))).size:
            use[shared] = use[shared - 1] = use[shared] + use[shared - 1]
        found: Array = use
        return found


class Searching(Measuring):
    params: SearchParameters

    def __init__(self, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(topology, params, rng)
        self.ecmp = Ecmp(topology)
        self._searched_for: Problem | None = None
        self._installed: Entries = {}

    def search(self, problem: Problem) -> Actions:
        raise NotImplementedError

    def balance(self) -> Actions:
        # A lossy link counts as nearly full as soon as it carries anything.
        floors = NEARLY_FULL * (self.loss >= LOSSY)
        problem = Problem(self.demands_bps.copy(), 1 / self.capacity_bps, floors, self.media, self.is_up())
        if (problem.scales.any() and problem.demands_bps.any()) and self._has_changed(problem):
            self._searched_for = problem
            yield Count("searches")
            yield from self.search(problem)

    def is_up(self) -> Array:
        return ~np.isin(np.arange(len(self.media)), list(self.down))

    def next_ports(self, weights: Array) -> list[list[tuple[int, ...]]]:
        """For each destination and then each node, the ports that begin its shortest paths."""
        found: list[list[tuple[int, ...]]] = [[()] * self.ecmp.nodes for _ in range(self.ecmp.nodes)]
        _, parts = self.ecmp.routes(np.where(self.is_up(), weights, np.inf))
        for channel, destination in np.argwhere(parts).tolist():
            port = self.topology.channels[channel]
            found[destination][port.node] += (port.number,)
        return found

    def install(self, entries: Entries) -> Actions:
        """Make these the only entries."""
        before, self._installed = self._installed, entries
        for key in {**entries, **before}:
            if (choices := entries.get(key, ())) != before.get(key, ()):
                node, destination, state = key
                is_split = len(choices) > 1
                yield At(node, (self.params.set_entry if is_split else SetEntry)(destination, choices, state))

    def _has_changed(self, new: Problem) -> bool:
        if not (old := self._searched_for):
            return True
        if self.params.follow_failures and (old.is_up != new.is_up).any():
            return True
        moved_bps = np.abs(new.demands_bps - old.demands_bps).sum()
        same_links = (
            np.allclose(new.scales, old.scales, self.params.change, 0) and (new.floors == old.floors).all()
        )
        return bool(moved_bps > self.params.change * old.demands_bps.sum() or not same_links)
