"""The units that other programs' files use, in all their spellings."""

import re
import unicodedata
from contextlib import suppress

from routebed.basics.units import parse_rate, parse_time

DIMENSIONS = {
    "rate": "rate",
    "demand": "rate",
    "delay": "time",
    "jitter": "time",
    "distance": "length",
    "loss": "share",
}
"""What each property measures. Its size is in bit/s, seconds, km or parts of 1."""
_EXAMPLES = {"rate": "Mbit/s or Gbps", "time": "ms or us", "length": "km, m or mi", "share": "%"}

_PREFIX = "(?:kilo|mega|giga|tera|[kmgt])"
_SECOND = "(?: ?/ ?| per )s(?:ec(?:ond)?s?)?"
_SPELT_RATE = rf"({_PREFIX})? ?(bit|byte)s?(?:{_SECOND}|ps)"
SPELLINGS = {
    "rate": rf"{_SPELT_RATE}|[kmgt]?i?b(?:ps|{_SECOND})|{_PREFIX}bits?",
    "time": r"[mnu\u03bc]s(?:ecs?)?|(?:milli|micro|nano)?sec(?:ond)?s?|s",
    "length": r"km|kilomet(?:er|re)s?|met(?:er|re)s?|miles?|mi|m",
    "share": r"%|pct|percent|fraction",
    # These are units, but say nothing of bits a second. They are known so that they can be refused.
    "other": rf"{_PREFIX}?(?:i?b|bytes?|bits?)(?: ?/ ?| per )\d* ?[a-z]+|{_PREFIX}?bytes?|bits|[kmgt]i?b"
    rf"|[km]?pps|(?:packets|pkts)(?:{_SECOND})?|erlangs?|f(?:ee)?t",
}
"""Patterns of each dimension's units, to be matched without regard to case."""
_KM = {"km": 1.0, "kilomet": 1.0, "mi": 1.609344, "m": 1e-3}


def dimension_of(unit: str) -> str | None:
    return next((name for name, each in SPELLINGS.items() if re.fullmatch(each, unit, re.IGNORECASE)), None)


def _rate_bps(unit: str) -> float:
    if spelt := re.fullmatch(_SPELT_RATE, unit, re.IGNORECASE):
        return parse_rate(f"{8 if spelt[2].lower() == 'byte' else 1}{(spelt[1] or '')[:1]}bps")
    if re.fullmatch(rf"(?i:{_PREFIX}bits?)|[kKMGT]b", unit):
        return parse_rate(f"1{unit[0]}")
    return parse_rate("1 " + re.sub(f"(?i){_SECOND}$", "/s", unit))


def _time_s(unit: str) -> float:
    short = unit.lower().replace("milli", "m").replace("micro", "u").replace("nano", "n")
    return parse_time("1 " + re.sub("sec(ond)?s?", "s", short))


def unit_size(kind: str, unit: str) -> float:
    """How much one `unit` of the property `kind` is."""
    dimension, plain = DIMENSIONS[kind], unicodedata.normalize("NFKC", unit).strip()
    if dimension == "rate" and re.search("B(ps|/s|/sec)$", plain):
        raise ValueError(f"the unit {unit!r} could mean bytes or bits a second; write Mbit/s or Mbyte/s")
    with suppress(ValueError):
        if dimension == "rate":
            return _rate_bps(plain)
        if dimension == "time":
            return _time_s(plain)
    if dimension == dimension_of(plain) == "length":
        return next(km for start, km in _KM.items() if plain.casefold().startswith(start))
    if dimension == dimension_of(plain) == "share":
        return 1.0 if plain.lower() == "fraction" else 0.01
    raise ValueError(
        f"the unit {unit!r:.60} of the {kind} is not understood; convert it to {_EXAMPLES[dimension]}"
    )
