"""routebed's own topology file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from routebed.basics.units import Fraction, Rate, Time, parse_rate, parse_size
from routebed.basics.yaml_reader import Document, Place, Section
from routebed.topologies.draft import Draft, Edge, clean
from routebed.topologies.model import Node, Shape, Topology

FORMAT = 1
UNLIMITED = "unlimited"


def _link_rate(value: object) -> float | None:
    if value == UNLIMITED:
        return None
    if rate := parse_rate(value):
        return rate
    raise ValueError(f"a rate of 0 would carry nothing; give a higher one, or write {UNLIMITED}")


def parse_queue(value: object) -> tuple[int | None, int | None]:
    """The limits in packets and in bytes."""
    packets = size = None
    for limit in [] if value == UNLIMITED else value if isinstance(value, list) else [value]:
        text = str(limit).strip()
        if match := re.fullmatch(r"(\d{1,9})(?:\.0*)?\s*(?:p|pkts?|packets?)?", text):
            packets = int(match[1])
        elif text.endswith(("B", "byte", "bytes")):
            size = parse_size(text)
        else:
            raise ValueError(
                f"{limit!r} is not a queue limit; write it like 50 (packets), 64kB or {UNLIMITED}"
            )
    if not all(limit is None or 0 < limit < 2**31 for limit in (packets, size)):
        raise ValueError("a queue holds at least the frame being sent, and under 2 GB; give such a limit")
    return packets, size


def _known_format(number: int) -> int:
    if number != FORMAT:
        raise ValueError(f"this routebed reads format {FORMAT}, not {number}; upgrade it")
    return number


Name = Annotated[str, AfterValidator(clean)]
Format = Annotated[int, AfterValidator(_known_format)]


class LinkFields(Section):
    """Properties of a link. Those that are left out stay as they were."""

    rate: Annotated[float | None, PlainValidator(_link_rate)] = None
    """Bits a second, like `10Mbps`; by default `unlimited`"""
    delay: Time | None = None
    """One-way delay, like `5ms`. By default it follows from latitudes and longitudes, or else is 0"""
    jitter: Time | None = None
    """Each frame's delay varies by up to this much either way, without reordering; by default 0"""
    loss: Fraction | None = None
    """Random loss, like `1%`; by default none"""
    queue: Annotated[tuple[int | None, int | None] | None, PlainValidator(parse_queue)] = None
    """Packets (`50`), bytes (`64kB`), both (`[50, 64kB]`) or `unlimited`; by default 100 packets"""
    overhead: Annotated[int, Field(ge=-42, le=65_535)] | None = None
    """Bytes charged to a frame beyond its Ethernet length; by default 0. -42 charges UDP payload alone"""
    duplex: Literal["full", "half"] | None = None
    """With `half` the two directions take turns; by default `full`. It holds both ways, for a whole run"""

    def apply(self, shape: Shape) -> Shape:
        """`shape` with the properties that were given."""
        given = {"delay_s": self.delay, "jitter_s": self.jitter, "loss": self.loss}
        changes: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
        if self.overhead is not None:
            changes["overhead_bytes"] = self.overhead
        if self.duplex is not None:
            changes["half_duplex"] = self.duplex == "half"
        if "rate" in self.model_fields_set:
            changes["rate_bps"] = self.rate
        if self.queue is not None:
            changes["queue_packets"], changes["queue_bytes"] = self.queue
        return replace(shape, **changes)


class Defaults(LinkFields):
    cost: Annotated[float, Field(gt=0)] | None = None
    """The length of the link for shortest paths, the same both ways; by default 1"""


class LinkEntry(Defaults):
    ends: tuple[Name, Name]
    """The two nodes"""
    forward: LinkFields = LinkFields()
    """Properties of the way from the first end to the second only"""
    reverse: LinkFields = LinkFields()
    """Properties of the way back only"""

    @model_validator(mode="after")
    def _has_one_duplex(self) -> Self:
        if self.forward.duplex or self.reverse.duplex:
            raise ValueError("`duplex` holds for both directions; move it up, beside `ends`")
        return self


class NodeEntry(Section):
    name: Name
    """Any text, different for each node"""
    position: tuple[float, float] | None = None
    """`[x, y]` in a drawing, with y upwards"""
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Degrees north, in place of `position`"""
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    """Degrees east"""

    @model_validator(mode="after")
    def _has_both_or_neither(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("half a place is given; give both `latitude` and `longitude`")
        return self


class DemandEntry(Section):
    source: Name = Field(alias="from")
    """The node that sends"""
    destination: Name = Field(alias="to")
    """The node that receives"""
    rate: Rate
    """Payload bits a second"""


def _short_for(key: str) -> BeforeValidator:
    return BeforeValidator(lambda value: value if isinstance(value, dict) else {key: value})


class TopologyFile(Section):
    format: Format = FORMAT
    """The version of this format: 1"""
    name: Name | None = None
    """The network's name; by default the file's"""
    description: str = ""
    """Free text"""
    defaults: Defaults = Defaults()
    """Link properties, and `cost`, for the links that do not give their own"""
    nodes: list[Annotated[NodeEntry, _short_for("name")]]
    """Names, or node entries. The i-th node is switch `s<i>`, with host `h<i>`"""
    links: list[Annotated[LinkEntry, _short_for("ends")]] = Field([])
    """Pairs like `[a, b]`, or link entries. Two nodes may have several links"""
    demands: list[DemandEntry] = Field([])
    """Demand entries: the traffic that `routebed compare` and `pairs: demands` offer"""


def _edge(a: str, b: str, layers: list[LinkFields]) -> Edge:
    shape = Shape()
    for layer in layers:
        shape = layer.apply(shape)
    timed = any(layer.delay is not None for layer in layers)
    return Edge(a, b, shape.rate_bps, shape.delay_s if timed else None, shape=shape)


def topology_from(document: Document, data: Any, place: Place = (), name: str = "network") -> Topology:
    """The network in `data`: the contents of a topology file, standing at `place` in `document`."""

    @contextmanager
    def at(*inner: str | int) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise document.error((*place, *inner), str(error)) from None

    if isinstance(data, dict):
        # The keys of a later format would otherwise be reported as misspelt.
        document.validate(TopologyFile, {"format": data.get("format", FORMAT), "nodes": []}, place)
        data = {key: value for key, value in data.items() if value is not None}
    file = document.validate(TopologyFile, data, place)
    draft = Draft(geographic=any(node.latitude is not None for node in file.nodes), emulator=True)
    for number, node in enumerate(file.nodes):
        with at("nodes", number):
            if draft.geographic and node.position:
                raise ValueError("`position` cannot be mixed with latitudes; place all nodes in one way")
            mapped = (
                None if node.longitude is None or node.latitude is None else (node.longitude, node.latitude)
            )
            draft.node(node.name, position=node.position or mapped)
    for number, link in enumerate(file.links):
        a, b = link.ends
        back = _edge(b, a, [file.defaults, link, link.reverse])
        edge = _edge(a, b, [file.defaults, link, link.forward])
        with at("links", number):
            draft.link(replace(edge, cost=link.cost or file.defaults.cost, back=back))
    for number, demand in enumerate(file.demands):
        with at("demands", number):
            draft.demand(demand.source, demand.destination, demand.rate)
    return draft.finish(file.name or name, document.where(place))


def _quantity(value: float, units: dict[str, float]) -> str:
    """`value` in the largest of `units`, which rise, that leaves it at least 1."""
    unit = [name for index, name in enumerate(units) if not index or value >= units[name]][-1]
    return f"{value / units[unit]:.12g}{unit}"


def _rate_text(rate_bps: float) -> str:
    return _quantity(rate_bps, {"bps": 1, "kbps": 1e3, "Mbps": 1e6, "Gbps": 1e9})


def shape_data(shape: Shape) -> dict[str, Any]:
    limits = [each for each in (shape.queue_packets, shape.queue_bytes and f"{shape.queue_bytes}B") if each]
    return {
        "rate": _rate_text(shape.rate_bps) if shape.rate_bps else UNLIMITED,
        "delay": _quantity(shape.delay_s, {"ms": 1e-3}),
        "jitter": _quantity(shape.jitter_s, {"ms": 1e-3}),
        "loss": _quantity(shape.loss, {"%": 0.01}),
        "queue": limits[0] if len(limits) == 1 else limits or UNLIMITED,
        "overhead": shape.overhead_bytes,
    } | ({"duplex": "half"} if shape.half_duplex else {})


def _node_data(node: Node, geographic: bool) -> dict[str, Any]:
    if node.position and geographic:
        return {"name": node.name, "latitude": node.position[1], "longitude": node.position[0]}
    return {"name": node.name} | ({"position": list(node.position)} if node.position else {})


def topology_data(topology: Topology) -> dict[str, Any]:
    """The contents of a topology file for this network, with every assumption written out."""
    names = [node.name for node in topology.nodes]
    links = []
    for link in topology.links:
        forward = shape_data(link.forward)
        reverse = {key: value for key, value in shape_data(link.reverse).items() if value != forward[key]}
        entry = {"ends": [names[link.a], names[link.b]], **forward, "cost": link.cost}
        links.append(entry | ({"reverse": reverse} if reverse else {}))
    return {
        "format": FORMAT,
        "name": topology.name,
        "nodes": [_node_data(node, topology.geographic) for node in topology.nodes],
        "links": links,
        "demands": [
            {"from": names[each.source], "to": names[each.destination], "rate": _rate_text(each.rate_bps)}
            for each in topology.demands
        ],
    }
