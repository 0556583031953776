"""The unit of a number: its own, the file's, the format's, or the only one that is plausible."""

import math

from routebed.basics.units import may_be_bytes, split_quantity, unit_size
from routebed.topologies.draft import Draft
from routebed.topologies.importers.attributes.names import DIMENSIONS
from routebed.topologies.importers.attributes.remarks import stated_unit

_EXAMPLES = {"rate": "Mbit/s", "time": "ms", "length": "km", "share": "%", "size": "bytes"}
_READINGS = {
    "rate": ("Mbit/s", 50_000, 1e6, "bit/s"),
    "demand": ("Mbit/s", 50_000, 1e6, "bit/s"),
    "delay": ("s", 0, 0.05, "ms"),
    "jitter": ("s", 0, 0.05, "ms"),
    "distance": ("km", 40_000, math.inf, "m"),
    "loss": ("fraction", 0, math.nextafter(1, 2), "%"),
}
"""A bare number has the first unit below the first bound, and the second from the second bound on."""
_SLOWEST_LINE_BPS = 1200
"""A link's rate below this is not in bit/s, whatever the other links have."""


def size_of(kind: str, unit: str) -> float:
    """How much one `unit` of the property `kind` is."""
    if size := unit_size(dimension := DIMENSIONS[kind], unit):
        return size
    if dimension == "rate" and may_be_bytes(unit):
        raise ValueError(f"the unit {unit!r} could mean bytes or bits a second; write Mbit/s or Mbyte/s")
    raise ValueError(f"the unit {unit!r:.60} of the {kind} is unknown; convert it to {_EXAMPLES[dimension]}")


def _plausible_unit(draft: Draft, kind: str, figure: float, name: str) -> str:
    small, low, high, large = _READINGS[kind]
    unit = small if figure < low else large
    if kind == "demand" or (kind == "rate" and figure >= _SLOWEST_LINE_BPS):
        draft.assumed.add(unit)
    if low <= figure < high:
        doubt = f"the {kind} {figure:.12g} could be in {small} or in {large}"
    elif DIMENSIONS[kind] == "rate" and draft.assumed >= {small, large}:
        doubt = f"some {kind}s look like {small} and others like {large}"
    else:
        return unit
    if draft.is_series:
        raise ValueError(f"{doubt}; give the series its `unit` (--unit), such as {large}")
    if name and not draft.headerless:
        raise ValueError(f"{doubt}; call it '{name} ({small})' or '{name} ({large})'")
    raise ValueError(f"{doubt}; put a line like '# {kind} in {large}' at the top")


def bare_unit_size(draft: Draft, kind: str, figure: float, noun: str, name: str = "") -> float:
    """The size of the unit of a `figure` that has none beside it, or in the `name` of its column."""
    if unit := stated_unit(draft, kind):
        draft.tally(noun, f"{name or kind} was read in {unit}, as the file says elsewhere")
    elif draft.given_unit_bps and kind == "demand":
        draft.assumed.add("unit")
        return draft.given_unit_bps
    else:
        unit = draft.usual_units.get(kind) or _plausible_unit(draft, kind, figure, name)
        draft.tally(noun, f"{name or kind} has no unit; read as {unit}")
    return size_of(kind, unit)


def measure(draft: Draft, kind: str, text: str, noun: str = "link", name: str = "", unit: str = "") -> float:
    """The value of a `noun` in bit/s, seconds, km, parts of 1 or bytes. `unit` is that of its column."""
    if not (parts := split_quantity(text)) or parts[0] >= 1e30:
        raise ValueError(f"{text!r:.60} is not a {kind}; write a number, with or without its unit")
    figure, unit = parts[0], parts[1] or unit
    if figure < 0:
        raise ValueError(f"{text!r:.60} is negative; give 0 or more")
    if figure:
        figure *= size_of(kind, unit) if unit else bare_unit_size(draft, kind, figure, noun, name)
    if kind == "loss" and figure > 1:
        raise ValueError(f"a loss of {figure:.0%} is more than the whole; give up to 100%")
    return figure
