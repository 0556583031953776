"""Improves the shares by gradient steps.

On a large program the simplex method needs seconds for each new set of paths, while a few dozen steps come
close enough to show which paths to add next.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from routebed.experiments.optimum.choices import Choices
from routebed.experiments.optimum.paths import Floats, Routing

_STEPS_PER_ROUND = 50
_WORK_PER_PATH = 15
"""What a step spends on a path, beside its matrix entries and in their unit."""


class Descent:
    """Primal-dual hybrid gradient steps (Chambolle and Pock), which go on from one round to the next.

    Shares move to cheaper paths, and prices rise on the constraints that are broken.
    """

    def __init__(self, prices: Floats, level: float) -> None:
        self._prices, self._level = prices, level
        self._balance = 1 / len(prices)
        """How much further prices step than shares. It follows how far each moved in the last round."""

    def __call__(self, choices: Choices, spend: Callable[[float], object]) -> tuple[Routing, Floats]:
        """A better routing, and each constraint's price."""
        effects, totals, levelled = choices.effects, choices.effects.T, choices.levelled
        share_steps, level_step, price_steps = _step_sizes(choices)
        share_steps, level_step = share_steps / self._balance, level_step / self._balance
        price_steps = price_steps * self._balance
        paths = len(choices.shares)
        point = start = np.concatenate([choices.shares, [self._level], self._prices])
        for count in range(_STEPS_PER_ROUND):
            shares, level, prices = point[:paths], point[paths], point[paths + 1 :]
            new_shares = _nearest_shares(choices, shares - share_steps * (effects @ prices))
            new_level = level - level_step * (1 - levelled @ prices)
            shares, level = 2 * new_shares - shares, 2 * new_level - level
            excess = totals @ shares - level * levelled - choices.room
            new_prices = np.maximum(0, prices + price_steps * excess)
            # Halpern's iteration: reflect through the new point, and lean back ever less to the start.
            point = np.concatenate([shares, [level], 2 * new_prices - prices])
            point += (start - point) * (1 / (count + 2))
            spend(effects.nnz + _WORK_PER_PATH * paths)
        moved = ((new_shares - choices.shares) ** 2 / share_steps).sum()
        moved += (new_level - self._level) ** 2 / level_step
        repriced = ((new_prices - self._prices) ** 2 / price_steps).sum()
        if moved and repriced:
            self._balance *= np.clip(np.sqrt(repriced / moved), 1 / 4, 4)
        self._prices, self._level = new_prices, new_level
        return choices.routed(new_shares), new_prices


def _step_sizes(choices: Choices) -> tuple[Floats, float, Floats]:
    """Steps for the shares, the level and the prices, which Pock and Chambolle show to be stable."""
    sizes = abs(choices.effects)
    by_path = sizes @ np.ones(sizes.shape[1])
    for table in choices.tables(by_path):
        table[:] = table.max(axis=0)
    by_constraint = sizes.T @ np.ones(sizes.shape[0]) + 1
    return 1 / np.maximum(by_path, 1e-6), 1 / choices.levelled.sum(), 1 / by_constraint


def _nearest_shares(choices: Choices, values: Floats) -> Floats:
    """Turn `values` into the nearest valid shares, by Michelot's method."""
    for table in choices.tables(values):
        if len(table) == 2:  # the usual case, which needs no search
            table[0] = np.minimum(np.maximum((table[0] - table[1] + 1) / 2, 0), 1)
            table[1] = 1 - table[0]
            continue
        # The nearest shares are the values less a cut. Raise the cut until no more paths fall under it.
        ones, used = np.ones(len(table)), np.empty_like(table)
        cut = (ones @ table - 1) / len(table)
        before = table.size
        while (now := np.count_nonzero(above := table > cut)) < before:
            used[:] = above
            cut = (ones @ (table * used) - 1) / (ones @ used)
            before = int(now)
        table -= cut
        table *= above
    return values
