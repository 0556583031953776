"""Source routes for methods that split traffic among whole paths. A path is its channels, in order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from math import inf
from typing import Literal

from pydantic import Field

from routebed.basics.units import Time
from routebed.controllers.algorithms.support.detours import Detours
from routebed.controllers.algorithms.support.text_tables import columns
from routebed.controllers.api import Choice, Parameters, Route, SetEntry
from routebed.controllers.paths import Path, PathFinder, configured_paths
from routebed.topologies.model import Topology

_PACKET_BITS, _TIE = 8000, 1e-3


def over_mean(values: Sequence[float]) -> list[float]:
    mean = sum(values) / len(values) if any(values) else 1
    return [value / mean for value in values]


class Router(PathFinder):
    """Finds paths, and remembers those by configured cost. Nodes would find the same, so they share one."""

    def __init__(self, topology: Topology) -> None:
        super().__init__(topology)
        between = defaultdict(list)
        for port in topology.channels:
            between[port.node, port.neighbour].append(port.channel)
        self._bundles = [channels for channels in between.values() if len(channels) > 1]
        self._paths = configured_paths(topology)
        self._routes: dict[Path, Route] = {}
        self._detours = Detours(self)
        self._guides: dict[int, list[float]] = {}
        self._shortest: dict[tuple[int, int, int, frozenset[int]], list[Path]] = {}

    def shortest(self, source: int, destination: int, count: int, down: frozenset[int]) -> list[Path]:
        """That many paths of least configured cost, without the channels that are `down`.

        Parallel links can make them all copies of one route, so that many different routes are added.
        """
        if (key := (source, destination, count, down)) not in self._shortest:
            paths = self.rank_paths(source, destination, count, down)
            if spare := self._spare_channels(source + destination, down):
                paths += self.rank_paths(source, destination, count, down | spare)
            self._shortest[key] = list(dict.fromkeys(paths))
        return self._shortest[key]

    def _spare_channels(self, turn: int, down: frozenset[int]) -> set[int]:
        """All but one of each set of parallel channels. Pairs differ in `turn`, and so keep other ones."""
        spare: set[int] = set()
        for bundle in self._bundles:
            if up := [channel for channel in bundle if channel not in down]:
                spare |= set(up) - {up[turn % len(up)]}
        return spare

    def route(self, path: Path, weight: float) -> Route:
        """It has a backup at each hop where one can go on without returning to a node that it has crossed."""
        if not (known := self._routes.get(path)):
            backups = tuple(map(Route, self._detours.around(path)))
            known = self._routes[path] = Route(self._detours.ports(path), backup=backups)
        return Route(known.ports, weight, backup=known.backup)

    def costs_towards(self, destination: int) -> list[float]:
        """What each channel adds to the least cost to `destination`.

        A search by these goes straight to it.
        """
        if destination not in self._guides:
            left = self._paths.distances(destination)
            self._guides[destination] = [
                max(0, round((port.cost + left[port.neighbour] - left[port.node]) / self._unit, 9))
                if port.neighbour in left
                else inf
                for port in self.topology.channels
            ]
        return self._guides[destination]

    @cached_property
    def _unit(self) -> float:
        return min(self.costs)

    @cached_property
    def lengths(self) -> list[float]:
        """The time that a packet takes over each idle channel, over the mean. Configured costs break ties."""
        delays_s = [
            port.shape.delay_s + _PACKET_BITS / (port.shape.rate_bps or inf)
            for port in self.topology.channels
        ]
        return [
            delay + _TIE * cost
            for delay, cost in zip(over_mean(delays_s), over_mean(self.costs), strict=True)
        ]

    def describe(self, splits: Mapping[int, Mapping[Path, float]]) -> str:
        names, channels = [node.name for node in self.topology.nodes], self.topology.channels
        rows = [
            (
                names[destination],
                f"{100 * share / sum(split.values()):.0f}%",
                " ".join(names[channels[c].neighbour] for c in path),
            )
            for destination, split in splits.items()
            for path, share in split.items()
            if share
        ]
        return columns([("Destination", "Share", "Path"), *rows])


@lru_cache(maxsize=2)
def shared_router(topology: Topology) -> Router:
    return Router(topology)


class Flowlets(Parameters):
    flowlet_gap: Time = Field(0.05, le=1e6)
    """The pause after which a TCP flow may take another path. With 0 it is split by packet, as UDP is."""

    def set_entry(self, destination: int, choices: tuple[Choice | Route, ...], state: int = 0) -> SetEntry:
        gap_s = max(self.flowlet_gap, 1e-6) if self.flowlet_gap else None
        return SetEntry(destination, choices, state, flowlet_gap_s=gap_s, tcp_only=bool(gap_s))


class RouteParameters(Flowlets):
    def entry(self, router: Router, destination: int, split: Mapping[Path, float]) -> SetEntry:
        return self.set_entry(
            destination, tuple(router.route(p, share) for p, share in split.items() if share)
        )


class Metric(Parameters):
    metric: Literal["delay", "cost"] = "delay"
    """What makes a path short: a packet's time over its idle links, or their configured costs."""

    def lengths(self, router: Router) -> list[float]:
        return router.lengths if self.metric == "delay" else over_mean(router.costs)
