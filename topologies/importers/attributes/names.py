"""The property, and the unit, that the name of a column or an attribute stands for."""

import re
import unicodedata
from functools import lru_cache

from routebed.topologies.importers.attributes.units import dimension_of
from routebed.topologies.importers.attributes.values import split_unit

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
    "label": "label",
}
"""The spellings of each property, in lower case and without spaces or underscores."""
_PROPERTIES = {name: kind for kind, names in NAMES.items() for name in names.split()}
_QUALIFIER = re.compile("^(link|edge|propagation|prop|igp|ospf|fibre|fiber|cable|packet|traffic)")
_NODE = "(?:node|router|switch|site|city|device|vertex|endpoint|end)"
_END = re.compile(rf"{_NODE}?(.+?){_NODE}?(?:id|name|index)?")
_VAGUE_ENDS = ("a", "b", "z", "u", "v", "start", "end")
_NUMBERED_ENDS = {"1": "source", "2": "target"}
BY_DIMENSION = {"rate": "rate", "time": "delay", "length": "distance", "share": "loss"}


def property_of(word: str) -> str | None:
    word = re.sub(r"[\s_-]", "", word).lower()
    if found := _PROPERTIES.get(word) or _PROPERTIES.get(_QUALIFIER.sub("", word)):
        return found
    # Like `source_id`, `Site A` or `router2`.
    if (end := _END.fullmatch(word)) and end[1] != word:
        found = _PROPERTIES.get(end[1]) or _NUMBERED_ENDS.get(end[1])
    return found if found in ("source", "target") else None


@lru_cache(maxsize=1000)
def meaning(name: str) -> tuple[str | None, str]:
    """The property and the unit in a name such as `Delay (ms)`, `bw_mbps`, `capacityGbps` or `Mbps`."""
    name = unicodedata.normalize("NFKC", name[:100]).strip(" #:")
    name = name.lower() if name.isupper() else name
    if name == "LinkSpeedRaw":  # The Topology Zoo's.
        return "rate", "bit/s"
    if found := property_of(name):
        return found, ""
    if (bracketed := re.fullmatch(r"(.+?) ?[(\[](?:in )?(.*)[)\]]", name)) and property_of(bracketed[1]):
        return property_of(bracketed[1]), bracketed[2]
    if bracketed and bracketed[2] == "km":  # In whatever language, kilometres are a distance.
        return "distance", "km"
    for gap in re.finditer(r"[ _]in[ _]|[ _,/-]+|(?<=[a-z])(?=[A-Z])", name):
        unit = name[gap.end() :].replace("_per_", "/").replace("_", "/")
        if (found := property_of(name[: gap.start()])) and (dimension_of(unit) or unit in ("K", "M", "G")):
            return found, unit
    unit = name.strip("()[]")
    found = BY_DIMENSION.get(dimension_of(unit) or "") if len(unit) > 1 else None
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
    unit = (split_unit(value) or ("", ""))[1]
    return "rate" if unit.lower() in ("k", "m", "g", "t") else BY_DIMENSION.get(dimension_of(unit) or "")
