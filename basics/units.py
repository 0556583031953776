"""Quantities as people type them, and pydantic types that hold them in bit/s, seconds and bytes."""

import math
import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated

from pydantic import BeforeValidator

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_RATES = {
    prefix + unit: factor
    for prefix, factor in _PREFIXES.items()
    for unit in ("", "bps", "bit", "bit/s", "bits/s", "bit/sec", "bits/sec", "b/s")
    if prefix + unit
}
_TIMES = {
    unit: factor
    for units, factor in (
        ("ns", 1e-9),
        ("us \N{GREEK SMALL LETTER MU}s usec", 1e-6),
        ("ms msec", 1e-3),
        ("s sec second seconds", 1.0),
        ("min minute minutes", 60.0),
        ("h hour hours", 3600.0),
    )
    for unit in units.split()
}
_SIZES = {"": 1.0, "b": 1.0, "byte": 1.0, "bytes": 1.0, "kb": 1e3, "mb": 1e6, "gb": 1e9}
_SIZES |= {"kib": 2.0**10, "mib": 2.0**20, "gib": 2.0**30}


def _parse(value: object, units: Mapping[str, float], what: str, example: str) -> float:
    match = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", str(value)).strip())
    if match:
        number, unit = float(match[1]), match[2].lower()
        if number == 0 and not unit:
            return 0.0
        if unit in units and 0 <= number * units[unit] < math.inf:
            return number * units[unit]
    raise ValueError(f"{value!r} is not {what}; write it like {example}")


def parse_rate(value: object) -> float:
    """Bits per second. A bare number is refused: Mininet means Mbit/s by it, and tc bit/s."""
    if re.search(r"B(ps|/s)\s*$", str(value)):
        raise ValueError(f"{value!r} could mean bytes or bits a second; write it like 10Mbps or 10 Mbit/s")
    return _parse(value, _RATES, "a rate with a unit", "10Mbps, 10 Mbit/s or 10M")


def parse_rate_unit(value: object) -> float:
    """Bits per second in a unit such as `kbps`, `100 bit/s` or `8/3 bit/s`."""
    match = re.fullmatch(r"\s*(?:([\d.]+)\s*/\s*([\d.]+)|(?=[a-zA-Z]))(.*)", str(value))
    with suppress(ValueError, ZeroDivisionError):
        part = float(match[1] or 1) / float(match[2] or 1) if match else 1
        if size_bps := part * parse_rate(f"1 {match[3]}" if match else value):
            return size_bps
    raise ValueError(f"{value!r} is not a unit of bits a second; write it like kbps, 100 bit/s or 8/3 bit/s")


def parse_time(value: object) -> float:
    """Seconds. A bare number other than 0 is refused."""
    return _parse(value, _TIMES, "a time with a unit", "5ms, 2.5s or 10min")


def parse_size(value: object) -> int:
    """Bytes. A bare number is bytes."""
    return round(_parse(value, _SIZES, "a size", "1500, 1500B or 64kB"))


def parse_fraction(value: object) -> float:
    """A part of 1. A bare number is refused: Mininet means percent by it, and others a fraction."""
    fraction = _parse(value, {"%": 0.01}, "a percentage", "1% or 0.5%")
    if fraction > 1:
        raise ValueError(f"{value!r} is more than the whole; write a percentage up to 100%")
    return fraction


def show_rate(rate_bps: float | None) -> str:
    if rate_bps is None:
        return "unlimited"
    power = sum(rate_bps >= 1000**each for each in range(1, 5))
    return f"{rate_bps / 1000**power:.4g} {['', 'k', 'M', 'G', 'T'][power]}bit/s"


Rate = Annotated[float, BeforeValidator(parse_rate)]
Time = Annotated[float, BeforeValidator(parse_time)]
Size = Annotated[int, BeforeValidator(parse_size)]
Fraction = Annotated[float, BeforeValidator(parse_fraction)]
