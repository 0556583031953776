"""What a policy knows of the optical network."""

from dataclasses import dataclass

from routebed.basics.text import show_count
from routebed.controllers.lightpath.routes import Routes
from routebed.controllers.optical.design import Design
from routebed.controllers.paths import Path


@dataclass(frozen=True)
class Lightpath:
    """A lightpath, or a request for one. Nodes go by their names.

    `state` is `pending`, `up`, `blocked`, `lost` or `released`. Under packet routing it belongs to the
    IP link with the index `link`, and `path` has the channels of its fibres from that link's first end.
    """

    number: int
    source: str
    destination: str
    state: str
    route: tuple[str, ...] = ()
    wavelength: int | None = None
    setup_s: float | None = None
    attempts: int = 0
    link: int = -1
    path: Path = ()
    replaces: int | None = None

    def __str__(self) -> str:
        text = (
            f"{self.number}: {'>'.join(self.route) or f'{self.source} to {self.destination}'}: {self.state}"
        )
        if self.state == "up" and self.setup_s:
            text += f" on wavelength {self.wavelength}, set up in {self.setup_s * 1e3:.1f} ms"
        return f"{text}, {show_count(self.attempts, 'attempt')}"


class OpticalNetwork:
    """The network as the policy has heard of it, with its own orders already counted in.

    `fibres` is the topology as written, and `topology` the IP network that the routing algorithm sees.
    `links[i]` describes the latter's link i. `lightpaths` has those that are pending or up, by number.
    """

    def __init__(self, design: Design, routes: Routes) -> None:
        self.fibres, self.topology, self.links = design.fibres, design.topology, design.links
        self.transceivers, self.wavelengths = design.transceivers, design.wavelengths
        self.cut: frozenset[int] = frozenset()
        self.lightpaths: dict[int, Lightpath] = {}
        self._routes = routes

    def on(self, link: int) -> list[Lightpath]:
        """An IP link's lightpaths. One that is to replace another is left out until it has done so."""
        return [each for each in self._holders() if each.link == link]

    def spare(self, node: int) -> int:
        """The node's transceivers that no lightpath uses."""
        ends = (self.links[each.link] for each in self._holders())
        return self.transceivers[node] - sum(node in (link.a, link.b) for link in ends)

    def is_whole(self, path: Path) -> bool:
        return self.cut.isdisjoint(channel // 2 for channel in path)

    def routes(self, link: int) -> list[Path]:
        """The paths on which an IP link could be lit now: its home, and then the cheapest ones."""
        own = self.links[link]
        paths = dict.fromkeys([own.home, *self._routes.between(own.a, own.b, self.cut)])
        return list(filter(self.is_whole, paths))

    def free_wavelengths(self, path: Path) -> set[int]:
        """Those that no lightpath is known to use on any fibre of the path."""
        return set(range(self.wavelengths)) - {each.wavelength for each in self.crossing(path)}

    def crossing(self, path: Path) -> list[Lightpath]:
        """The lightpaths that are known to share a fibre with the path."""
        fibres = {channel // 2 for channel in path}
        return [each for each in self.lightpaths.values() if any(c // 2 in fibres for c in each.path)]

    def _holders(self) -> list[Lightpath]:
        return [each for each in self.lightpaths.values() if each.replaces not in self.lightpaths]
