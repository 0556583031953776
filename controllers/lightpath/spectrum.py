"""Which wavelengths are free on each fibre, as one who sees the whole network knows it."""

from routebed.controllers.paths import Path


class Spectrum:
    """A set of wavelengths is an integer, with bit n for wavelength n."""

    def __init__(self, channels: int, wavelengths: int, two_way: bool) -> None:
        self._all = (1 << wavelengths) - 1
        self._free = [self._all] * channels
        self._two_way = two_way

    def free(self, path: Path) -> int:
        """Those that are free on every fibre of the path."""
        common, free = self._all, self._free
        for channel in path:
            common &= free[channel]
        return common

    def flip(self, path: Path, wavelength: int) -> None:
        """Take a wavelength that is free on the path, or free one that is taken."""
        bit, free = 1 << wavelength, self._free
        for channel in path:
            free[channel] ^= bit
            if self._two_way:
                free[channel ^ 1] ^= bit


def lowest(wavelengths: int) -> int:
    return (wavelengths & -wavelengths).bit_length() - 1


def members(wavelengths: int) -> list[int]:
    return [each for each in range(wavelengths.bit_length()) if wavelengths >> each & 1]
