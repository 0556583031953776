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
        network = self.network
        replaced = {each.replaces for each in network.lightpaths.values()}
        for index, link in enumerate(network.links):
            away = [each for each in network.on(index) if each.state == "up" and each.path != link.home]
            room = len(network.free_wavelengths(link.home)) if away and network.is_whole(link.home) else 0
            for lightpath in [each for each in away if each.number not in replaced][:room]:
                yield Light(index, link.home, replaces=lightpath.number)

    def light(self, index: int, most: int) -> OpticalActions:
        """Ask for up to that many of the lightpaths that an IP link lacks."""
        network, link = self.network, self.network.links[index]
        lacking = self.wanted[index] - len(network.on(index))
        for _ in range(min(most, lacking, network.spare(link.a), network.spare(link.b))):
            yield Light(index)

    def _light_missing(self) -> OpticalActions:
        network = self.network
        for index, wanted in enumerate(self.wanted):
            if wanted > len(network.on(index)):
                yield from self.light(
                    index, sum(len(network.free_wavelengths(path)) for path in network.routes(index))
                )

    def _wait(self) -> OpticalActions:
        self._is_waiting = True
        yield SetTimer("wait", self.params.wait)
