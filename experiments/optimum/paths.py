"""Demands, their cheapest paths, and routings that share them among paths.

An *arc* is a channel. One more arc, the last, stands for delivery: every path that arrives
ends with it, and traffic that is dropped takes the empty path.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from routebed.topologies.model import Topology

Floats = NDArray[np.floating[Any]]
Indexes = NDArray[np.integer[Any]]
Matrix = Any
"""A `scipy.sparse.csr_matrix`."""

_TREE_NODES_AT_ONCE = 250_000
"""Trees of cheapest paths are grown in batches, to save memory and so that Ctrl-C need not wait."""


class Traffic:
    """Those of a network's demands that have a path without the links that are `down`."""

    def __init__(self, topology: Topology, down: Collection[int]) -> None:
        self._nodes = len(topology.nodes)
        self._tails = np.array([port.node for port in topology.channels], int)
        self._heads = np.array([port.neighbour for port in topology.channels], int)
        self._up = np.flatnonzero([port.link not in down for port in topology.channels])
        self.arcs = len(topology.channels) + 1
        self.delivery: Matrix = sparse.csr_matrix(([1.0], ([0], [self.arcs - 1])))
        """The row that gives the delivered rate from the flows."""
        demands = sorted((each for each in topology.demands if each.rate_bps), key=lambda each: each.source)
        ends = np.array([(each.source, each.destination) for each in demands], int).reshape(-1, 2)
        _, parts = csgraph.connected_components(self._graph(self._up, np.ones(len(self._up))))
        joined = parts[ends[:, 0]] == parts[ends[:, 1]]
        self.cut_off = not joined.all()
        """Whether some demand has no path."""
        self._ends = ends[joined]
        self.rates_bps: Floats = np.array([each.rate_bps for each in demands], float)[joined]
        self.search_size = len(np.unique(self._ends[:, 0])) * len(self._tails)
        """The channels that one call of `cheapest_paths` looks at."""

    def cheapest_paths(self, lengths: Floats, tick: Callable[[], None]) -> Matrix:
        """A row for each demand, with a 1 for each arc of its path. `tick` is called between batches."""
        # Of parallel channels, the graph holds only the cheapest.
        up = self._up[np.argsort(lengths[self._up], kind="stable")]
        up = up[np.unique(self._tails[up] * self._nodes + self._heads[up], return_index=True)[1]]
        graph, found = self._graph(up, lengths[up]), []
        batch = max(1, _TREE_NODES_AT_ONCE // self._nodes)
        firsts = np.unique(self._ends[:, 0], return_index=True)[1]
        for some in np.split(self._ends, firsts[batch::batch]):
            found.append(self._trace(graph, up, some))
            tick()
        return sparse.vstack(found, format="csr")

    def _graph(self, channels: Indexes, lengths: Floats) -> Matrix:
        places = self._tails[channels], self._heads[channels]
        return sparse.csr_matrix((lengths, places), (self._nodes, self._nodes))

    def _trace(self, graph: Matrix, channels: Indexes, ends: Indexes) -> Matrix:
        """The paths between pairs of `ends`. The graph's `channels` are sorted by tail, then head."""
        sources, trees = np.unique(ends[:, 0], return_inverse=True)
        parents = csgraph.dijkstra(graph, indices=sources, return_predecessors=True)[1].astype(int)
        keys = self._tails[channels] * self._nodes + self._heads[channels]
        arrivals = np.searchsorted(keys, parents * self._nodes + np.arange(self._nodes))
        walking, at = np.arange(len(ends)), ends[:, 1]
        rows, arcs = [walking], [np.full(len(ends), self.arcs - 1)]
        # All demands step back from their destinations together.
        while (away := at != ends[walking, 0]).any():
            walking = walking[away]
            crossed = channels[arrivals[trees[walking], at[away]]]
            rows.append(walking)
            arcs.append(crossed)
            at = self._tails[crossed]
        places = np.concatenate(rows), np.concatenate(arcs)
        return sparse.csr_matrix((np.ones(len(places[0])), places), (len(ends), self.arcs))


@dataclass(frozen=True)
class Routing:
    """Paths as rows of arcs, each with its demand and its share of it. A demand's shares sum to 1."""

    paths: Matrix
    demands: Indexes
    shares: Floats

    @classmethod
    def unsplit(cls, paths: Matrix) -> Routing:
        return cls(paths, np.arange(paths.shape[0]), np.ones(paths.shape[0]))

    @property
    def choice_count(self) -> int:
        """The number of paths whose demand has another."""
        return int((np.bincount(self.demands)[self.demands] > 1).sum())

    def flows_bps(self, traffic: Traffic) -> Floats:
        """The flow on each arc."""
        flows: Floats = self.paths.T @ (traffic.rates_bps[self.demands] * self.shares)
        return flows

    def only(self, kept: NDArray[Any]) -> Routing:
        return Routing(self.paths[kept], self.demands[kept], self.shares[kept])

    def adding(self, paths: Matrix, demands: Indexes, shares: Floats | None = None) -> Routing:
        return Routing(
            sparse.vstack([self.paths, paths], format="csr"),
            np.append(self.demands, demands),
            np.append(self.shares, np.zeros(len(demands)) if shares is None else shares),
        )

    def thinned(self, overloads: Floats) -> Routing:
        """The routing with each path's share divided by the highest overload on it, and the rest dropped."""
        carried = self.only(self.paths.getnnz(axis=1) > 0)
        worst = np.maximum.reduceat(overloads[carried.paths.indices], carried.paths.indptr[:-1])
        carried = Routing(carried.paths, carried.demands, carried.shares / np.maximum(worst, 1))
        rest = 1.0 - np.bincount(carried.demands, carried.shares, self.demands.max() + 1)
        short = np.flatnonzero(rest > 1e-14)
        return carried.adding(sparse.csr_matrix((len(short), self.paths.shape[1])), short, rest[short])
