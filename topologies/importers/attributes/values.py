"""Single values that are no plain numbers: blanks, and speeds in words."""

import re

from routebed.basics.units import NUMBER, parse_rate

_BLANKS = {"", "-", "\N{EN DASH}", "\N{EM DASH}", "na", "n/a", "#n/a", "nan", "none", "null"}
_LINE_RATES = (
    (r"\b(?:OC|STS)-?(\d{1,4})", 51.84e6),
    (r"\bSTM-?(\d{1,3})", 155.52e6),
    (r"\b(\d{1,3})? ?(?:GE|GbE|GigE)\b", 1e9),
    (r"\b()(?:T3|DS-?3)\b", 44.736e6),
    (r"\b()E3\b", 34.368e6),
    (r"\b()E1\b", 2.048e6),
    (r"\b()(?:T1|DS-?1)\b", 1.544e6),
)
_RANGE_END = rf"([kKMGT])?(?:bps|bit/s|b/s)? ?[-\u2013~] ?{NUMBER} ?"
_SPEED = rf"(?:(\d+) ?[x*] ?)?(?<![\d,.])(?=\d)({NUMBER}) ?(?:{_RANGE_END})?([kKMGT])(?:bps|bit|b/s|\b)"


def is_blank(value: object) -> bool:
    return str(value).strip().lower() in _BLANKS


def speed_in(text: str) -> float | None:
    """The rate that words such as `OC-192c`, `10GE` or `1-20Gbps` name. A range gives its lower end."""
    text = re.sub(r"(?<=\d),(?=\d{3}\b)", "", text[:200])
    if match := re.search(_SPEED, text):
        return int(match[1] or 1) * parse_rate(match[2] + (match[3] or match[4]))
    for pattern, unit_bps in _LINE_RATES:
        if match := re.search(pattern, text):
            return int(match[1] or 1) * unit_bps
    return None
