"""toll: links have prices, and each ingress in its turn moves its traffic to cheaper paths.

A link's price rises exponentially with its utilisation, so the cheapest routing is one whose busiest link is
as idle as can be. No route repeats a node, so no packet loops, however stale the prices.

It builds on Gallager's *A Minimum Delay Routing Algorithm Using Distributed Computation* (moves towards the
least marginal cost), Garg and Könemann's *Faster and Simpler Algorithms for Multicommodity Flow* (exponential
prices), Kandula and others' *Walking the Tightrope* (splits at the ingress), and Kandula and others' *Dynamic
Load Balancing Without Packet Reordering* (flowlets).
"""

from collections import defaultdict
from math import exp, inf

from pydantic import Field

from routebed.basics.units import Fraction
from routebed.controllers.algorithms.support.bulletins import BulletinParameters, Bulletins
from routebed.controllers.shares import apportion

_PERCENT = 100
_LENGTH = 1e-3
"""The price of a link of mean cost for its length, against 1 for the busiest link if that is the fastest."""


class TollParameters(BulletinParameters):
    steepness: float = Field(30, ge=1, le=200)
    """The price is e to the power of this, times the link's utilisation over the busiest one's less 1."""
    light: Fraction = Field(0.2, gt=0)
    """Links that are less busy than about this cost nothing, which leaves the shortest paths."""
    caution: float = Field(2, ge=1, le=100)
    """A node prices each of its moves as if it were this many times larger, since others may make it too."""
    margin: Fraction = 0.1
    """How much dearer a path must be before traffic leaves it, so that noise moves nothing."""


class Toll(Bulletins):
    """Distributed balancing by link prices, on loop-free source routes."""

    parameters = TollParameters
    params: TollParameters
    rounds_to_settle = 30

    def repair(self) -> None:
        self._post_prices()
        for destination, split in self.splits.items():
            alive = {path: share for path, share in split.items() if self.down.isdisjoint(path)}
            if alive:
                split = dict(zip(alive, apportion([*alive.values()], _PERCENT), strict=True))
            else:
                path = self.router.cheapest(self.node, destination, self._price)
                split = {path: _PERCENT} if path else {}
            self.splits[destination] = split

    def balance(self) -> dict[int, float]:
        self._post_prices()
        demands = {node: estimate.bps for node, estimate in self.rates.demands.items()}
        for destination in sorted(self.splits, key=lambda node: -demands[node]):
            self._rebalance(destination, demands[destination] / _PERCENT)
        return self._moves

    def _post_prices(self) -> None:
        """Begin a turn, with no move made yet."""
        channels = range(len(self.load))
        self._moves: dict[int, float] = defaultdict(float)
        self._uses = [inf if channel in self.down else self.use(channel) for channel in channels]
        self._busiest = max([self.params.light, *(use for use in self._uses if use < inf)])
        fastest_bps = max((rate for rate in self.capacity_bps if rate < inf), default=1)
        self._scarcity = [fastest_bps / rate for rate in self.capacity_bps]
        self._length = _LENGTH * len(channels) / (sum(self.router.costs) or 1)

    def _price(self, channel: int, more_bps: float = 0) -> float:
        """Of one more bit on a channel, once it has `more_bps` from this node."""
        if (use := self._uses[channel]) == inf:
            return inf
        use += self.params.caution * more_bps / self.capacity_bps[channel]
        toll = exp(min(self.params.steepness * (use / self._busiest - 1), 500))
        return toll * self._scarcity[channel] + self._length * self.router.costs[channel]

    def _rebalance(self, destination: int, percent_bps: float) -> None:
        split = self.splits[destination]
        # Pricing a whole percent passes over thin links, which are cheap only while they are empty.
        best = self.router.cheapest(self.node, destination, lambda channel: self._price(channel, percent_bps))
        for path in sorted(split.keys() - {best}, key=lambda path: (-sum(map(self._price, path)), path)):
            leaving, joining = set(path) - set(best), set(best) - set(path)
            if not (share := self._share_to_move(leaving, joining, percent_bps, split[path])):
                continue
            split[best] = split.get(best, 0) + share
            split[path] -= share
            if not split[path]:
                del split[path]
            for channel in (*leaving, *joining):
                change = share * percent_bps / self.capacity_bps[channel] * (1 if channel in joining else -1)
                self._moves[channel] += change
                self._uses[channel] += self.params.caution * change

    def _share_to_move(self, leaving: set[int], joining: set[int], percent_bps: float, most: int) -> int:
        """The most percent that can move before the links that they join are as dear as those they leave."""

        def pays(share: int, margin: float = 0) -> bool:
            moved_bps = (share - 0.5) * percent_bps
            saved = sum(self._price(channel, -moved_bps) for channel in leaving)
            return saved > (1 + margin) * sum(self._price(channel, moved_bps) for channel in joining)

        if not pays(1, self.params.margin):
            return 0
        least = 1
        while least < most:
            middle = (least + most + 1) // 2
            least, most = (middle, most) if pays(middle) else (least, middle - 1)
        return least
