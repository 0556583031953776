"""Turns source routes into label-switched entries on the nodes along them.

A label stands for the rest of a route from one node, with its backups. So a route may cross a node twice,
and routes that end alike share their entries. A route's entries stay while an entry holds it, and afterwards
for as long as a packet could still be on it.
"""

from collections.abc import Callable
from dataclasses import dataclass

from routebed.controllers.api import STATES, Choice, Route
from routebed.controllers.shares import SHARES
from routebed.topologies.model import Topology

LABELS = 1 << 24
_SLACK_S = 1.0

Install = Callable[[int, int, int, Choice | None], None]
"""Sets the entry of (node, destination, label), or removes it."""
_Ways = tuple[tuple[int, ...], ...]
"""The ports of a route, and then those of each backup."""
_Key = tuple[int, _Ways]
"""Ways from a node."""


@dataclass(slots=True)
class _Label:
    number: int
    users: int = 0


@dataclass
class Laid:
    """A route whose entries are in place. `first` is the way out of its first node."""

    key: _Key
    destination: int
    first: Choice
    linger_s: float
    used: float = 0.0
    holders: int = 0


def _ways(route: Route) -> _Ways:
    backups = (route.backup,) if isinstance(route.backup, Route) else route.backup or ()
    ways = [route.ports]
    for backup in backups:
        ways += _ways(backup) if backup.backup else (backup.ports,)
    return tuple(ways)


class Labels:
    """The labels of all source routes in use. It lays a route's entries, and removes them when idle.

    `unconfirmed` says that entries were laid, which must be in force before a packet carries their label.
    """

    def __init__(self, topology: Topology, install: Install) -> None:
        self.unconfirmed = False
        self._install = install
        self._steps = [
            {number: (port.neighbour, port.shape.longest_crossing_s()) for number, port in ports.items()}
            for ports in topology.ports
        ]
        self._labels: dict[_Key, _Label] = {}
        self._paths: dict[_Key, Laid] = {}
        self._idle: dict[int, Laid] = {}  # those that no entry holds, by id
        self._free: list[int] = []
        self._next = STATES
        self._swept = 0.0

    def use(self, node: int, route: Route, destination: int, now: float) -> Laid:
        path = self._paths.get(key := (node, _ways(route)))
        if path is None or path.destination != destination:
            linger_s = _SLACK_S + max([self._longest_s(node, ports, destination) for ports in key[1]])
            path = self._paths[key] = Laid(key, destination, self._lay(key, destination), linger_s)
        path.used = now
        if not path.holders:
            self._idle[id(path)] = path
        self._sweep(now)
        return path

    def hold(self, path: Laid) -> None:
        path.holders += 1
        self._idle.pop(id(path), None)

    def release(self, path: Laid, now: float) -> None:
        path.holders -= 1
        if not path.holders:
            self._idle[id(path)] = path
        path.used = now
        self._sweep(now)

    def _longest_s(self, source: int, ports: tuple[int, ...], destination: int) -> float:
        """The longest that a packet can take over those ports."""
        node, total_s = source, 0.0
        for number in ports:
            if node == destination or number not in self._steps[node]:
                break
            node, crossing_s = self._steps[node][number]
            total_s += crossing_s
        else:
            if node == destination:
                return total_s
        raise ValueError(f"the ports {ports} do not lead from node {source} to node {destination}")

    def _branches(self, key: _Key) -> list[tuple[int, _Key | None]]:
        """Each port that the ways leave by, in their order, with what is left of them beyond it."""
        node, ways = key
        rests: dict[int, list[tuple[int, ...]]] = {}
        for way in ways:
            rests.setdefault(way[0], []).append(way[1:])
        steps = self._steps[node]
        return [(port, (steps[port][0], tuple(rest)) if rest[0] else None) for port, rest in rests.items()]

    def _lay(self, key: _Key, destination: int) -> Choice:
        """The first step of the ways, with all the weight. Each call needs its `_lift`."""
        first = None
        for port, rest in reversed(branches := self._branches(key)):
            label = self._labels.get(rest) if rest else None
            if rest and not label:
                onward = self._lay(rest, destination)
                label = self._labels[rest] = _Label(self._take())
                self._install(rest[0], destination, label.number, onward)
                self.unconfirmed = True
            if label:
                label.users += 1
            first = Choice(
                port, SHARES if port == branches[0][0] else 1, label.number if label else 0, 0, first
            )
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
        for path in list(self._idle.values()):
            if now - path.used > path.linger_s:
                del self._paths[path.key], self._idle[id(path)]
                self._lift(path.key, path.destination)
