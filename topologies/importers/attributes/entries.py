"""Links and demands from their attributes."""

import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from routebed.basics.units import amount, is_number, show_rate
from routebed.topologies.draft import FIBRE_KM_PER_S, Draft, Edge
from routebed.topologies.file import parse_queue
from routebed.topologies.importers.attributes.names import DIMENSIONS, implied_property, meaning, unit_owner
from routebed.topologies.importers.attributes.units import measure
from routebed.topologies.importers.attributes.values import is_blank, speed_in
from routebed.topologies.model import Shape

LINK_PROPERTIES = ("rate", "delay", "distance", "jitter", "loss", "queue", "cost")
DEMAND_PROPERTIES = ("demand", "rate")
_BOOKKEEPING = re.compile(r"source|target|id|(networkx_)?key|label|Link(Label|Speed)")
"""Attributes that identify a link, or repeat what another says. No note names them."""


class Entry(NamedTuple):
    """A link, or a demand, with its attributes as the file has them."""

    a: Hashable
    b: Hashable
    attributes: Mapping[str, Any]
    line: int | None = None


class _Value(NamedTuple):
    text: str
    noun: str
    name: str
    unit: str
    """From the attribute's name or its companion, if either has one."""


def _values(draft: Draft, entry: Entry, noun: str, wanted: tuple[str, ...]) -> dict[str, _Value]:
    """The entry's attribute for each property. Those that are of no use are noted."""
    draft.line = entry.line
    given = {name: str(value).strip() for name, value in entry.attributes.items() if not is_blank(value)}
    owners = {name: owner for name in given if (owner := unit_owner(name)) is not None}
    companions = {owner: given[name] for name, owner in owners.items()}
    if lone := companions.get(""):  # A lone `unit` is the rate's, unless it cannot be.
        owner = "distance" if lone == "m" else implied_property(lone)
        owner = owner if owner in LINK_PROPERTIES else "rate"
        companions = {kind: lone for kind in DIMENSIONS if DIMENSIONS[kind] == DIMENSIONS[owner]} | companions
    found: dict[str, _Value] = {}
    for name in sorted(given, key=lambda name: name != "LinkSpeedRaw"):
        kind, unit = meaning(name)
        if kind in (*wanted, "label") and kind not in found:
            found[kind] = _Value(given[name], noun, name, unit or companions.get(kind, ""))
        elif not (_BOOKKEEPING.fullmatch(name) or name in owners):
            draft.ignore(f"{noun} attribute", name)
    return found


def _rate(draft: Draft, given: dict[str, _Value]) -> float | None:
    words = given.get("rate") or given.get("label")
    speed = speed_in(words.text) if words and not words.text.startswith("-") else None
    if "rate" in given:
        try:
            return measure(draft, "rate", *given["rate"])
        except ValueError:
            if speed is None:
                raise
    if words and speed:
        draft.tally("link", f"the speed {words.text!r:.40} was read as {show_rate(speed)}")
    return speed or None


def read_edge(draft: Draft, entry: Entry, noun: str = "link") -> Edge:
    """The entry's link, which is noted in the draft but not added to it."""
    given = _values(draft, entry, noun, LINK_PROPERTIES)
    size = {kind: measure(draft, kind, *given[kind]) for kind in ("delay", "jitter", "loss") if kind in given}
    if (delay_s := size.get("delay")) is None and "distance" in given:
        delay_s = measure(draft, "distance", *given["distance"]) / FIBRE_KM_PER_S
        draft.tally("link", f"no delay; taken from the distance, at {FIBRE_KM_PER_S:,} km/s")
    limits = Shape.queue_packets, Shape.queue_bytes
    if queue := given.get("queue"):
        limits = parse_queue(f"{queue.text} {queue.unit}" if is_number(queue.text) else queue.text)
    cost = amount(given["cost"].text) if "cost" in given else None
    shape = Shape(None, 0.0, size.get("jitter", 0.0), size.get("loss", 0.0), *limits)
    return Edge(entry.a, entry.b, _rate(draft, given), delay_s, cost, shape)


def add_links(draft: Draft, entries: list[Entry], declares_ends: bool = False) -> None:
    """With `declares_ends`, an end that is no node yet becomes one."""
    for entry in entries:
        edge = read_edge(draft, entry)
        if declares_ends:
            edge.a, edge.b = draft.mention(edge.a), draft.mention(edge.b)
        draft.link(edge)


def demand_bps(draft: Draft, text: str, noun: str = "demand", name: str = "", unit: str = "") -> float:
    if is_blank(text):
        draft.tally(noun, "no rate; 0 was taken")
        return 0.0
    return measure(draft, "demand", text, noun, name, unit)


def add_demands(draft: Draft, entries: list[Entry]) -> None:
    for entry in entries:
        given = _values(draft, entry, "demand", DEMAND_PROPERTIES)
        draft.demand(entry.a, entry.b, demand_bps(draft, *(given.get("demand") or given.get("rate") or [""])))
