"""The grammar of numbers, the table of units, and pydantic types that hold bit/s, seconds and bytes."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import Annotated

from pydantic import BeforeValidator

NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(rf"\s*({NUMBER})(.*)", re.DOTALL)
_PREFIXES = {"k kilo": 1e3, "m mega": 1e6, "g giga": 1e9, "t tera": 1e12}


def _table(sizes: dict[str, float], prefixed: dict[str, float] | None = None) -> dict[str, float]:
    """Each key holds the spellings of one unit. Those of `prefixed` come with each prefix."""
    rows = [("", 1.0, sizes), *((p, n, prefixed or {}) for ps, n in _PREFIXES.items() for p in ps.split())]
    return {p + unit: n * size for p, n, row in rows for units, size in row.items() for unit in units.split()}


_PER_SECOND = {"bit bps b/s bit/s bits/s bitps": 1.0, "byte/s bytes/s byteps": 8.0}
_SECONDS = {"ns nanos": 1e-9, "us \u03bcs micros": 1e-6, "ms millis": 1e-3, "s": 1.0}
_METRES = "meter meters metre metres"
_UNITS = {
    "rate": _table(_PER_SECOND | _PREFIXES, _PER_SECOND | {"b bits": 1.0}),
    "time": _table(_SECONDS | {"min minute minutes": 60, "h hour hours": 3600, "day days": 86400}),
    "length": _table({"km": 1, f"m {_METRES}": 1e-3, "mi mile miles": 1.609344}, {_METRES: 1e-3}),
    "share": _table({"% pct percent": 0.01, "fraction": 1}),
    "size": _table({"b byte bytes": 1, "kib": 2**10, "mib": 2**20, "gib": 2**30}, {"b byte bytes": 1}),
}
"""The size of each unit, by its dimension, in bit/s, seconds, km, parts of 1 or bytes."""


def split_quantity(value: object) -> tuple[float, str] | None:
    """The number that `value` starts with, and the rest: its unit, if it has one."""
    match = _QUANTITY.match(unicodedata.normalize("NFKC", str(value)).replace("\N{MINUS SIGN}", "-"))
    return (float(match[1]), match[2].strip()) if match else None


def is_number(value: object) -> bool:
    return (parts := split_quantity(value)) is not None and not parts[1]


def number(value: object, what: str = "a number") -> float:
    if (parts := split_quantity(value)) and not parts[1] and abs(parts[0]) < 1e30:
        return parts[0]
    raise ValueError(f"{value!r:.60} is not {what}; write it like 12 or 0.5")


def amount(value: object) -> float:
    if (found := number(value)) < 0:
        raise ValueError(f"{value!r} is negative; give 0 or more")
    return found


def may_be_bytes(unit: str) -> bool:
    """Whether the unit of a rate is like `MB/s`, which people write for both bits and bytes."""
    return re.search(r"B(ps| ?/ ?[sS]\w*)?\s*$", unit) is not None


@lru_cache(maxsize=1000)
def unit_size(dimension: str, unit: str) -> float | None:
    """`None` unless `unit` is of that dimension. It may be spelt out, as in `megabits per second`."""
    plain = re.sub(r"_?per(?!cent)_?|_", "/", unicodedata.normalize("NFKC", unit[:60]).lower())
    size = _UNITS[dimension].get(re.sub(r"\s|(?<=s)ec(ond)?s?$", "", plain))
    return None if dimension == "rate" and may_be_bytes(unit) else size


def dimension_of(unit: str) -> str | None:
    """A lone `m` is mega here, and not metres."""
    return next((dimension for dimension in _UNITS if unit_size(dimension, unit)), None)


def _parse(value: object, dimension: str, what: str, example: str, bare_unit: str = "") -> float:
    figure, unit = split_quantity(value) or (-1, "")
    if figure == 0 and not unit:
        return 0.0
    if (size := unit_size(dimension, unit or bare_unit)) and 0 <= figure * size < math.inf:
        return figure * size
    raise ValueError(f"{value!r} is not {what}; write it like {example}")


def parse_rate(value: object) -> float:
    """Bits per second. A bare number is refused: Mininet means Mbit/s by it, and tc bit/s."""
    if may_be_bytes(str(value)):
        raise ValueError(f"{value!r} could mean bytes or bits a second; write it like 10Mbps or 10 Mbit/s")
    return _parse(value, "rate", "a rate with a unit", "10Mbps, 10 Mbit/s or 10M")


def parse_rate_unit(value: object) -> float:
    """Bits per second in a unit such as `kbps`, `100 bit/s` or `8/3 bit/s`."""
    count, unit = split_quantity(value) or (1, str(value))
    divisor, unit = (unit.startswith("/") and split_quantity(unit[1:])) or (1, unit)
    if divisor and 0 < (size_bps := count / divisor * (unit_size("rate", unit) or 0)) < math.inf:
        return size_bps
    raise ValueError(f"{value!r} is not a unit of bits a second; write it like kbps, 100 bit/s or 8/3 bit/s")


def parse_time(value: object) -> float:
    """Seconds. A bare number other than 0 is refused."""
    return _parse(value, "time", "a time with a unit", "5ms, 2.5s or 10min")


def parse_size(value: object) -> int:
    """Bytes. A bare number is bytes."""
    return round(_parse(value, "size", "a size", "1500, 1500B or 64kB", "B"))


def parse_fraction(value: object) -> float:
    """A part of 1. A bare number is refused: Mininet means percent by it, and others a fraction."""
    fraction = _parse(value, "share", "a percentage", "1% or 0.5%")
    if fraction > 1:
        raise ValueError(f"{value!r} is more than the whole; write a percentage up to 100%")
    return fraction


def show_rate(rate_bps: float | None, form: str = "{:.4g} {}bit/s") -> str:
    if rate_bps is None:
        return "unlimited"
    power = sum(rate_bps >= 1000**each for each in range(1, 5))
    return form.format(rate_bps / 1000**power, ["", "k", "M", "G", "T"][power])


Rate = Annotated[float, BeforeValidator(parse_rate)]
Time = Annotated[float, BeforeValidator(parse_time)]
Size = Annotated[int, BeforeValidator(parse_size)]
Fraction = Annotated[float, BeforeValidator(parse_fraction)]
