"""The load that is offered to the links, which unlike their utilisation shows how far they are overloaded."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import defaultdict
from itertools import pairwise
from typing import Any

from routebed.testbed.counters import port_counters
from routebed.testbed.scenario import Reshape, Scenario


class OfferedLoad:
    """Knows the rate of each of a scenario's channels at any time."""

    def __init__(self, scenario: Scenario, is_fluid: bool = False) -> None:
        self._is_fluid = is_fluid
        self._channels = scenario.topology.flattened.channels
        self._times_s = [[-math.inf] for _ in self._channels]
        self._rates_bps = [[port.shape.rate_bps or math.inf] for port in self._channels]
        for event in sorted(scenario.events, key=lambda event: event.at_s):
            if isinstance(event, Reshape):
                self.note(event)

    def note(self, event: Reshape) -> None:
        """A channel's changes must come in order of time."""
        self._times_s[event.channel].append(event.at_s)
        self._rates_bps[event.channel].append(event.shape.rate_bps or math.inf)

    def peak(self, start_s: float, end_s: float, before: Any, after: Any) -> float | None:
        """The highest load on any link, from the channels' rb_counters at those two times.

        The directions of a half-duplex link add up. It is None if no link has a rate.
        """
        loads: defaultdict[int, float] = defaultdict(float)
        for port, old, new in zip(self._channels, before, after, strict=True):
            if (capacity_bits := self._capacity_bits(port.channel, start_s, end_s)) < math.inf:
                medium = port.channel & ~1 if port.shape.half_duplex else port.channel
                offered_bytes = self._offered_bytes(new) - self._offered_bytes(old)
                loads[medium] += 8 * max(offered_bytes, 0) / capacity_bits
        return max(loads.values(), default=None)

    def _offered_bytes(self, counters: Any) -> float:
        """A fluid's is the textbook figure, which what earlier links dropped does not reduce."""
        return float(counters.demand_bytes if self._is_fluid else port_counters(counters).offered_bytes)

    def _capacity_bits(self, channel: int, start_s: float, end_s: float) -> float:
        times_s, rates_bps = self._times_s[channel], self._rates_bps[channel]
        first, last = bisect_right(times_s, start_s), bisect_right(times_s, end_s)
        spans = zip(
            pairwise([start_s, *times_s[first:last], end_s]), rates_bps[first - 1 : last], strict=True
        )
        return sum((to_s - from_s) * rate_bps for (from_s, to_s), rate_bps in spans if to_s > from_s)
