"""Queue disciplines as files spell them: a name, or a mapping with the name and some settings."""

from collections.abc import Callable
from typing import Any

from routebed.basics.text import suggest_nearest
from routebed.basics.units import amount, parse_fraction, parse_time
from routebed.topologies.model import CoDel, Red

DROP_TAIL = "droptail"


_PACKETS = amount, float
_PERCENT = parse_fraction, lambda part: f"{100 * part:.12g}%"
_TIME = parse_time, lambda time_s: f"{1000 * time_s:.12g}ms"
# For each key: the field, and how its value is read and written.
_KEYS: dict[str, dict[str, tuple[str, Callable[[object], float], Callable[[float], object]]]] = {
    DROP_TAIL: {},
    "red": {
        "min": ("min_packets", *_PACKETS),
        "max": ("max_packets", *_PACKETS),
        "probability": ("probability", *_PERCENT),
        "weight": ("weight", *_PERCENT),
    },
    "codel": {"target": ("target_s", *_TIME), "interval": ("interval_s", *_TIME)},
}


def parse_discipline(value: object) -> Red | CoDel | None:
    given = dict(value) if isinstance(value, dict) else {"name": value}
    written = given.pop("name", "")
    if (name := str(written).lower().replace("-", "").replace("_", "")) not in _KEYS:
        raise ValueError(
            f"{written!r} is no queue discipline here; write droptail, red or codel,"
            " or like {name: codel, target: 5ms}"
        )
    keys, fields = _KEYS[name], dict[str, Any]()
    for key, setting in given.items():
        if key not in keys:
            remedy = suggest_nearest(str(key), [*keys], f"it has {', '.join(keys) or 'none'}")
            remedy = "move it up, beside `discipline`" if key == "ecn" else remedy
            raise ValueError(f"{name} has no setting {key!r}; {remedy}")
        field, parse, _ = keys[key]
        fields[field] = parse(setting)
        if not fields[field] and key != "min":
            raise ValueError(f"{name}'s {key} cannot be 0; give a higher one")
    if name != "red":
        return CoDel(**fields) if name == "codel" else None
    if (red := Red(**fields)).min_packets > red.max_packets:
        raise ValueError(
            f"red's min of {red.min_packets:g} is above its max of {red.max_packets:g}; raise max"
        )
    return red


def discipline_data(discipline: Red | CoDel | None) -> str | dict[str, object]:
    """The name alone, where every setting is the default."""
    if discipline is None:
        return DROP_TAIL
    if discipline == type(discipline)():
        return discipline.name
    keys = _KEYS[discipline.name].items()
    return {"name": discipline.name} | {
        key: show(getattr(discipline, field)) for key, (field, _, show) in keys
    }
