"""Turns an agent's action, an array of numbers from 0 to 1, into the network's splits."""

from abc import ABC, abstractmethod
from itertools import permutations
from typing import Any

import numpy as np

from routebed.basics.errors import InputError
from routebed.controllers.algorithms.support.igp import UNREACHABLE, Array, Ecmp
from routebed.controllers.algorithms.support.routes import shared_router
from routebed.controllers.api import Choice
from routebed.controllers.paths import Path
from routebed.controllers.splits import Menu, Splits
from routebed.topologies.model import Topology

HIGHEST_WEIGHT = 20
MOST_SPLITS = 200_000
_KEPT_FAILURES = 64

Down = frozenset[int]
"""The channels that are down."""


def host_pairs(topology: Topology) -> list[tuple[int, int]]:
    """Every ordered pair of nodes that have hosts."""
    return list(permutations(sorted({host.switch for host in topology.all_hosts}), 2))


def check_action(action: Any, size: int, meaning: str, subject: str = "the action") -> Array:
    """The action as a new array of floats. `meaning` says what its numbers stand for."""
    remedy = f"give {size} numbers from 0 to 1, {meaning}"
    try:
        values = np.array(action, float)
    except (TypeError, ValueError):
        raise InputError(f"{subject} {action!r:.60} is not an array of numbers; {remedy}") from None
    if values.shape != (size,):
        raise InputError(f"{subject} has the shape {values.shape}, and not ({size},); {remedy}")
    if not (values.min() >= 0 and values.max() <= 1):
        at = np.flatnonzero(~((values >= 0) & (values <= 1)))[0]
        if np.isnan(values[at]):
            raise InputError(f"{subject} has NaN at index {at}; {remedy}")
        raise InputError(f"{subject} has {values[at]:g} at index {at}; scale or clip it to run from 0 to 1")
    return values


class ActionSpace(ABC):
    owners: Array
    """For each number of an action, the node that it is about."""
    meaning: str

    def check(self, action: Any) -> Array:
        return check_action(action, len(self.owners), self.meaning)

    @abstractmethod
    def splits(self, action: Array | None, down: Down) -> Splits:
        """The splits, which avoid the channels that are down. With no action they follow the links' costs."""


class LinkWeights(ActionSpace):
    """Each node splits evenly over its next hops of least weight, as in OSPF with ECMP."""

    meaning = "one weight for each direction of a link"

    def __init__(self, topology: Topology) -> None:
        self._ecmp, self._costs = Ecmp(topology), np.array([port.cost for port in topology.channels])
        self.owners = self._ecmp.tails
        receivers = sorted({host.switch for host in topology.all_hosts})
        rows = [(node, to) for node in range(len(topology.nodes)) for to in receivers if to != node]
        choices = [tuple(map(Choice, ports)) for ports in topology.ports]
        self._menu = Menu({(node, to): choices[node] for node, to in rows})
        places = [(channel, to) for node, to in rows for channel in self._ecmp.ways_out[node]]
        self._places = tuple(np.array(places).T)
        self._unlinked = UNREACHABLE * (1 - np.eye(len(topology.nodes)))

    def splits(self, action: Array | None, down: Down) -> Splits:
        weights = self._costs.copy() if action is None else 1 + np.rint((HIGHEST_WEIGHT - 1) * action)
        if down:
            weights[list(down)] = np.inf
        return Splits(self._menu, self._ecmp.parts(weights[:, None], self._distances(weights))[self._places])

    def _distances(self, weights: Array) -> Array:
        """By Floyd and Warshall's method, which on a small network is quicker than `Ecmp.distances`."""
        found: Array = self._unlinked.copy()
        np.minimum.at(found, (self._ecmp.tails, self._ecmp.heads), weights)
        for via in range(len(found)):
            np.minimum(found, found[:, via, None] + found[via], out=found)
        return found


class PathSplits(ActionSpace):
    """The source of each pair splits its traffic over the pair's `count` cheapest paths.

    A pair with fewer paths ignores its last numbers. One that gives no weight to a path that is up takes the
    first such path. If all its paths are down, it takes the cheapest that the network has left.
    """

    def __init__(self, topology: Topology, count: int) -> None:
        pairs, self._router = host_pairs(topology), shared_router(topology)
        if len(pairs) * count > MOST_SPLITS:
            raise InputError(
                f"{topology.name}: {count} paths for {len(pairs):,} pairs are over {MOST_SPLITS:,} splits;"
                " use fewer `paths`, or weights as the `actions`"
            )
        self.meaning, self._count = f"{count} shares for each of {len(pairs)} pairs", count
        self.paths = {pair: self._router.shortest(*pair, count, Down())[:count] for pair in pairs}
        self.owners = np.repeat([source for source, _ in pairs], count)
        self._exists = np.arange(count) < np.array([len(own) for own in self.paths.values()])[:, None]
        self._layouts: dict[Down, tuple[Menu, Array, Array]] = {}

    def splits(self, action: Array | None, down: Down) -> Splits:
        if down not in self._layouts:
            if len(self._layouts) > _KEPT_FAILURES:
                self._layouts.clear()
            self._layouts[down] = self._lay_out(down)
        menu, is_up, first_up = self._layouts[down]
        shares = first_up if action is None else action.reshape(-1, self._count) * is_up
        return Splits(menu, np.where(shares.any(axis=1, keepdims=True), shares, first_up)[self._exists])

    def _lay_out(self, down: Down) -> tuple[Menu, Array, Array]:
        """The menu. Then, as 1 or 0 for each pair and path: whether it is up, and is the first that is."""
        in_use = {pair: self._with_spare(pair, down) for pair in self.paths}
        is_up = np.zeros(self._exists.shape)
        is_up[self._exists] = [down.isdisjoint(path) for own in in_use.values() for path in own]
        menu = Menu({pair: tuple(self._router.route(p, 1) for p in own) for pair, own in in_use.items()})
        return menu, is_up, is_up * (is_up.cumsum(axis=1) == 1)

    def _with_spare(self, pair: tuple[int, int], down: Down) -> list[Path]:
        own = self.paths[pair]
        if any(map(down.isdisjoint, own)):
            return own
        return [*(self._router.shortest(*pair, 1, down) or own)[:1], *own[1:]]
