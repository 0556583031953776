"""The linear programs that split demands among given paths.

`use` has a row for each link and a column for each path: the utilisation if the path took its whole demand.
`owners` numbers each path's demand, in order.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import optimize, sparse

from routebed.controllers.algorithms.support.quality import NEARLY_FULL
from routebed.controllers.shares import SHARES

_SLACK = 1e-6
"""How far above the least utilisation the search for short paths may go, to allow for rounding errors."""
_THIN = 1e-3
"""How much longer the thinnest path counts. Ties then go to wide links, which have room for a surge."""
_BALANCE = 0.01
"""Where links are light, the highest utilisation weighs this much against the length of the paths."""
_LOSS_OVER_LENGTH = 1e5


def best_shares(use: Any, owners: Any, lengths: Any, light: float = 0, losses: Any = None) -> Any:
    """Each path's share, in the shortest split whose busiest link is as idle as can be, or at most `light`.

    `lengths` and `losses` are those of each path, times its demand. Paths that lose more than their demand
    must are taken only to keep links from being nearly full.
    """
    links, count = use.shape
    firsts = np.unique(owners, return_index=True)[1]
    # The unit is the highest utilisation that any demand needs by itself on its widest path. That keeps the
    # answer near 1, where the solver's tolerances suit it, however unequal the links are.
    unit = np.minimum.reduceat(use.max(axis=0).toarray().ravel(), firsts).max() or 1
    # The last unknown is the highest utilisation.
    excess = sparse.hstack([use / unit, -np.ones((links, 1))])
    sums = sparse.coo_matrix((np.ones(count), (owners, range(count))), (owners[-1] + 1, count + 1))

    def minimise(costs: Any, allowed: Any, highest: float) -> Any:
        bounds = np.column_stack([np.zeros(count + 1), np.append(allowed, highest)])
        return optimize.linprog(costs, excess, np.zeros(links), sums, np.ones(sums.shape[0]), bounds)

    def idlest_of(allowed: Any) -> Any:
        if not (found := minimise(np.append(np.zeros(count), 1), allowed, np.inf)).success:
            raise ValueError(f"the linear program failed: {found.message}")
        return found

    losses = np.zeros(count) if losses is None else losses - np.minimum.reduceat(losses, firsts)[owners]
    idlest = idlest_of(allowed := np.where(losses > 0, 0, np.inf))
    if losses.any() and idlest.fun * unit > NEARLY_FULL:
        idlest, light = idlest_of(allowed := np.full(count, np.inf)), max(light, NEARLY_FULL)
    thinness = np.asarray(use.sum(axis=0)).ravel() / lengths
    costs = lengths / np.median(lengths) * (1 + _THIN * thinness / (thinness.max() or 1))
    balance = _BALANCE * np.minimum.reduceat(costs, firsts).sum() / max(idlest.fun, 1)
    costs += _LOSS_OVER_LENGTH * losses / (losses.max() or 1)
    shortest = minimise(np.append(costs, balance), allowed, max(idlest.fun * (1 + _SLACK), light / unit))
    return np.maximum((shortest if shortest.success else idlest).x[:-1], 0)


def round_shares(use: Any, owners: Any, shares: Any) -> list[int]:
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
