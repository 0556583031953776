"""The linear program of one round: how to share each demand among the paths that are known so far."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from routebed.experiments.optimum.paths import Floats, Matrix, Routing, Traffic


@dataclass(frozen=True)
class Constraints:
    """`rows @ flows_bps <= limits + levelled * level`, where the level is to be minimised."""

    rows: Matrix
    limits: Floats
    levelled: Floats
    """1 for each row that the level bounds, and 0 for the others."""


class Choices:
    """The constraints in terms of the *free* paths: those of the demands that have several.

    A path counts by how it differs from its demand's main path, so the arcs that both use drop out.
    """

    def __init__(self, traffic: Traffic, constraints: Constraints, routing: Routing) -> None:
        self._routing = routing
        by_demand = np.lexsort((-routing.shares, routing.demands))
        counts = np.bincount(routing.demands)
        firsts = np.cumsum(counts) - counts
        mains = routing.paths[by_demand[firsts]]
        tables = [
            by_demand[firsts[counts == count] + np.arange(count)[:, None]]
            for count in np.unique(counts[counts > 1])
        ]
        self._shapes = [table.shape for table in tables]
        self._free = np.concatenate([np.zeros(0, int), *(table.ravel() for table in tables)])
        self.demands = routing.demands[self._free]
        self.shares = routing.shares[self._free]
        moved = routing.paths[self._free] - mains[self.demands]
        self.effects = (sparse.diags(traffic.rates_bps[self.demands]) @ moved @ constraints.rows.T).tocsr()
        """What each free path adds to each constraint, if it takes its whole demand."""
        self.room = constraints.limits - constraints.rows @ (mains.T @ traffic.rates_bps)
        self.levelled = constraints.levelled

    def tables(self, values: Floats) -> Iterator[Floats]:
        """Views of a value for each free path, with a column for each demand, which numpy sums quickly."""
        start = 0
        for paths, demands in self._shapes:
            yield values[start : start + paths * demands].reshape(paths, demands)
            start += paths * demands

    def routed(self, free_shares: Floats) -> Routing:
        """The routing with those shares, rid of their rounding errors."""
        free_shares = np.maximum(free_shares, 0)
        for table in self.tables(free_shares):
            table /= table.sum(axis=0)
        shares = np.ones(len(self._routing.shares))
        shares[self._free] = free_shares
        return replace(self._routing, shares=shares)
