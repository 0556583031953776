"""Rates from counters: steady under noise, and quick after a real change."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from math import inf, sqrt

from routebed.controllers.algorithms.support.quality import Quality
from routebed.controllers.api import Counters
from routebed.topologies.model import Port, Topology

_FRAME_BITS = 8 * 1000
_LEAST_GAIN = 0.15
_SURPRISE = 3
"""A reading this many deviations from the estimate is taken for a change."""


def capacities_bps(topology: Topology) -> list[float]:
    return [port.shape.rate_bps or inf for port in topology.channels]


class Estimate:
    """The mean of a rate's readings since it last changed, in which the old ones fade."""

    def __init__(self) -> None:
        self.bps = 0.0
        self._readings = 0
        self._variance = 0.0

    def update(self, reading_bps: float, span_s: float) -> None:
        error = reading_bps - self.bps
        # The noise is at least that of packets that come at random. TCP's is far more.
        deviation = sqrt(max(self._variance, max(self.bps, reading_bps) * _FRAME_BITS / span_s))
        if self._readings:
            self._variance += _LEAST_GAIN * (min(abs(error), 2 * deviation) ** 2 - self._variance)
        self._readings = 1 if abs(error) > _SURPRISE * deviation else self._readings + 1
        self.bps += max(_LEAST_GAIN, 1 / self._readings) * error


class Rates:
    """What one node's hosts send to each destination, what is offered to its ports, and their `links`."""

    def __init__(self, ports: Mapping[int, Port]) -> None:
        self.links = {number: Quality(port.shape) for number, port in ports.items()}
        self.demands: defaultdict[int, Estimate] = defaultdict(Estimate)
        self.ports: defaultdict[int, Estimate] = defaultdict(Estimate)
        self._last: Counters | None = None
        self._changes: list[tuple[float, int, float]] = []

    def expect(self, now: float, port: int, change_bps: float) -> None:
        """A port's load is known to change now, so the next reading of it is no surprise."""
        self.ports[port].bps += change_bps
        self._changes.append((now, port, change_bps))

    def update(self, counters: Counters) -> None:
        last, self._last = self._last, counters
        if not last or (span_s := counters.time_s - last.time_s) <= 0:
            return
        for node, size_bytes in counters.host_bytes.items():
            self.demands[node].update(max(0, 8 * (size_bytes - last.host_bytes[node])) / span_s, span_s)
        for number, port in counters.ports.items():
            self.links[number].update(last.ports[number], port, span_s)
        bits = {
            n: 8.0 * (port.offered_bytes - last.ports[n].offered_bytes) for n, port in counters.ports.items()
        }
        for at_s, number, change_bps in self._changes:  # as if it had held for the whole span
            bits[number] += change_bps * min(max(at_s - last.time_s, 0), span_s)
        self._changes.clear()
        for number, offered in bits.items():
            self.ports[number].update(max(0, offered) / span_s, span_s)
