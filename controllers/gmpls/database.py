"""The traffic engineering database: what one node has heard of every link, and routes over it."""

from collections.abc import Iterable
from heapq import heappop, heappush
from math import inf

from routebed.controllers.gmpls.ospf_codec import MAX_AGE_S, Lsa, TeLink
from routebed.controllers.gmpls.wire import Hop

Route = tuple[Hop, ...]


class Database:
    """The newest advertisement of each port. A withdrawal stays, so that a late copy cannot undo it."""

    def __init__(self) -> None:
        self.lsas: dict[Hop, Lsa] = {}
        self._born: dict[Hop, float] = {}

    def install(self, now: float, lsa: Lsa) -> None:
        self.lsas[lsa.key] = lsa
        self._born[lsa.key] = now - lsa.age_s

    def lsa_to_send(self, now: float, key: Hop) -> Lsa:
        """An advertisement as it should be sent: older by its stay here, and by a second for the way."""
        return self.lsas[key]._replace(age_s=min(int(now - self._born[key]) + 1, MAX_AGE_S))

    def expire(self, now: float) -> None:
        """Withdraw what its node has stopped refreshing."""
        for key, born in self._born.items():
            if now - born >= MAX_AGE_S:
                self.lsas[key] = self.lsas[key]._replace(age_s=MAX_AGE_S)

    def links(self) -> list[TeLink]:
        """The links that both ends advertise. A dead node cannot withdraw its own, but its neighbours do."""
        live = {lsa.link.source: lsa.link for lsa in self.lsas.values() if lsa.link and lsa.age_s < MAX_AGE_S}
        return [
            link
            for _, link in sorted(live.items())
            if link.destination in live and live[link.destination].destination == link.source
        ]

    def route(self, source: int, destination: int) -> Route | None:
        """The cheapest route with one wavelength free all along; failing that the cheapest; else None.

        It lists each node but the destination, with the port by which to leave it.
        """
        links = self.links()
        floor, fallback = _cheapest_route(links, source, destination)
        best: tuple[float, Route | None] = inf, fallback
        for wavelength in sorted({wavelength for link in links for wavelength in link.free}):
            if best[0] <= floor:
                break
            found = _cheapest_route((link for link in links if wavelength in link.free), source, destination)
            if found[0] < best[0]:
                best = found
        return best[1]


def _cheapest_route(links: Iterable[TeLink], source: int, destination: int) -> tuple[float, Route | None]:
    """Dijkstra's method. It runs for each wavelength of each request, too often to build a networkx graph."""
    leaving: dict[int, list[TeLink]] = {}
    for link in links:
        leaving.setdefault(link.source.node, []).append(link)
    frontier: list[tuple[float, Route, int]] = [(0.0, (), source)]
    while frontier:
        cost, route, node = heappop(frontier)
        if node == destination:
            return cost, route
        for link in leaving.pop(node, ()):
            heappush(frontier, (cost + link.cost, (*route, link.source), link.destination.node))
    return inf, None
