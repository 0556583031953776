"""adapt: transceivers follow the measured traffic, from idle IP links to busy ones and to bypasses.

A link's strain rises with the fourth power of its utilisation. Each period adapt makes the moves that lower
the network's strain most. A planned link always keeps a lightpath, so the network is never disconnected.

Changing a few lightpaths at a time, by the measured loads, is the idea of Gençata and Mukherjee's
*Virtual-Topology Adaptation for WDM Mesh Networks Under Dynamic Traffic*.
"""

import random
from collections import Counter
from collections.abc import Iterator
from itertools import product
from typing import Any

from pydantic import Field

from routebed.basics.units import Fraction
from routebed.controllers.api import Counters, Period, ReadCounters, SetTimer
from routebed.controllers.optical.api import Light, OpticalActions, Release
from routebed.controllers.optical.network import OpticalNetwork
from routebed.controllers.optical.policies.loads import Loads
from routebed.controllers.optical.policies.restore import Restore, RestoreParameters

_CANDIDATES = 12
_PERIODS_AFTER_GIVING, _PERIODS_IN_THE_DARK = 2, 10
"""How long a link that gave a lightpath away gets none. Routing may ignore a bypass that went dark."""
_PERIODS_TO_SETTLE = 10


class AdaptParameters(RestoreParameters):
    period: Period = 3.0
    """Between two measurements. The routing needs this time to take up the last changes."""
    moves: int = Field(4, ge=1, le=100)
    """The most lightpaths that are added after one measurement."""
    light: Fraction = 0.4
    """Nothing moves while every link is less busy than this."""
    gain: Fraction = 0.02
    """The least part of the network's strain that a move must take away."""


class Adapt(Restore):
    """As `restore`, and it also moves transceivers to follow the measured demand, with bypasses."""

    parameters = AdaptParameters
    lights_bypasses = True
    params: AdaptParameters

    def __init__(self, network: OpticalNetwork, params: Any, rng: random.Random) -> None:
        super().__init__(network, params, rng)
        self._last: tuple[Counters, ...] = ()
        self._resting = Counter[int]()  # the periods for which a link that lost a lightpath gets none

    @classmethod
    def settling_s(cls, params: Any) -> float:
        return float(_PERIODS_TO_SETTLE * params.period)

    def on_start(self, now: float) -> OpticalActions:
        return self.on_timer(now, "period")

    def on_timer(self, now: float, name: Any) -> OpticalActions:
        if name != "period":
            return super().on_timer(now, name)
        return ReadCounters(), SetTimer(name, self.params.period)

    def on_counters(self, now: float, counters: tuple[Counters, ...]) -> OpticalActions:
        last, self._last = self._last, counters
        self._resting -= Counter(self._resting.keys())
        if not last or any(each.state == "pending" for each in self.network.lightpaths.values()):
            return
        network = self.network
        for index, link in enumerate(network.links):
            if link.lightpaths and not network.on(index) and (orders := self._make_room(index)):
                yield from orders
                return
        loads = Loads.measure(self.network, last, counters)
        for _ in range(self.params.moves if loads.busiest() >= self.params.light else 0):
            after = min(self._moves(loads), key=Loads.strain, default=loads)
            if after.strain() > (1 - self.params.gain) * loads.strain():
                return
            yield from self._carry_out(loads, after)
            loads = after

    def _make_room(self, index: int) -> list[Light | Release]:
        """Light a planned link that is dark, at the cost of as few lightpaths of others as can be."""
        network, options = self.network, []
        for path, wavelength in product(network.routes(index), range(network.wavelengths)):
            in_the_way = [each for each in network.crossing(path) if each.wavelength == wavelength]
            taken = Counter(each.link for each in in_the_way)
            if all(
                len(network.on(at)) - count >= min(network.links[at].lightpaths, 1)
                for at, count in taken.items()
            ):
                options.append((in_the_way, Light(index, path, wavelength)))
        if not (options and self._lacking(index)):
            return []
        in_the_way, light = min(options, key=lambda option: len(option[0]))
        for each in in_the_way:
            self.wanted[each.link] -= 1
        return [*(Release(each.number) for each in in_the_way), light]

    def _carry_out(self, before: Loads, after: Loads) -> OpticalActions:
        changes = [new - old for old, new in zip(before.lit, after.lit, strict=True)]
        self.wanted = [self._claim(after, link) for link in range(len(changes))]
        for link in (link for link, change in enumerate(changes) if change < 0):
            self._resting[link] = _PERIODS_AFTER_GIVING if after.lit[link] else _PERIODS_IN_THE_DARK
            yield Release(max(self.network.on(link), key=lambda each: len(each.path)).number)
        yield from self.light(changes.index(1), 1)

    def _claim(self, loads: Loads, link: int) -> int:
        """A link's transceivers at each end. A planned link keeps one even while a cut has darkened it."""
        return max(loads.lit[link], min(self.network.links[link].lightpaths, 1))

    def _moves(self, loads: Loads) -> Iterator[Loads]:
        """The most promising links, each with a new lightpath whose transceivers others have given up."""
        network = self.network
        grown = [
            (loads.with_more(link), link) for link in range(len(network.links)) if not self._resting[link]
        ]
        for after, index in sorted(grown, key=lambda each: each[0].strain())[:_CANDIDATES]:
            if not any(map(network.free_wavelengths, network.routes(index))):
                continue
            for end in network.links[index].a, network.links[index].b:
                own = [at for at, link in enumerate(network.links) if end in (link.a, link.b)]
                if sum(self._claim(after, at) for at in own) > network.transceivers[end]:
                    donors = [after.with_less(at) for at in own if at != index and loads.can_spare(at)]
                    if not donors:
                        break
                    after = min(donors, key=Loads.strain)
            else:
                yield after
