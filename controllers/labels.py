"""Turns source routes into label-switched entries on the nodes along them.

Each hop of a route has its own label, so a route may cross a node twice. A route's entries stay while an
entry holds it, and afterwards for as long as a packet could still be on it.
"""

from collections.abc import Callable
from dataclasses import dataclass

from routebed.controllers.api import STATES
from routebed.topologies.model import Port, Topology

LABELS = 1 << 24
_SLACK_S = 1.0

Install = Callable[[int, int, int, tuple[int, int] | None], None]
"""Sets (node, destination, label) to (port, next label), or removes it."""


@dataclass
class _Path:
    destination: int
    hops: list[tuple[int, int]]  # (node, label) for each node between the ends
    linger_s: float
    used: float = 0.0
    holders: int = 0


class Labels:
    """The labels of all source routes in use. It lays a route's entries, and removes them when idle."""

    def __init__(self, topology: Topology, install: Install) -> None:
        self._topology = topology
        self._install = install
        self._paths: dict[tuple[int, tuple[int, ...]], _Path] = {}
        self._idle: dict[tuple[int, tuple[int, ...]], _Path] = {}  # those that no entry holds
        self._free: list[int] = []
        self._next = STATES
        self._swept = 0.0

    def use(self, node: int, ports: tuple[int, ...], destination: int, now: float) -> tuple[int, bool]:
        """The label to leave `node` with, and whether entries had to be installed for it."""
        path = self._paths.get((node, ports))
        new = path is None
        if path is None or path.destination != destination:
            path = self._paths[node, ports] = self._lay(node, ports, destination)
        path.used = now
        if not path.holders:
            self._idle[node, ports] = path
        self._sweep(now)
        return (path.hops[0][1], new) if path.hops else (0, False)

    def hold(self, node: int, ports: tuple[int, ...]) -> None:
        self._paths[node, ports].holders += 1
        self._idle.pop((node, ports), None)

    def release(self, node: int, ports: tuple[int, ...], now: float) -> None:
        path = self._paths[node, ports]
        path.holders -= 1
        if not path.holders:
            self._idle[node, ports] = path
        path.used = now
        self._sweep(now)

    def _lay(self, source: int, ports: tuple[int, ...], destination: int) -> _Path:
        crossed: list[Port] = []
        node = source
        for number in ports:
            if node == destination or number not in self._topology.ports[node]:
                break
            crossed.append(self._topology.ports[node][number])
            node = crossed[-1].neighbour
        if node != destination or len(crossed) != len(ports):
            raise ValueError(f"the ports {ports} do not lead from node {source} to node {destination}")
        labels = [self._take() for _ in crossed[1:]]
        for port, label, following in zip(crossed[1:], labels, [*labels[1:], 0], strict=False):
            self._install(port.node, destination, label, (port.number, following))
        hops = [(port.node, label) for port, label in zip(crossed[1:], labels, strict=True)]
        return _Path(destination, hops, _SLACK_S + sum(port.shape.longest_crossing_s() for port in crossed))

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
                for node, label in path.hops:
                    self._install(node, path.destination, label, None)
                    self._free.append(label)
