"""Links and demands from their attributes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

from routebed.basics.units import show_rate
from routebed.topologies.draft import FIBRE_KM_PER_S, Draft, Edge
from routebed.topologies.file import parse_queue
from routebed.topologies.importers.attributes.names import meaning, unit_owner
from routebed.topologies.importers.attributes.remarks import StatedUnits
from routebed.topologies.importers.attributes.units import DIMENSIONS, dimension_of, unit_size
from routebed.topologies.importers.attributes.values import amount, is_blank, is_number, speed_in, split_unit
from routebed.topologies.model import Shape

LINK_PROPERTIES = ("rate", "delay", "distance", "jitter", "loss", "queue", "cost")
DEMAND_PROPERTIES = ("demand", "rate")
_BARE_UNITS = {"delay": "ms", "jitter": "ms", "loss": "%", "distance": "km"}
_BOOKKEEPING = re.compile(r"source|target|id|(networkx_)?key|label|Link(Label|Speed)")
"""Attributes that identify a link, or repeat what another says. No note names them."""


@dataclass(frozen=True)
class Entry:
    """A link, or a demand, with its attributes as the file has them."""

    a: Hashable
    b: Hashable
    attributes: Mapping[str, Any]
    line: int | None = None


class _Value(NamedTuple):
    name: str
    text: str
    unit: str
    """From the attribute's name or its companion, if either has one."""


class _Interpreter:
    """Reads the properties of a file's entries, and notes which unit each bare number was given."""

    def __init__(self, draft: Draft, entries: list[Entry], noun: str, wanted: tuple[str, ...]) -> None:
        self.draft, self.entries, self.noun, self.wanted = draft, entries, noun, wanted
        self.stated_unit = cache(lambda kind: self._stated.of(kind))

    @cached_property
    def _stated(self) -> StatedUnits:
        return StatedUnits(self.draft.remarks)

    @cached_property
    def _bare_rate_unit(self) -> str:
        """Mbit/s, as in Mininet, unless that would make some rate a terabit a second."""
        bare = [(kind, "") for kind in self.wanted if DIMENSIONS.get(kind) == "rate"]
        rates = (
            float(str(value))
            for entry in self.entries
            for name, value in entry.attributes.items()
            if meaning(name) in bare and is_number(value)
        )
        return "bit/s" if max(rates, default=0) >= 1e6 else "Mbit/s"

    def values(self, entry: Entry) -> dict[str, _Value]:
        """The entry's attribute for each property. Those that are of no use are noted."""
        self.draft.line = entry.line
        given = {name: str(value).strip() for name, value in entry.attributes.items() if not is_blank(value)}
        units = {name: owner for name in given if (owner := unit_owner(name)) is not None}
        companions = {owner: given[name] for name, owner in units.items()}
        found: dict[str, _Value] = {}
        for name in sorted(given, key=lambda name: name != "LinkSpeedRaw"):
            kind, unit = meaning(name)
            if kind in (*self.wanted, "label") and kind not in found:
                found[kind] = _Value(name, given[name], unit or _companion(kind, companions))
            elif not (_BOOKKEEPING.fullmatch(name) or name in units):
                self.draft.ignore(f"{self.noun} attribute", name)
        return found

    def size(self, kind: str, value: _Value) -> float:
        """The value in bit/s, seconds, km or parts of 1."""
        text = unicodedata.normalize("NFKC", value.text).replace("\N{MINUS SIGN}", "-")
        if not (parts := split_unit(text)):
            raise ValueError(f"{value.text!r:.60} is not a {kind}; write a number, with or without its unit")
        figure, unit = amount(parts[0]), parts[1] or value.unit
        if not figure:
            return 0.0
        if not unit and (unit := self.stated_unit(kind) or ""):
            self.draft.tally(self.noun, f"{value.name} was read in {unit}, as the file says elsewhere")
        elif not unit and kind == "demand" and self.draft.bare_unit:
            return self.draft.bare_unit.convert(figure)
        elif not unit:
            unit = _BARE_UNITS.get(kind) or self._bare_rate_unit
            self.draft.tally(self.noun, f"{value.name} has no unit; read as {unit}")
        return figure * unit_size(kind, unit)

    def _rate(self, given: dict[str, _Value]) -> float | None:
        if value := given.get("rate"):
            try:
                return self.size("rate", value) or None
            except ValueError:
                if value.text.startswith("-") or speed_in(value.text) is None:
                    raise
        value = value or given.get("label")
        if value and (rate := speed_in(value.text)):
            self.draft.tally("link", f"the speed {value.text!r:.40} was read as {show_rate(rate)}")
            return rate
        return None

    def edge(self, entry: Entry) -> Edge:
        given = self.values(entry)

        def size(kind: str) -> float | None:
            return self.size(kind, given[kind]) if kind in given else None

        delay_s = size("delay")
        if delay_s is None and (km := size("distance")) is not None:
            delay_s = km / FIBRE_KM_PER_S
            self.draft.tally("link", f"no delay; taken from the distance, at {FIBRE_KM_PER_S:,} km/s")
        if (cost := amount(given["cost"].text) if "cost" in given else None) == 0:
            self.draft.tally("link", "a cost of 0; 1 was taken")
        if (loss := size("loss") or 0.0) > 1:
            raise ValueError(f"a loss of {loss:.0%} is more than the whole; give up to 100%")
        packets, size_bytes = _queue(given["queue"]) if "queue" in given else (Shape.queue_packets, None)
        shape = Shape(
            jitter_s=size("jitter") or 0.0, loss=loss, queue_packets=packets, queue_bytes=size_bytes
        )
        return Edge(entry.a, entry.b, self._rate(given), delay_s, cost, shape)


def _companion(kind: str, companions: Mapping[str, str]) -> str:
    """The unit that an attribute beside the value gives. A lone `unit` is the rate's, unless it cannot be."""
    lone = companions.get("", "")
    dimension = dimension_of(lone) if dimension_of(lone) in ("time", "length", "share") else "rate"
    dimension = "rate" if lone == "M" else dimension  # Mega, not metres
    return companions.get(kind, lone if dimension == DIMENSIONS.get(kind) else "")


def _queue(value: _Value) -> tuple[int | None, int | None]:
    return parse_queue(f"{value.text} {value.unit}" if is_number(value.text) else value.text)


def read_edges(draft: Draft, entries: list[Entry], noun: str = "link") -> list[Edge]:
    """The entries' links, which are noted in the draft but not added to it."""
    return list(map(_Interpreter(draft, entries, noun, LINK_PROPERTIES).edge, entries))


def read_sizes(
    draft: Draft, entries: list[Entry], noun: str, wanted: tuple[str, ...]
) -> list[dict[str, float]]:
    """Those of the `wanted` properties that each entry has, in bit/s, seconds or parts of 1."""
    interpreter = _Interpreter(draft, entries, noun, wanted)
    given = (interpreter.values(entry) for entry in entries)
    return [{kind: interpreter.size(kind, each[kind]) for kind in wanted if kind in each} for each in given]


def add_links(draft: Draft, entries: list[Entry]) -> None:
    interpreter = _Interpreter(draft, entries, "link", LINK_PROPERTIES)
    for entry in entries:
        draft.link(interpreter.edge(entry))


def add_edge_list(draft: Draft, entries: list[Entry]) -> None:
    """For formats in which a link declares its ends."""
    for entry in entries:
        draft.line = entry.line
        draft.mention(entry.a, entry.b)
    add_links(draft, entries)


def add_demands(draft: Draft, entries: list[Entry]) -> None:
    interpreter = _Interpreter(draft, entries, "demand", DEMAND_PROPERTIES)
    for entry in entries:
        given = interpreter.values(entry)
        if value := given.get("demand") or given.get("rate"):
            draft.demand(draft.respell(entry.a), draft.respell(entry.b), interpreter.size("demand", value))
        else:
            draft.tally("demand", "no rate; skipped")
