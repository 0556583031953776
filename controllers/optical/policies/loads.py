"""The measured loads of the IP links, and an estimate of them with one lightpath more or less."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import inf

from routebed.controllers.api import Counters
from routebed.controllers.optical.network import OpticalNetwork
from routebed.controllers.paths import Path, configured_paths

_POWER = 4
_FULL = 0.9
"""The utilisation up to which a link gives a lightpath away, before the routing has moved any traffic."""


@dataclass(frozen=True)
class Loads:
    """`lit` counts each link's lightpaths. The others are by channel.

    `offered_bps` is a channel's load, and `unit_bps` the rate of one of its lightpaths. A bypass has a
    `detour` over the planned links, and `through_bps` is the demand that follows the whole of that detour.
    """

    network: OpticalNetwork
    lit: Sequence[int]
    offered_bps: Sequence[float]
    unit_bps: Sequence[float]
    detour: Mapping[int, Path]
    through_bps: Mapping[int, float]

    @classmethod
    def measure(cls, network: OpticalNetwork, before: Sequence[Counters], after: Sequence[Counters]) -> Loads:
        topology, span_s = network.topology, after[0].time_s - before[0].time_s
        paths, through = configured_paths(topology), defaultdict[tuple[int, int], float](float)
        for old, new in zip(before, after, strict=True):
            for destination, size_bytes in new.host_bytes.items():
                nodes = [new.node, *(port.neighbour for port in paths.route(new.node, destination))]
                for ends in combinations(nodes, 2):
                    through[ends] += 8 * (size_bytes - old.host_bytes[destination]) / span_s
        offered, units, detours = [], [], {}
        for port in topology.channels:
            old_bytes, new_bytes = (
                each[port.node].ports[port.number].offered_bytes for each in (before, after)
            )
            planned = network.links[port.link].lightpaths
            offered.append(8 * (new_bytes - old_bytes) / span_s)
            units.append((port.shape.rate_bps or inf) / max(planned, 1))
            if not planned:
                detours[port.channel] = tuple(each.channel for each in paths.route(port.node, port.neighbour))
        demands = {at: through[topology.channels[at].node, topology.channels[at].neighbour] for at in detours}
        lit = [len(network.on(link)) for link in range(len(network.links))]
        return cls(network, lit, offered, units, detours, demands)

    def use(self, channel: int) -> float:
        lit = self.lit[channel // 2]
        return self.offered_bps[channel] / (lit * self.unit_bps[channel]) if lit else 0

    def busiest(self) -> float:
        return max(map(self.use, range(len(self.offered_bps))), default=0)

    def strain(self) -> float:
        return sum(
            lit * (self.use(2 * link) ** _POWER + self.use(2 * link + 1) ** _POWER)
            for link, lit in enumerate(self.lit)
            if lit
        )

    def can_spare(self, link: int) -> bool:
        """Whether a link's present traffic has room without one of its lightpaths."""
        if self.lit[link] > 1:
            after, channels = self.with_less(link), [2 * link, 2 * link + 1]
        elif self.lit[link] and 2 * link in self.detour:
            after, channels = self.with_less(link), [*self.detour[2 * link], *self.detour[2 * link + 1]]
        else:
            return False
        return all(after.lit[channel // 2] and after.use(channel) <= _FULL for channel in channels)

    def with_more(self, link: int) -> Loads:
        """A new bypass takes over traffic until it is about as busy as its detour."""
        offered = list(self.offered_bps)
        for channel in (2 * link, 2 * link + 1) if not self.lit[link] else ():
            if detour := [each for each in self.detour.get(channel, ()) if self.lit[each // 2]]:
                busiest, unit_bps = max(detour, key=self.use), self.unit_bps[channel]
                even_bps = offered[busiest] / (1 + self.lit[busiest // 2] * self.unit_bps[busiest] / unit_bps)
                moved_bps = min(even_bps, self.through_bps[channel], *(offered[each] for each in detour))
                offered[channel] = moved_bps if unit_bps < inf else 0
                for each in detour:
                    offered[each] -= offered[channel]
        return self._changed(link, 1, offered)

    def with_less(self, link: int) -> Loads:
        """The traffic of a bypass that goes dark returns to its detour."""
        offered = list(self.offered_bps)
        for channel in (2 * link, 2 * link + 1) if self.lit[link] == 1 else ():
            for each in self.detour[channel]:
                offered[each] += offered[channel]
            offered[channel] = 0
        return self._changed(link, -1, offered)

    def _changed(self, link: int, change: int, offered_bps: list[float]) -> Loads:
        lit = [*self.lit[:link], self.lit[link] + change, *self.lit[link + 1 :]]
        return replace(self, lit=lit, offered_bps=offered_bps)
