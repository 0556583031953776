"""Summaries of a stream of packet records, whose size does not grow with the number of packets."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from routebed.testbed.native import ffi, lib
from routebed.topologies.model import Topology

Array = NDArray[Any]


def starts(keys: Array) -> Array:
    """Where each stretch of equal keys begins. There is at least one key."""
    return np.flatnonzero(np.concatenate(([True], keys[1:] != keys[:-1])))


class Sums:
    """Rows of numbers, added up by an integer key."""

    def __init__(self, columns: int) -> None:
        self._parts: list[tuple[Array, Array]] = [(np.zeros(0, np.int64), np.zeros((0, columns)))]

    def add(self, keys: Array, rows: Array) -> None:
        self._parts.append((keys, rows))
        if sum(len(keys) for keys, _ in self._parts) > 2 * len(self._parts[0][0]):
            self.totals()

    def totals(self) -> tuple[Array, Array]:
        """The keys in order, and their rows."""
        keys, rows = map(np.concatenate, zip(*self._parts, strict=True))
        if len(keys):
            order = np.argsort(keys, kind="stable")
            first = starts(keys[order])
            keys, rows = keys[order[first]], np.add.reduceat(rows[order], first)
        self._parts = [(keys, rows)]
        return keys, rows


class Quantiles:
    """For each flow, a histogram of delays in steps of 1%."""

    _LEAST_S = 1e-9
    _STEP = math.log(1.01)
    _BINS = 4096

    def __init__(self, flows: int) -> None:
        self._counts = Sums(1)
        self._least = np.full(flows, np.inf)
        self._most = np.full(flows, -np.inf)

    def add(self, flows: Array, delays: Array) -> None:
        bins = np.log(np.maximum(delays / self._LEAST_S, 1)) / self._STEP
        keys = flows * self._BINS + np.minimum(bins.astype(np.int64), self._BINS - 1)
        keys, counts = np.unique(keys, return_counts=True)
        self._counts.add(keys, counts[:, None])
        np.minimum.at(self._least, flows, delays)
        np.maximum.at(self._most, flows, delays)

    def at(self, part: float) -> Array:
        """That quantile of each flow, and then of all together. It is NaN where nothing arrived."""
        keys, rows = self._counts.totals()
        found = np.full(len(self._least) + 1, np.nan)
        if not len(keys):
            return found
        flows, bins = np.divmod(keys, self._BINS)
        counts, first = rows[:, 0], starts(flows)
        running = np.cumsum(counts)
        ranks = (running - counts)[first] + np.ceil(part * np.add.reduceat(counts, first))
        found[flows[first]] = bins[np.searchsorted(running, ranks)]
        found[-1] = np.searchsorted(np.cumsum(np.bincount(bins, counts)), math.ceil(part * running[-1]))
        middles = self._LEAST_S * np.exp((found + 0.5) * self._STEP)
        least, most = np.append(self._least, self._least.min()), np.append(self._most, self._most.max())
        return np.asarray(np.clip(middles, least, most))


class Outages:
    """For each flow, the longest stretch of consecutive packets that were all lost.

    Packets finish out of order, so this keeps the stretches seen so far and joins them as the gaps fill.
    A stretch lasts from the sending of its first packet to that of its last, plus one mean interval.
    """

    def __init__(self, intervals_s: Array) -> None:
        self.longest_s = np.zeros(len(intervals_s))
        self._intervals_s = intervals_s
        self._kept: list[Array] = [np.zeros(0, kind) for kind in (np.int64, np.int64, float, float, bool)]

    def add(self, keys: Array, sent: Array, lost: Array) -> None:
        """A packet's key is its flow * 2**32 + its number."""
        columns = [
            np.concatenate(pair) for pair in zip(self._kept, (keys, keys, sent, sent, lost), strict=True)
        ]
        order = np.argsort(columns[0], kind="stable")
        first, last, began, ended, lost = (column[order] for column in columns)
        joined = (first[1:] == last[:-1] + 1) & (lost[1:] == lost[:-1])
        heads, tails = np.flatnonzero(np.append(True, ~joined)), np.flatnonzero(np.append(~joined, True))
        first, last, began, ended, lost = first[heads], last[tails], began[heads], ended[tails], lost[heads]
        flows = first[lost] >> 32
        np.maximum.at(self.longest_s, flows, (ended - began)[lost] + self._intervals_s[flows])
        # A lost stretch between two known ones is final, and has been counted. Marking it as delivered merges
        # it with them next time, which keeps the list short.
        touching = first[1:] == last[:-1] + 1
        lost[1:-1] &= ~(touching[:-1] & touching[1:])
        self._kept = [first, last, began, ended, lost]


class Paths:
    """What is known of an rb_log's paths, as arrays by path number."""

    def __init__(self, topology: Topology) -> None:
        # The empty path has channel -1, and so the node -1 at both ends.
        self._tails = np.array([port.node for port in topology.channels] + [-1])
        self._heads = np.array([port.neighbour for port in topology.channels] + [-1])
        self.count = 1
        self.parents: Array = np.zeros(1, np.uint32)
        self.channels: Array = np.full(1, -1, np.int32)
        self.hops: Array = np.zeros(1, np.int32)
        self.looped: Array = np.zeros(1, bool)

    def update(self, log: Any) -> None:
        """Learn the paths that the log has numbered since the last call."""
        known = self.count
        while True:
            if self.count == len(self.parents):
                self.parents, self.channels, self.hops, self.looped = (
                    np.append(old, np.zeros(len(old) + 256, old.dtype))
                    for old in (self.parents, self.channels, self.hops, self.looped)
                )
            parents = ffi.from_buffer("uint32_t[]", self.parents[self.count :].data)
            channels = ffi.from_buffer("int32_t[]", self.channels[self.count :].data)
            self.count += lib.rb_log_paths(log, self.count, parents, channels, len(parents))
            if self.count < len(self.parents):
                break
        new = np.arange(known, self.count)
        for paths, ancestors in self._ancestry(new):
            self.hops[paths] += 1
            self.looped[paths] |= self._tails[self.channels[ancestors]] == self._heads[self.channels[paths]]
        for paths, ancestors in self._ancestry(new):
            self.looped[paths] |= self.looped[ancestors]

    def _ancestry(self, paths: Array) -> Iterator[tuple[Array, Array]]:
        """Each path beside itself, then beside its parent, and so on up to its first channel."""
        ancestors = paths
        while len(paths):
            yield paths, ancestors
            ancestors = self.parents[ancestors]
            paths, ancestors = paths[ancestors > 0], ancestors[ancestors > 0]

    def nodes(self, path: int) -> tuple[int, ...]:
        """The nodes of a path after its first."""
        found = []
        while path:
            found.append(int(self._heads[self.channels[path]]))
            path = int(self.parents[path])
        return tuple(reversed(found))
