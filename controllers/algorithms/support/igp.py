"""The loads that ECMP gives under the link weights of an interior gateway protocol (IGP)."""

from typing import Any

import numpy as np
from scipy import sparse

from routebed.topologies.model import Topology

Array = np.ndarray[Any, Any]
UNREACHABLE = 1e18
_TIE = 1e-9


class Ecmp:
    """Even splits over least-cost next hops. Each method works on many cases at once, one in each column.

    `weights` have a row for each channel, infinite if that is down, and `distances` have one for each node.
    """

    def __init__(self, topology: Topology) -> None:
        self.nodes, count = len(topology.nodes), len(topology.channels)
        self.tails = np.array([port.node for port in topology.channels], int)
        self.heads = np.array([port.neighbour for port in topology.channels], int)
        self.ways_out = [[port.channel for port in ports.values()] for ports in topology.ports]
        self._leaving, self._entering = (
            sparse.csr_matrix((np.ones(count), (ends, range(count))), (self.nodes, count))
            for ends in (self.tails, self.heads)
        )
        # Layer k has each node's k-th channel, so that no node comes twice in one.
        self._layers = [
            np.array([own[k] for own in self.ways_out if len(own) > k])
            for k in range(max(map(len, self.ways_out)))
        ]

    def distances(self, weights: Array, destinations: Array) -> Array:
        found = np.full((self.nodes, len(destinations)), UNREACHABLE)
        found[destinations, range(len(destinations))] = 0
        layers = [(self.tails[each], self.heads[each], weights[each]) for each in self._layers]
        while True:
            before = found.copy()
            for tails, heads, own in layers:
                found[tails] = np.minimum(found[tails], found[heads] + own)
            if np.array_equal(found, before):
                return found

    def parts(self, weights: Array, distances: Array) -> Array:
        """The part of its node's traffic that each channel takes."""
        here, onward = distances[self.tails], distances[self.heads]
        is_next = (onward < here) & (onward + weights <= here * (1 + _TIE)) & (here < UNREACHABLE)
        parts: Array = is_next / np.maximum(self._leaving @ is_next, 1)[self.tails]
        return parts

    def loads(self, parts: Array, demands: Array) -> Array:
        """By channel, where `demands` has what each node sends."""
        loads = np.zeros(parts.shape)
        while demands.any():
            loads += (step := demands[self.tails] * parts)
            demands = self._entering @ step
        return loads

    def routes(self, weights: Array) -> tuple[Array, Array]:
        """The distances and the parts under one list of weights, with a column for each destination."""
        distances = self.distances(weights[:, None], np.arange(self.nodes))
        return distances, self.parts(weights[:, None], distances)
