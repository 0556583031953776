"""restore: a lightpath that a cut has darkened is set up again on another route, and later goes home."""

import random
from typing import Any, ClassVar

from routebed.controllers.api import CentralParameters, Period, SetTimer
from routebed.controllers.optical.api import Light, OpticalActions, OpticalPolicy
from routebed.controllers.optical.network import Lightpath, OpticalNetwork


class RestoreParameters(CentralParameters):
    wait: Period = 2.0
    """From a repair until lightpaths return to their routes, and between tries of one that was blocked."""


class Restore(OpticalPolicy):
    """Relights what a cut has darkened, and reverts without loss after the repair."""

    parameters: ClassVar[type[RestoreParameters]] = RestoreParameters
    params: RestoreParameters

    def __init__(self, network: OpticalNetwork, params: Any, rng: random.Random) -> None:
        super().__init__(network, params, rng)
        self.wanted = [link.lightpaths for link in network.links]
        """How many lightpaths each IP link should have."""
        self._is_waiting = False

    def on_lightpath(self, now: float, lightpath: Lightpath) -> OpticalActions:
        if lightpath.state == "lost":
            yield from self.light(lightpath.link, 1)
        elif not self._is_waiting:
            yield from self._wait()

    def on_fibre(self, now: float, fibre: int, up: bool) -> OpticalActions:
        if up:
            yield from self._light_missing()
            yield from self._wait()

    def on_timer(self, now: float, name: Any) -> OpticalActions:
        self._is_waiting = False
        yield from self._light_missing()
        yield from self._revert(as_planned=True)
        if all(each.state == "up" for each in self.network.lightpaths.values()):
            yield from self._revert(as_planned=False)

    def light(self, index: int, most: int) -> OpticalActions:
        """Ask for up to that many of the lightpaths that an IP link lacks."""
        for _ in range(min(most, self._lacking(index))):
            yield Light(index)

    def _light_missing(self) -> OpticalActions:
        network = self.network
        for index, link in enumerate(network.links):
            if self._lacking(index):
                for wavelength in self._room_at_home(index, as_planned=True)[: self._lacking(index)]:
                    yield Light(index, link.home, wavelength)
        for index in filter(self._lacking, range(len(network.links))):
            yield from self.light(
                index, sum(len(network.free_wavelengths(path)) for path in network.routes(index))
            )

    def _revert(self, as_planned: bool) -> OpticalActions:
        network = self.network
        replaced = {each.replaces for each in network.lightpaths.values()}
        for index, link in enumerate(network.links):
            up = (each for each in network.on(index) if each.state == "up" and each.number not in replaced)
            if away := [each.number for each in up if each.path != link.home]:
                for number, wavelength in zip(away, self._room_at_home(index, as_planned), strict=False):
                    yield Light(index, link.home, wavelength, replaces=number)

    def _room_at_home(self, index: int, as_planned: bool) -> list[int]:
        """Planned wavelengths are used first, since any other may stand in the way of another link."""
        link = self.network.links[index]
        free = self.network.free_wavelengths(link.home) if self.network.is_whole(link.home) else set()
        return sorted(free.intersection(link.wavelengths) if as_planned else free)

    def _lacking(self, index: int) -> int:
        """The lightpaths that an IP link wants and has transceivers for."""
        network, link = self.network, self.network.links[index]
        short = self.wanted[index] - len(network.on(index))
        return min(short, network.spare(link.a), network.spare(link.b)) if short > 0 else 0

    def _wait(self) -> OpticalActions:
        self._is_waiting = True
        yield SetTimer("wait", self.params.wait)
