"""The traffic engineering database: what one node has heard of every link, and routes over it."""

from collections import defaultdict
from math import inf

from routebed.controllers.gmpls.ospf_codec import MAX_AGE_S, Lsa, TeLink
from routebed.controllers.gmpls.wire import Hop
from routebed.controllers.paths import Path, dijkstra

Route = tuple[Hop, ...]


class Database:
    """The newest advertisement of each port. A withdrawal stays, so that a late copy cannot undo it."""

    def __init__(self) -> None:
        self.lsas: dict[Hop, Lsa] = {}
        self._born: dict[Hop, float] = {}
        self._links: dict[Hop, TeLink] | None = None

    def install(self, now: float, lsa: Lsa) -> None:
        self.lsas[lsa.key] = lsa
        self._born[lsa.key] = now - lsa.age_s
        self._links = None

    def lsa_to_send(self, now: float, key: Hop) -> Lsa:
        """An advertisement as it should be sent: older by its stay here, and by a second for the way."""
        return self.lsas[key]._replace(age_s=min(int(now - self._born[key]) + 1, MAX_AGE_S))

    def expire(self, now: float) -> None:
        """Withdraw what its node has stopped refreshing."""
        for key, born in self._born.items():
            if now - born >= MAX_AGE_S:
                self.lsas[key] = self.lsas[key]._replace(age_s=MAX_AGE_S)
                self._links = None

    def links(self) -> dict[Hop, TeLink]:
        """The links that both ends advertise, by their sending ports.

        A dead node cannot withdraw its own, but its neighbours do.
        """
        if self._links is None:
            lsas = self.lsas.values()
            live = {lsa.link.source: lsa.link for lsa in lsas if lsa.link and lsa.age_s < MAX_AGE_S}
            self._links = {
                source: link
                for source, link in sorted(live.items())
                if link.destination in live and live[link.destination].destination == source
            }
        return self._links

    def route(self, source: int, destination: int) -> Route | None:
        """The cheapest route with one wavelength free all along; failing that the cheapest; else None.

        It lists each node but the destination, with the port by which to leave it.
        """
        links, ways = [*self.links().values()], defaultdict[int, list[tuple[int, int, Path]]](list)
        for edge, link in enumerate(links):
            ways[link.source.node].append((edge, link.destination.node, (edge,)))

        def cheapest(wavelength: int | None) -> tuple[float, Path]:
            prices = [link.cost if wavelength is None or wavelength in link.free else inf for link in links]
            return dijkstra(ways, prices.__getitem__, source, destination).get(destination, (inf, ()))

        (floor, path), best = cheapest(None), inf
        for wavelength in sorted({wavelength for link in links for wavelength in link.free}):
            if best > floor and (found := cheapest(wavelength))[0] < best:
                best, path = found
        return tuple(links[edge].source for edge in path) if floor < inf else None
