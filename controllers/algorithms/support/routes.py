"""Source routes for methods that split traffic among whole paths. A path is its channels, in order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache

from pydantic import Field

from routebed.basics.units import Time
from routebed.controllers.algorithms.support.text_tables import columns
from routebed.controllers.api import Parameters, Route, SetEntry
from routebed.controllers.paths import Path, PathFinder
from routebed.topologies.model import Topology


class Router(PathFinder):
    """Finds paths, and remembers those by configured cost. Nodes would find the same, so they share one."""

    def __init__(self, topology: Topology) -> None:
        super().__init__(topology)
        between = defaultdict(list)
        for port in topology.channels:
            between[port.node, port.neighbour].append(port.channel)
        self._bundles = [channels for channels in between.values() if len(channels) > 1]
        self._backups: dict[Path, tuple[Route, ...]] = {}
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
        if path not in self._backups:
            detours = (self._turn_off(path, at, {channel}) for at, channel in enumerate(path))
            self._backups[path] = tuple(Route(self._ports(detour)) for detour in detours if detour)
        return Route(self._ports(path), weight, backup=self._backups[path])

    def _ports(self, path: Path) -> tuple[int, ...]:
        return tuple(self.topology.channels[channel].number for channel in path)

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


class RouteParameters(Parameters):
    flowlet_gap: Time = Field(0.05, le=1e6)
    """The pause after which a TCP flow may take another path. With 0 it is split by packet, as UDP is."""

    def entry(self, router: Router, destination: int, split: Mapping[Path, float]) -> SetEntry:
        routes = tuple(router.route(path, share) for path, share in split.items() if share)
        gap_s = max(self.flowlet_gap, 1e-6) if self.flowlet_gap else None
        return SetEntry(destination, routes, flowlet_gap_s=gap_s, tcp_only=bool(gap_s))
