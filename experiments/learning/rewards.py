"""The figures of one step, and the built-in rewards that are made of them."""

from collections.abc import Callable
from math import inf, nan
from typing import Any

import numpy as np

from routebed.experiments.learning.stepping import Reading
from routebed.topologies.model import Topology

Info = dict[str, Any]
LOST_PACKET_S = 1.0
"""A lost packet counts as this late, which is TCP's first timeout. Else an agent would learn to drop."""


def _over_optimum(info: Info) -> float:
    return float(-info["peak_offered"] / info["optimum"]) if info["optimum"] else -1.0


def _delay(info: Info) -> float:
    delivered_s = 0 if np.isnan(info["delay_s"]) else info["delay_s"] * (1 - info["loss"])
    return float(-1e3 * (delivered_s + LOST_PACKET_S * info["loss"]))


REWARDS: dict[str, Callable[[Info], float]] = {
    "optimum": _over_optimum,
    "delay": _delay,
    "loss": lambda info: -float(info["loss"]),
}


class Figures:
    """Its peak offered load is that of `testbed/meter/offered.py`, on arrays."""

    def __init__(self, topology: Topology) -> None:
        channels = topology.flattened.channels
        self._s_per_byte = np.array([8 / (port.shape.rate_bps or inf) for port in channels])
        self._media = np.array([p.channel & ~1 if p.shape.half_duplex else p.channel for p in channels])
        self._between_switches = slice(len(topology.channels))

    def between(self, before: Reading, now: Reading) -> Info:
        span_s = now.sample.time_s - before.sample.time_s
        offered = np.maximum(now.offered_bytes - before.offered_bytes, 0) * self._s_per_byte / span_s
        delivered, dropped = now.delivered - before.delivered, now.dropped - before.dropped
        return {
            "time_s": now.sample.time_s,
            "offered": offered[self._between_switches],
            "peak_offered": float(np.bincount(self._media, offered).max()),
            "loss": dropped / (delivered + dropped) if dropped else 0.0,
            "delay_s": (now.delay_s - before.delay_s) / delivered if delivered else nan,
        }
