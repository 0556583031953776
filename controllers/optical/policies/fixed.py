"""fixed: lightpaths stay where they were planned."""

from routebed.controllers.api import SetTimer
from routebed.controllers.optical.api import Light, OpticalActions, OpticalPolicy
from routebed.controllers.optical.network import Lightpath

_RETRY_S = 1.0  # Lost signals can also end or block a lightpath, and no repair follows those.


class Fixed(OpticalPolicy):
    """Moves no lightpath. What a cut has darkened stays dark until the repair."""

    def on_fibre(self, now: float, fibre: int, up: bool) -> OpticalActions:
        for link in range(len(self.network.links)) if up else ():
            yield from self._relight(link)

    def on_lightpath(self, now: float, lightpath: Lightpath) -> OpticalActions:
        if lightpath.state != "up":
            yield SetTimer(lightpath.link, _RETRY_S)

    def on_timer(self, now: float, name: int) -> OpticalActions:
        return self._relight(name)

    def _relight(self, index: int) -> OpticalActions:
        network, link = self.network, self.network.links[index]
        for wavelength in link.wavelengths if network.is_whole(link.home) else ():
            is_dark = wavelength not in (each.wavelength for each in network.on(index))
            if is_dark and network.spare(link.a) and network.spare(link.b):
                yield Light(index, link.home, wavelength)
