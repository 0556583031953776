"""Turns source routes into label-switched entries on the nodes along them.

A label stands for the rest of a route from one node, with its backups. So a route may cross a node twice,
and routes that end alike share their entries. A route's entries stay while an entry holds it, and afterwards
for as long as a packet could still be on it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from routebed.controllers.api import STATES, Choice, Route
from routebed.topologies.model import Port, Topology

LABELS = 1 << 24
_SLACK_S = 1.0

Install = Callable[[int, int, int, Choice | None], None]
"""Sets the entry of (node, destination, label), or removes it."""
_Ways = tuple[tuple[int, ...], ...]
"""The ports of a route, and then those of each backup."""
_Key = tuple[int, _Ways]
"""Ways from a node."""


@dataclass
class _Label:
    number: int
    users: int = 0


@dataclass
class _Path:
    destination: int
    first: Choice
    linger_s: float
    used: float = 0.0
    holders: int = 0


def _ways(route: Route) -> _Ways:
    backups = (route.backup,) if isinstance(route.backup, Route) else route.backup or ()
    return route.ports, *(way for backup in backups for way in _ways(backup))


class Labels:
    """The labels of all source routes in use. It lays a route's entries, and removes them when idle.

    `unconfirmed` says that entries were laid, which must be in force before a packet carries their label.
    """

    def __init__(self, topology: Topology, install: Install) -> None:
        self.unconfirmed = False
        self._topology = topology
        self._install = install
        self._labels: dict[_Key, _Label] = {}
        self._paths: dict[_Key, _Path] = {}
        self._idle: dict[_Key, _Path] = {}  # those that no entry holds
        self._free: list[int] = []
        self._next = STATES
        self._swept = 0.0

    def use(self, node: int, route: Route, destination: int, now: float) -> Choice:
        """The way out of `node`, with the label as its state."""
        path = self._paths.get(key := (node, _ways(route)))
        if path is None or path.destination != destination:
            crossed = [self._follow(node, ports, destination) for ports in key[1]]
            linger_s = _SLACK_S + max(sum(port.shape.longest_crossing_s() for port in way) for way in crossed)
            path = self._paths[key] = _Path(destination, self._lay(key, destination), linger_s)
        path.used = now
        if not path.holders:
            self._idle[key] = path
        self._sweep(now)
        return path.first

    def hold(self, node: int, route: Route) -> None:
        self._paths[key := (node, _ways(route))].holders += 1
        self._idle.pop(key, None)

    def release(self, node: int, route: Route, now: float) -> None:
        path = self._paths[key := (node, _ways(route))]
        path.holders -= 1
        if not path.holders:
            self._idle[key] = path
        path.used = now
        self._sweep(now)

    def _follow(self, source: int, ports: tuple[int, ...], destination: int) -> list[Port]:
        crossed: list[Port] = []
        node = source
        for number in ports:
            if node == destination or number not in self._topology.ports[node]:
                break
            crossed.append(self._topology.ports[node][number])
            node = crossed[-1].neighbour
        if node != destination or len(crossed) != len(ports):
            raise ValueError(f"the ports {ports} do not lead from node {source} to node {destination}")
        return crossed

    def _branches(self, key: _Key) -> Iterator[tuple[int, _Key | None]]:
        """Each port that the ways leave by, in their order, with what is left of them beyond it."""
        node, ways = key
        for port in dict.fromkeys(way[0] for way in ways):
            rest = tuple(way[1:] for way in ways if way[0] == port)
            yield port, (self._topology.ports[node][port].neighbour, rest) if rest[0] else None

    def _lay(self, key: _Key, destination: int) -> Choice:
        """The first step of the ways. Each call needs its `_lift`."""
        first = None
        for port, rest in reversed([*self._branches(key)]):
            if rest and rest not in self._labels:
                onward = self._lay(rest, destination)
                self._labels[rest] = _Label(self._take())
                self._install(rest[0], destination, self._labels[rest].number, onward)
                self.unconfirmed = True
            if rest:
                self._labels[rest].users += 1
            first = Choice(port, 1, self._labels[rest].number if rest else 0, backup=first)
        assert first
        return first

    def _lift(self, key: _Key, destination: int) -> None:
        for _, rest in self._branches(key):
            if rest:
                label = self._labels[rest]
                label.users -= 1
                if not label.users:
                    del self._labels[rest]
                    self._install(rest[0], destination, label.number, None)
                    self._free.append(label.number)
                    self._lift(rest, destination)

    def _take(self) -> int:
        if self._free:
            return self._free.pop()
        if self._next == LABELS:
            raise ValueError("the algorithm holds more source routes than there are labels")
        self._next += 1
        return self._next - 1

    def _sweep(self, now: float) -> None:
        if now - self._swept < _SLACK_S:
            return
        self._swept = now
        for key, path in list(self._idle.items()):
            if now - path.used > path.linger_s:
                del self._paths[key], self._idle[key]
                self._lift(key, path.destination)
