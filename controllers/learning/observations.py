"""Turns the switches' counters into an agent's observation.

Every value is a part of some rate or limit. So a network whose rates and demands are all scaled by one factor
gives the same observations, and a policy carries over from one engine to another.
"""

from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

import numpy as np

from routebed.controllers.algorithms.support.igp import Array
from routebed.controllers.learning.actions import host_pairs
from routebed.topologies.model import Topology

Signal = Literal["utilisation", "drops", "queues", "up", "demands"]
_ENDLESS_QUEUE = 1000
"""The packets at which a queue with no limit is shown as full."""


class Sample(NamedTuple):
    """Counters at one time. `host_bytes` is by source and destination node, and the others by channel."""

    time_s: float
    busy_s: Array
    sent_bytes: Array
    dropped_bytes: Array
    queue_packets: Array
    queue_bytes: Array
    up: Array
    host_bytes: Array


class Observer:
    """`slices` has each signal's place in an observation, and `owners` the node that measures each value."""

    def __init__(self, topology: Topology, signals: Collection[Signal], history: int) -> None:
        self.history = history
        shapes = [port.shape for port in topology.channels]
        self._queue_packets = np.array(
            [each.queue_packets or (np.inf if each.queue_bytes else _ENDLESS_QUEUE) for each in shapes]
        )
        self._queue_bytes = np.array([each.queue_bytes or np.inf for each in shapes])
        self._fastest_bps = max(port.shape.rate_bps or 1 for port in topology.flattened.channels)
        self._pairs = sources, _ = tuple(np.array(host_pairs(topology)).T)
        senders, owners = [port.node for port in topology.channels], list[int]()
        self.slices: dict[Signal, slice] = {}
        for signal in dict.fromkeys(signals):
            own = sources.tolist() * history if signal == "demands" else senders
            self.slices[signal] = slice(len(owners), len(owners) + len(own))
            owners += own
        self.owners = np.array(owners)
        self.highest = np.ones(len(owners), np.float32)
        if "demands" in self.slices:  # No node can send more than all its links carry.
            self.highest[self.slices["demands"]] = max(map(len, topology.ports))

    def observe(self, samples: Sequence[Sample]) -> Array:
        """From two or more samples, the latest last. The earliest demands stand in for older ones."""
        before, now, found = samples[-2], samples[-1], np.empty(len(self.highest), np.float32)
        for signal, place in self.slices.items():
            if signal == "utilisation":
                found[place] = (now.busy_s - before.busy_s) / (now.time_s - before.time_s)
            elif signal == "drops":
                dropped = now.dropped_bytes - before.dropped_bytes
                found[place] = dropped / np.maximum(dropped + now.sent_bytes - before.sent_bytes, 1)
            elif signal == "queues":
                by_packets = now.queue_packets / self._queue_packets
                found[place] = np.maximum(by_packets, now.queue_bytes / self._queue_bytes)
            elif signal == "up":
                found[place] = now.up
            else:
                for age, row in enumerate(found[place].reshape(self.history, -1)):
                    end = max(len(samples) - 1 - age, 1)
                    row[:] = self._demands(samples[end - 1], samples[end])
        return np.minimum(np.maximum(found, 0, out=found), self.highest, out=found)

    def _demands(self, before: Sample, now: Sample) -> Array:
        sent_bytes: Array = (now.host_bytes - before.host_bytes)[self._pairs]
        return sent_bytes * (8 / (now.time_s - before.time_s) / self._fastest_bps)
