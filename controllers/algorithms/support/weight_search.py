"""Fortz and Thorup's local search for link weights.

Its two kinds of move are theirs: a new weight for one link, and weights at one node that split a
destination's traffic evenly. So are the memory of settings already tried, and the random jump when nothing
improves. It minimises the highest utilisation, by which methods are judged, and not their sum of link costs.
"""

import random
from hashlib import sha256

import numpy as np

from routebed.controllers.algorithms.support.igp import UNREACHABLE, Array, Ecmp
from routebed.controllers.algorithms.support.searching import Problem

_MOVES, _PATIENCE, _JUMP = 32, 12, 3
"""The moves of a step, the steps with no gain before a jump, and the links that it changes."""
_POWER = 24
"""The search follows this norm of the utilisations, which unlike their maximum sees every busy link."""
_FULL_SIZE = 8000
"""Up to this many channels times destinations, a search has all its steps."""
_LEAST_GAIN = 0.005
"""New weights reroute traffic, so they must lower the highest utilisation by this part."""
_MOST_KEPT = 64
_kept: dict[bytes, Array] = {}
"""A failure study asks the same question before each failure."""


def best_weights(ecmp: Ecmp, problem: Problem, now: Array, steps: int, highest: int, seed: int) -> Array:
    """The best weights found, or those of `now` if they are about as good."""
    given = ecmp.tails, ecmp.heads, *problem, now, np.array([steps, highest, seed])
    if (key := sha256(b"".join(each.tobytes() for each in given)).digest()) not in _kept:
        if len(_kept) > _MOST_KEPT:
            _kept.clear()
        _kept[key] = _Search(ecmp, problem, highest, random.Random(seed)).run(now, steps)
    return _kept[key]


def _norm(use: Array) -> Array:
    most = use.max(axis=0) + 1e-300
    norm: Array = most * ((use / most) ** _POWER).sum(axis=0) ** (1 / _POWER)
    return norm


class _Search:
    """`_distances`, `_parts` and `_loads` are those of `_weights`, with a column for each destination."""

    def __init__(self, ecmp: Ecmp, problem: Problem, highest: int, rng: random.Random) -> None:
        self._ecmp, self._problem, self._highest, self._rng = ecmp, problem, highest, rng
        self._destinations = np.flatnonzero(problem.demands_bps.any(axis=0))
        self._demands = problem.demands_bps[:, self._destinations]
        self._up = np.flatnonzero(problem.is_up).tolist()
        self._ways_out = [[each for each in own if problem.is_up[each]] for own in ecmp.ways_out]
        self._tried: set[bytes] = set()

    def run(self, now: Array, steps: int) -> Array:
        self._take(now)
        if not self._use.any():
            return now
        to_beat, starts = self._use.max() * (1 - _LEAST_GAIN), []
        thinness = self._problem.scales / (np.median(self._problem.scales) or self._problem.scales.max())
        usual = self._highest / 4
        for weights in now, now * usual / np.median(now), np.full(len(now), usual), thinness * usual:
            self._take(np.clip(np.round(weights), 1, self._highest))
            starts.append((float(self._use.max()), self._score, self._weights))
        best = guide = min(starts, key=lambda start: start[1])
        self._take(best[2])
        idle = 0
        for _ in range(max(1, round(steps * min(1, _FULL_SIZE / self._loads.size)))):
            idle = 0 if self._step() else idle + 1
            here = float(self._use.max()), self._score, self._weights
            best, guide = (
                min(best, here, key=lambda each: each[:2]),
                min(guide, here, key=lambda each: each[1]),
            )
            if idle == _PATIENCE:
                weights, idle = guide[2].copy(), 0
                for _ in range(_JUMP):
                    for channel, weight in self._draw_move().items():
                        weights[channel] = weight
                self._take(weights)
        return best[2] if best[0] < to_beat else now

    def _route(self, weights: Array, columns: Array) -> tuple[Array, Array, Array]:
        weights = np.where(self._problem.is_up[:, None], weights, np.inf)
        distances = self._ecmp.distances(weights, self._destinations[columns])
        parts = self._ecmp.parts(weights, distances)
        return distances, parts, self._ecmp.loads(parts, self._demands[:, columns])

    def _take(self, weights: Array) -> None:
        self._weights = weights
        self._distances, self._parts, self._loads = self._route(
            weights[:, None], np.arange(len(self._destinations))
        )
        self._use = self._problem.use(self._loads.sum(axis=1, keepdims=True))[:, 0]
        self._score = float(_norm(self._use))
        self._heat = np.cumsum(
            (self._use / (self._use.max() or 1)) ** _POWER * self._loads.any(axis=1)
        ).tolist()

    def _step(self) -> bool:
        """Take the best of some moves if it is no worse. Says whether it was better."""
        tries = []
        for _ in range(_MOVES):
            move, weights = self._draw_move(), self._weights.copy()
            weights[list(move)] = list(move.values())
            if (key := weights.astype(np.uint16).tobytes()) not in self._tried:
                self._tried.add(key)
                tries.append(weights)
        if not tries:
            return False
        table, ecmp = np.transpose(tries), self._ecmp
        # A destination is rerouted only if a changed link was on its shortest paths, or may be now.
        channels, moves = np.nonzero(table != self._weights[:, None])
        onward = self._distances[ecmp.heads[channels]] + table[channels, moves, None]
        is_touched = np.zeros((len(tries), len(self._destinations)), bool)
        is_near = (self._parts[channels] > 0) | (onward <= self._distances[ecmp.tails[channels]])
        np.logical_or.at(is_touched, moves, is_near)
        moves, columns = np.nonzero(is_touched)
        if not len(moves):
            return False
        changes = self._route(table[:, moves], columns)[2] - self._loads[:, columns]
        moves, firsts = np.unique(moves, return_index=True)
        loads = self._loads.sum(axis=1, keepdims=True) + np.add.reduceat(changes, firsts, axis=1)
        scores = _norm(self._problem.use(np.round(loads, 3)))
        before = self._score
        if scores.min() <= before * (1 + 1e-9):
            self._take(tries[moves[scores.argmin()]])
        return self._score < before * (1 - 1e-5)

    def _draw_move(self) -> dict[int, float]:
        """New weights by channel. Most moves are aimed at traffic that crosses a busy link."""
        rng, kind = self._rng, self._rng.random()
        if kind < 0.2 or not self._heat[-1]:
            return {rng.choice(self._up): rng.randint(1, self._highest)}
        [channel] = rng.choices(range(len(self._heat)), cum_weights=self._heat)
        [column] = rng.choices(range(len(self._destinations)), self._loads[channel].tolist())
        if kind < 0.4:
            return {channel: min(self._weights[channel] + rng.choice([1, 1, 2, 3, 5, 8]), self._highest)}
        while rng.random() < 0.5:  # Go upstream, to a node that sends this traffic towards the link.
            entering = (each ^ 1 for each in self._ways_out[self._ecmp.tails[channel]])
            channel = rng.choice([each for each in entering if self._loads[each, column]] or [channel])
        return self._split_evenly(self._ecmp.tails[channel], column)

    def _split_evenly(self, node: int, column: int) -> dict[int, float]:
        """Weights that make a random set of the node's links the beginnings of its shortest paths."""
        onward = {each: self._distances[self._ecmp.heads[each], column] for each in self._ways_out[node]}
        usable = [each for each in onward if onward[each] < UNREACHABLE]
        chosen = self._rng.sample(usable, self._rng.randint(1, min(len(usable), 3)))
        least = max(onward[each] for each in chosen) + 1
        total = max(least, self._distances[node, column] + self._rng.choice([-1, 0, 0]))
        move = {each: max(self._weights[each], total + 1 - onward[each]) for each in usable}
        move |= {each: total - onward[each] for each in chosen}
        return {each: min(weight, self._highest) for each, weight in move.items()}
