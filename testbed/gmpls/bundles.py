"""Follows the light through the OXCs' gates and the fibres, and shapes each IP link by what gets through."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from routebed.controllers.lightpath.oxc import Gate, output
from routebed.controllers.optical.design import Design, bundle_shape
from routebed.controllers.paths import Path, way_back
from routebed.topologies.model import HOST_PORT, Shape

_GateName = tuple[int, int, int, int]
"""A node, the ports by which light comes in and goes out there, and its wavelength."""


@dataclass(eq=False)
class _Member:
    link: int
    path: Path
    gates: frozenset[_GateName]
    is_standby: bool
    is_lit: bool = False


class Bundles:
    """A lightpath is lit while its fibres are whole, and every OXC on it passes light both ways.

    `on_change` hears of each lightpath that is lit or darkened. One on standby adds nothing to its link.
    """

    def __init__(self, design: Design, on_change: Callable[[int], None]) -> None:
        self._channels, self._on_change = design.fibres.channels, on_change
        self.shapes = [port.shape for port in self._channels]
        """Of the fibres, by channel."""
        self.cut: set[int] = set()
        self._members: dict[int, _Member] = {}
        self._open: set[_GateName] = set()
        self._users = defaultdict[_GateName, set[int]](set)

    def add(self, number: int, link: int, path: Path, wavelength: int, is_standby: bool) -> None:
        ports = [self._channels[channel] for channel in path]
        nodes = [ports[0].node, *(port.neighbour for port in ports)]
        ins = [HOST_PORT, *(port.neighbour_port for port in ports)]
        outs = [*(port.number for port in ports), HOST_PORT]
        gates = {
            (node, *way, wavelength)
            for node, a, b in zip(nodes, ins, outs, strict=True)
            for way in ((a, b), (b, a))
        }
        self._members[number] = _Member(link, path, frozenset(gates), is_standby)
        for gate in gates:
            self._users[gate].add(number)
        self._follow(number)

    def remove(self, number: int) -> None:
        for gate in self._members.pop(number).gates if number in self._members else ():
            self._users[gate].remove(number)

    def take_over(self, number: int) -> None:
        """End a lightpath's standby."""
        if number in self._members:
            self._members[number].is_standby = False

    def is_lit(self, number: int) -> bool:
        return number in self._members and self._members[number].is_lit

    def move_gate(self, node: int, gate: Gate) -> None:
        branch = gate.branch
        wavelength = output(branch)[1] if branch.in_port == HOST_PORT else branch.wavelength
        name = node, branch.in_port, branch.out_port, wavelength
        (self._open.add if gate.on else self._open.discard)(name)
        for number in sorted(self._users.get(name, ())):
            self._follow(number)

    def set_fibre(self, fibre: int, up: bool) -> None:
        (self.cut.discard if up else self.cut.add)(fibre)
        for number in list(self._members):
            self._follow(number)

    def carriers(self, link: int) -> list[int]:
        """The lightpaths that carry an IP link's frames now."""
        members = self._members.items()
        return [number for number, own in members if own.link == link and own.is_lit and not own.is_standby]

    def link_shapes(self, link: int) -> list[Shape]:
        """Its two directions, or nothing while it is dark."""
        paths = [self._members[number].path for number in self.carriers(link)]
        return [bundle_shape(self.shapes, ways) for ways in (paths, [*map(way_back, paths)]) if ways]

    def _follow(self, number: int) -> None:
        if member := self._members.get(number):
            is_lit = member.gates <= self._open and self.cut.isdisjoint(each // 2 for each in member.path)
            if is_lit != member.is_lit:
                member.is_lit = is_lit
                self._on_change(number)
