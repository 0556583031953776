"""What the attributes of nodes and links mean, in the formats that leave their names to the author."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from routebed.basics.units import parse_fraction, parse_rate, parse_time, show_rate
from routebed.topologies.draft import FIBRE_KM_PER_S, Draft, Edge, Position, on_earth
from routebed.topologies.file import parse_queue
from routebed.topologies.model import Shape

NAMES = {
    "source": "source src from origin a u node1 nodea end1 start sourcenode fromnode 始点 送信元 発",
    "target": "target destination dest dst to b v node2 nodeb end2 end targetnode tonode 終点 宛先 送信先 着",
    "rate": "linkspeedraw rate bandwidth bw capacity speed linkspeed datarate 帯域 帯域幅 速度 容量",
    "demand": "demand traffic volume load value 需要 トラフィック",
    "delay": "delay latency 遅延",
    "distance": "distance dist length 距離",
    "jitter": "jitter",
    "loss": "loss 損失率",
    "queue": "queue maxqueuesize queuesize",
    "cost": "cost metric weight コスト",
    "label": "linklabel label",
}
"""The spellings of each property, in lower case and without spaces or underscores."""
BLANKS = {"", "-", "\N{EN DASH}", "\N{EM DASH}", "na", "n/a", "#n/a", "nan", "none", "null"}
_UNIT = re.compile(r"[kKmMgGtT]?([bB](ps|it|its?/s|/s))|[KMG]|[mnuμ]?s(ec)?|%|km|packets|pkts|pct|percent")

_PROPERTIES = {name: meaning for meaning, names in NAMES.items() for name in names.split()}
_BARE_UNITS = {"delay": "ms", "jitter": "ms", "loss": "%", "distance": "km"}
_LINE_RATES = (
    (r"\b(?:OC|STS)-?(\d{1,4})", 51.84e6),
    (r"\bSTM-?(\d{1,3})", 155.52e6),
    (r"\b(\d{1,3})? ?(?:GE|GbE|GigE)\b", 1e9),
    (r"\b()(?:T3|DS-?3)\b", 44.736e6),
    (r"\b()E3\b", 34.368e6),
    (r"\b()E1\b", 2.048e6),
    (r"\b()(?:T1|DS-?1)\b", 1.544e6),
)
_SPEED = (
    r"(\d+(?:\.\d+)?) ?(?:([kKMGT])?(?:bps|bit/s|b/s)? ?[-\u2013~] ?[\d.]+ ?)?([kKMGT])(?:bps|bit|b/s|\b)"
)


@dataclass(frozen=True)
class Entry:
    """A link, or a demand, with its attributes as the file has them."""

    a: Hashable
    b: Hashable
    attributes: Mapping[str, Any]
    line: int | None = None


def number(value: object, what: str = "a number") -> float:
    with suppress(ValueError):
        if abs(found := float(str(value).replace("\N{MINUS SIGN}", "-"))) < 1e30:
            return found
    raise ValueError(f"{value!r:.60} is not {what}; write it like 12 or 0.5")


def amount(value: object) -> float:
    if (found := number(value)) < 0:
        raise ValueError(f"{value!r} is negative; give 0 or more")
    return found


def is_number(value: object) -> bool:
    return re.fullmatch(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", str(value).strip()) is not None


def is_blank(value: object) -> bool:
    return str(value).strip().lower() in BLANKS


@lru_cache(maxsize=1000)
def meaning(name: str) -> tuple[str | None, str]:
    """The property and the unit in a name such as `Delay (ms)`, `bw_mbps` or `capacity`."""
    name = unicodedata.normalize("NFKC", name[:100]).strip(" #:")
    name = name.lower() if name.isupper() else name
    parts = re.fullmatch(r"(.+?) ?[(\[](.*)[)\]]", name) or re.fullmatch(r"(.+?)(?: in)?[ _]([^ _]+)", name)
    for word, unit in [(name, ""), *([parts.groups()] if parts else [])]:
        word = re.sub(r"[\s_-]", "", word).lower()
        if found := _PROPERTIES.get(word) or _PROPERTIES.get(word.removeprefix("link")):
            if unit and not _UNIT.fullmatch(unit):
                return (found if name[-1] in ")]" else None), unit
            return found, unit
    return None, ""


def _speed_in(text: str) -> float | None:
    """The rate that words such as `OC-192c`, `10GE` or `1-20Gbps` name. A range gives its lower end."""
    text = re.sub(r"(?<=\d),(?=\d{3}\b)", "", text[:200])
    if match := re.search(rf"(?:(\d+) ?[x*] ?)?(?<![\d,.]){_SPEED}", text):
        return int(match[1] or 1) * parse_rate(match[2] + (match[3] or match[4]))
    for pattern, unit_bps in _LINE_RATES:
        if match := re.search(pattern, text):
            return int(match[1] or 1) * unit_bps
    return None


class Interpreter:
    """Reads the properties of a file's entries, and notes which unit each bare number was given."""

    def __init__(self, draft: Draft, entries: Iterable[Entry], noun: str = "link") -> None:
        self.draft, self.noun = draft, noun
        rates = [
            float(str(value))
            for entry in entries
            for name, value in entry.attributes.items()
            if meaning(name) in (("rate", ""), ("demand", "")) and name != "LinkSpeedRaw" and is_number(value)
        ]
        # A bare rate is in Mbit/s, as in Mininet, unless that would make some rate a terabit a second.
        rate_unit = "bit/s" if max(rates, default=0) >= 1e6 else "Mbit/s"
        self.bare_units = {**_BARE_UNITS, "rate": rate_unit, "demand": rate_unit}

    def properties(self, entry: Entry) -> dict[str, str]:
        """The entry's properties as text, each with a unit if it takes one."""
        self.draft.line = entry.line
        found: dict[str, str] = {}
        if is_number(raw := entry.attributes.get("LinkSpeedRaw")):
            found["rate"] = f"{raw}bps"
        for name, value in entry.attributes.items():
            kind, unit = meaning(name)
            if kind is None or kind in found or is_blank(value):
                continue
            found[kind] = str(value).strip()
            if is_number(value) and kind in self.bare_units:
                if name == "LinkSpeed":
                    unit = str(entry.attributes.get("LinkSpeedUnits", ""))
                if not unit and float(found[kind]):
                    self.draft.tally(self.noun, f"{name} has no unit; read as {self.bare_units[kind]}")
                found[kind] += unit or self.bare_units[kind]
        return found

    def _rate(self, given: dict[str, str]) -> float | None:
        if "rate" in given:
            try:
                return parse_rate(given["rate"]) or None
            except ValueError:
                if given["rate"].startswith("-") or _speed_in(given["rate"]) is None:
                    raise
        text = given.get("rate") or given.get("label", "")
        rate = _speed_in(text)
        if rate:
            self.draft.tally("link", f"the speed {text!r:.40} was read as {show_rate(rate)}")
        return rate or None

    def link(self, entry: Entry) -> None:
        given = self.properties(entry)

        def read(kind: str, parse: Callable[[str], Any], default: Any = None) -> Any:
            return parse(given[kind]) if kind in given else default

        delay = read("delay", parse_time)
        if delay is None and (distance := given.get("distance", "")).endswith("km"):
            delay = amount(distance.removesuffix("km")) / FIBRE_KM_PER_S
            self.draft.tally("link", f"no delay; taken from the distance, at {FIBRE_KM_PER_S:,} km/s")
        if (cost := read("cost", amount)) == 0:
            self.draft.tally("link", "a cost of 0; 1 was taken")
        packets, size = read("queue", parse_queue, (Shape.queue_packets, None))
        jitter, loss = read("jitter", parse_time, 0.0), read("loss", parse_fraction, 0.0)
        shape = Shape(jitter_s=jitter, loss=loss, queue_packets=packets, queue_bytes=size)
        self.draft.link(Edge(entry.a, entry.b, self._rate(given), delay, cost, shape))


def add_links(draft: Draft, entries: list[Entry]) -> None:
    interpreter = Interpreter(draft, entries)
    for entry in entries:
        interpreter.link(entry)


def _pair(x: object, y: object) -> Position | None:
    return None if is_blank(x) or is_blank(y) else (number(x, "a coordinate"), number(y, "a coordinate"))


def add_nodes(draft: Draft, nodes: list[tuple[Hashable, Mapping[str, Any], int | None]]) -> None:
    """Add nodes from their keys, attributes and lines. If any has a latitude, the network is on a map."""
    draft.geographic = any(name.lower() in ("latitude", "lat") for _, each, _ in nodes for name in each)
    for key, attributes, draft.line in nodes:
        values = {name.lower(): value for name, value in attributes.items()}

        def first(*names: str, values: dict[str, Any] = values) -> Any:
            return next((values[name] for name in names if values.get(name) is not None), None)

        if draft.geographic:
            position = _pair(first("longitude", "lon", "lng", "long"), first("latitude", "lat"))
            if position and not on_earth(position):
                draft.tally("node", "coordinates that are not on the globe; ignored")
                position = None
        else:
            both = re.findall(r"-?[\d.]+(?:e[-+]?\d+)?", str(first("pos", "position")))
            position = _pair(*both[:2]) if len(both) > 1 else _pair(first("x"), first("y"))
        label = first("label", "name")
        if label in ("None", "", "?"):
            draft.tally("node", "no label; named by id")
            label = None
        draft.node(key, label, position)
