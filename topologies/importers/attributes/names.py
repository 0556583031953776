"""The property, and the unit, that the name of a column or an attribute stands for."""

import re
import unicodedata
from functools import lru_cache

from routebed.basics.units import dimension_of, may_be_bytes, split_quantity

NAMES = {
    "source": "source src from origin a u node1 nodea end1 start ingress 始点 送信元 発",
    "target": "target destination dest dst to b z v node2 nodeb end2 end egress 終点 宛先 送信先 着",
    "rate": "rate bandwidth bw capacity cap speed datarate bitrate 帯域 帯域幅 速度 容量",
    "demand": "demand traffic volume load value demandvalue throughput 需要 トラフィック",
    "delay": "delay latency 遅延",
    "distance": "distance dist length 距離",
    "jitter": "jitter",
    "loss": "loss lossrate 損失率",
    "queue": "queue maxqueuesize queuesize",
    "cost": "cost metric weight ospf コスト",
    "size": "size flowsize",
    "label": "label",
}
"""The spellings of each property, in lower case and without spaces or underscores."""
_PROPERTIES = {name: kind for kind, names in NAMES.items() for name in names.split()}
_QUALIFIER = re.compile("^(link|edge|propagation|prop|igp|ospf|fibre|fiber|cable|packet|traffic)")
_NODE = "(?:node|router|switch|site|city|device|vertex|endpoint|end)"
_END = re.compile(rf"{_NODE}?(.+?){_NODE}?(?:id|name|index)?")
_VAGUE_ENDS = ("a", "b", "z", "u", "v", "start", "end")
_NUMBERED_ENDS = {"1": "source", "2": "target"}
_IMPLIED = {"rate": "rate", "time": "delay", "length": "distance", "share": "loss", "size": "size"}
DIMENSIONS = {kind: dimension for dimension, kind in _IMPLIED.items()} | {"demand": "rate", "jitter": "time"}
"""What each property that has a unit measures."""


def property_of(word: str) -> str | None:
    word = re.sub(r"[\s_-]", "", word).lower()
    if found := _PROPERTIES.get(word) or _PROPERTIES.get(_QUALIFIER.sub("", word)):
        return found
    # Like `source_id`, `Site A` or `router2`.
    if (end := _END.fullmatch(word)) and end[1] != word:
        found = _PROPERTIES.get(end[1]) or _NUMBERED_ENDS.get(end[1])
    return found if found in ("source", "target") else None


def implied_property(unit: str) -> str | None:
    """What a number is, to go by its unit alone."""
    return _IMPLIED.get(dimension_of(unit) or "")


def named_properties(text: str) -> list[str]:
    """The properties of links or demands that the words of a text name, in the singular or the plural."""
    words = [word for word in re.findall(r"[^\W\d_]+", text.lower()) if not word.startswith("value")]
    kinds = (property_of(word) or property_of(re.sub("ies$", "y", word).removesuffix("s")) for word in words)
    return [kind for kind in kinds if kind and kind in (*DIMENSIONS, "cost")]


@lru_cache(maxsize=1000)
def meaning(name: str) -> tuple[str | None, str]:
    """The property and the unit in a name such as `Delay (ms)`, `bw_mbps`, `capacityGbps` or `Mbps`."""
    name = unicodedata.normalize("NFKC", name[:100]).strip(" #:")
    if name == "LinkSpeedRaw":  # The Topology Zoo's.
        return "rate", "bit/s"
    if found := property_of(name):
        return found, ""
    if (bracketed := re.fullmatch(r"(.+?) ?[(\[](?i:in )?(.*)[)\]]", name)) and property_of(bracketed[1]):
        return property_of(bracketed[1]), bracketed[2]
    if bracketed and bracketed[2].lower() == "km":  # In whatever language, kilometres are a distance.
        return "distance", "km"
    for gap in re.finditer(r"[ _](?i:in)[ _]|[ _,/-]+|(?<=[a-z])(?=[A-Z])", name):
        unit = name[gap.end() :]
        is_unit = dimension_of(unit) or may_be_bytes(unit) or re.search("(?i)(pps|[/_]min|[/_]h)$", unit)
        if (found := property_of(name[: gap.start()])) and is_unit and found not in ("source", "target"):
            return found, unit
    unit = name.strip("()[]")
    found = implied_property(unit) if len(unit) > 1 else None
    return found, unit if found else ""


@lru_cache(maxsize=1000)
def looseness(name: str) -> int:
    """Of two names for one property the lower counts: `source` before `source_id`, `rate` before `Mbps`."""
    kind, unit = meaning(name)
    if kind in ("source", "target"):
        word = re.sub(r"[\s_-]", "", name.lower())
        return 2 if word in _VAGUE_ENDS else word not in NAMES[kind].split()
    return name.strip("()[]").lower() == unit.lower()


@lru_cache(maxsize=1000)
def unit_owner(name: str) -> str | None:
    """The property whose unit an attribute like `bandwidthUnits` holds. For a lone `unit` it is empty."""
    match = re.fullmatch(r"(?i)(.*?)[ _-]?(?:units?|単位)", name[:100].strip())
    return None if match is None else match[1] and property_of(match[1])


def property_by_unit(value: str) -> str | None:
    """What a value such as `10M`, `5ms` or `3km` is, to go by its unit."""
    return implied_property((split_quantity(value) or (0, ""))[1])
