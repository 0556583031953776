"""Keeps the tables of an optical layer: a row for each change."""

from collections.abc import Callable, Sequence

from routebed.controllers.optical.design import Design
from routebed.controllers.optical.network import Lightpath
from routebed.testbed.gmpls.tables import LAYER_TABLES
from routebed.testbed.result import Row
from routebed.topologies.model import Link, Shape


class History:
    def __init__(self, design: Design, clock: Callable[[], float]) -> None:
        self._design, self._clock = design, clock
        self.tables: dict[str, list[Row]] = {"fibres": [], "lightpaths": [], "ip_links": []}
        self.latest: dict[int, Lightpath] = {}
        self._links: dict[int, tuple[int, float | None, float | None]] = {}

    def fibre(self, fibre: int, up: bool) -> None:
        self._add("fibres", fibre, *self._ends(self._design.fibres.links[fibre]), int(up))

    def lightpath(self, one: Lightpath) -> None:
        self.latest[one.number] = one
        route = ">".join(one.route) or None, " ".join(str(channel // 2) for channel in one.path) or None
        facts = one.wavelength, one.setup_s, one.attempts, one.replaces
        self._add("lightpaths", one.number, one.link, one.source, one.destination, one.state, *route, *facts)

    def link(self, link: int, lit: int, shapes: Sequence[Shape]) -> None:
        state = (lit, shapes[0].rate_bps, shapes[0].delay_s) if shapes else (0, 0, None)
        if self._links.get(link) != state:
            self._links[link] = state
            self._add("ip_links", link, *self._ends(self._design.topology.links[link]), *state)

    def _ends(self, link: Link) -> tuple[str, str]:
        return self._design.fibres.nodes[link.a].name, self._design.fibres.nodes[link.b].name

    def _add(self, table: str, *values: str | float | None) -> None:
        self.tables[table].append(dict(zip(LAYER_TABLES[table], (self._clock(), *values), strict=True)))
