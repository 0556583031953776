"""Räcke's oblivious routing (*Optimal Hierarchical Decompositions for Congestion Minimization in Networks*).

It is a mixture of routing trees. Each is a random hierarchy of clusters, by Fakcharoenphol, Rao and Talwar's
*A Tight Bound on Approximating Arbitrary Metrics by Tree Metrics*. A link grows longer as trees load it, so
that the later trees go round it.
"""

import random
from collections import defaultdict
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from routebed.controllers.algorithms.support.rates import capacities_bps
from routebed.controllers.paths import Path, PathFinder, dijkstra, way_back
from routebed.topologies.model import Topology

_UNLIMITED = 1000
"""A link with no rate counts as this many times the fastest that has one."""


class _Tree:
    """`centres` has a row for each level, from the top down, with the centre of each node's cluster.

    `clusters` has their numbers. Traffic climbs from centre to centre until it is in the right cluster.
    """

    def __init__(self, finder: PathFinder, lengths: list[float], rng: random.Random) -> None:
        count = len(finder.topology.nodes)
        self._found = [dijkstra(finder.ways_out, lengths.__getitem__, node) for node in range(count)]
        distances = np.array([[own[node][0] for node in range(count)] for own in self._found])
        order = np.array(rng.sample(range(count), count))
        radius = distances.max() * 2 ** rng.random()
        self.centres, self.clusters = list[Any](), [np.zeros(count, int)]
        while not self.centres or (self.centres[-1] != np.arange(count)).any():
            self.centres.append(order[(distances[:, order] <= radius).argmax(axis=1)])
            self.clusters.append(
                np.unique(self.clusters[-1] * count + self.centres[-1], return_inverse=True)[1]
            )
            radius /= 2
        del self.clusters[0]
        self._chains = np.transpose(self.centres).tolist()
        self._climbs: list[list[Path]] = []
        """For each node and level, the way to its centre there."""
        for chain in self._chains:
            steps = (self._found[here][there][1] for here, there in pairwise(reversed(chain)))
            self._climbs.append([*accumulate(steps, initial=tuple[int, ...]())][::-1])
        self._descents = [[*map(way_back, own)] for own in self._climbs]

    def link_loads(self, topology: Topology, capacities: Any) -> Any:
        """What each link would carry if every link's ends sent each other its capacity over this tree."""
        a, b = np.array([(link.a, link.b) for link in topology.links]).T
        loads = np.zeros(len(capacities))
        for above, centres, clusters in zip(self.centres, self.centres[1:], self.clusters[1:], strict=False):
            leaving, count = capacities * (clusters[a] != clusters[b]), clusters.max() + 1
            cuts = np.bincount(clusters[a], leaving, count) + np.bincount(clusters[b], leaving, count)
            for cut, node in zip(cuts, np.unique(clusters, return_index=True)[1], strict=True):
                loads[[channel // 2 for channel in self._found[centres[node]][above[node]][1]]] += cut
        return loads

    def walk(self, source: int, destination: int) -> Path:
        """The channels between two nodes, which may cross a node twice."""
        up, down, level = self._chains[source], self._chains[destination], 1
        while up[level] == down[level]:
            level += 1
        return self._climbs[source][level - 1] + self._descents[destination][level - 1]


class ObliviousRouting:
    def __init__(self, topology: Topology, count: int, growth: float) -> None:
        self._heads = [port.neighbour for port in topology.channels]
        self._trees: list[tuple[float, _Tree]] = []
        self._paths: dict[tuple[int, int], list[Path]] = {}
        rates = np.reshape(capacities_bps(topology), (-1, 2)).min(axis=1)
        capacities = np.minimum(rates, _UNLIMITED * max(rates[rates < np.inf], default=1))
        finder, burdens = PathFinder(topology), np.zeros(len(capacities))
        rng = random.Random(0)  # The paths are a property of the network, and so the same for every seed.
        for _ in range(count):
            lengths = np.exp(np.maximum(growth * (burdens - burdens.max()), -30)) / capacities
            tree = _Tree(finder, np.repeat(lengths / lengths.min(), 2).tolist(), rng)
            use = tree.link_loads(topology, capacities) / capacities
            self._trees.append((1 / use.max(), tree))
            burdens += use / use.max()

    def paths(self, source: int, destination: int) -> list[Path]:
        """The most likely first."""
        if (source, destination) not in self._paths:
            walks, weights = defaultdict[Path, float](float), defaultdict[Path, float](float)
            for weight, tree in self._trees:
                walks[tree.walk(source, destination)] += weight
            for walk, weight in walks.items():
                weights[self._without_loops(source, walk)] += weight
            self._paths[source, destination] = sorted(weights, key=lambda path: -weights[path])
        return self._paths[source, destination]

    def _without_loops(self, source: int, walk: Path) -> Path:
        nodes, path = [source], list[int]()
        for channel in walk:
            if (head := self._heads[channel]) in nodes:
                del path[nodes.index(head) :], nodes[nodes.index(head) + 1 :]
            else:
                path.append(channel)
                nodes.append(head)
        return tuple(path)


@lru_cache(maxsize=2)
def oblivious_routing(topology: Topology, trees: int, growth: float) -> ObliviousRouting:
    return ObliviousRouting(topology, trees, growth)
