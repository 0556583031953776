"""routebed's own topology file."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from routebed.basics.units import Fraction, Rate, Time, parse_rate, parse_size, split_quantity
from routebed.basics.yaml_reader import Document, Place, Section
from routebed.topologies.disciplines import parse_discipline
from routebed.topologies.draft import Draft, Edge, clean
from routebed.topologies.hosts import MAX_PORT, parse_address, parse_dpid, parse_ip, parse_mac
from routebed.topologies.model import CoDel, Host, Red, Shape, Topology

FORMAT = 3
"""Of the topology file. docs/compatibility.md says what each version added."""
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
        count, unit = split_quantity(limit) or (math.nan, "")
        if count.is_integer() and unit.lower() in ("", "p", "pkt", "pkts", "packet", "packets"):
            packets = int(count)
        elif unit.endswith(("B", "byte", "bytes")):
            size = parse_size(limit)
        else:
            raise ValueError(
                f"{limit!r} is not a queue limit; write it like 50 (packets), 64kB or {UNLIMITED}"
            )
    if not all(limit is None or 0 < limit < 2**31 for limit in (packets, size)):
        raise ValueError("a queue holds at least the frame being sent, and under 2 GB; give such a limit")
    return packets, size


def formats_up_to(newest: int) -> AfterValidator:
    def check(number: int) -> int:
        if not 1 <= number <= newest:
            raise ValueError(f"this routebed reads up to format {newest}, not {number}; upgrade it")
        return number

    return AfterValidator(check)


Name = Annotated[str, AfterValidator(clean)]
PortNumber = Annotated[int, Field(ge=1, le=MAX_PORT)]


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
    discipline: Annotated[Red | CoDel | None, PlainValidator(parse_discipline), PlainSerializer(repr)] = None
    """[How the queue drops](links.md#queue-disciplines): `droptail` (the default), `red` or `codel`"""
    ecn: bool | None = None
    """With `true`, `red` and `codel` mark the packets that are capable, in place of dropping them"""

    def apply(self, shape: Shape) -> Shape:
        """`shape` with the properties that were given."""
        given = {"delay_s": self.delay, "jitter_s": self.jitter, "overhead_bytes": self.overhead}
        given |= {"loss": self.loss, "ecn": self.ecn}
        changes: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
        if self.duplex is not None:
            changes["half_duplex"] = self.duplex == "half"
        if "rate" in self.model_fields_set:
            changes["rate_bps"] = self.rate
        if "discipline" in self.model_fields_set:
            changes["discipline"] = self.discipline
        if self.queue is not None:
            changes["queue_packets"], changes["queue_bytes"] = self.queue
        return replace(shape, **changes)


class RoutedLinkFields(LinkFields):
    cost: Annotated[float, Field(gt=0)] | None = None
    """The length of the link for shortest paths; by default 1"""


class TwoWays(LinkFields):
    forward: LinkFields = LinkFields()
    reverse: LinkFields = LinkFields()

    @model_validator(mode="after")
    def _has_one_duplex(self) -> Self:
        if self.forward.duplex or self.reverse.duplex:
            raise ValueError("`duplex` holds for both directions; move it up, beside `ends`")
        return self


class LinkEntry(TwoWays, RoutedLinkFields):
    ends: tuple[Name, Name]
    """The two nodes"""
    ports: tuple[PortNumber, PortNumber] | None = None
    """The port numbers at those switches; by default the lowest that their hosts leave free"""
    forward: RoutedLinkFields = RoutedLinkFields()
    """Properties and `cost` of the way from the first end to the second only"""
    reverse: RoutedLinkFields = RoutedLinkFields()
    """Properties and `cost` of the way back only"""


class Placed(Section):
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

    def place(self, geographic: bool) -> tuple[float, float] | None:
        if geographic and self.position:
            raise ValueError("`position` cannot be mixed with latitudes; place all nodes in one way")
        if self.longitude is None or self.latitude is None:
            return self.position
        return self.longitude, self.latitude


class NodeEntry(Placed):
    name: Name
    """Any text, different for each node"""
    dpid: Annotated[int | None, PlainValidator(parse_dpid)] = None
    """The datapath id, in hexadecimal as in Mininet; by default i for the i-th node"""


class HostEntry(TwoWays, Placed):
    name: Name
    """Any text that no node or other host has"""
    switch: Name
    """The node that its link leads to. `forward` is the way there"""
    address: Annotated[str, PlainValidator(parse_address)] = ""
    """Like `10.1.0.5/24`, different for each host; by default 10.0.0.i/8 for the i-th"""
    mac: Annotated[str, PlainValidator(parse_mac)] = ""
    """Like `00:00:00:00:00:05`; by default i"""
    gateway: Annotated[str | None, PlainValidator(parse_ip)] = None
    """The address of its default route, which only a Ryu app needs"""
    port: PortNumber | None = None
    """Its port at the switch; by default the lowest that is free"""
    own_port: Annotated[int, Field(ge=0, le=MAX_PORT)] = 0
    """The number of its own interface, as in `h1-eth0`"""


class DemandEntry(Section):
    source: Name = Field(alias="from")
    """The host that sends or, in a file without hosts, its node"""
    destination: Name = Field(alias="to")
    """The one that receives"""
    rate: Rate
    """Payload bits a second"""


def _short_for(key: str) -> BeforeValidator:
    return BeforeValidator(lambda value: value if isinstance(value, dict) else {key: value})


def _host_from_pair(value: object) -> object:
    return {"name": value[0], "switch": value[1]} if isinstance(value, list) and len(value) == 2 else value


class TopologyFile(Section):
    format: Annotated[int, formats_up_to(FORMAT)] = 1
    """The [version](compatibility.md) of this format"""
    name: Name | None = None
    """The network's name; by default the file's"""
    description: str = ""
    """Free text"""
    defaults: RoutedLinkFields = RoutedLinkFields()
    """Link properties, and `cost`, for the links that do not give their own"""
    nodes: list[Annotated[NodeEntry, _short_for("name")]]
    """The switches: names, or node entries"""
    hosts: list[Annotated[HostEntry, BeforeValidator(_host_from_pair)]] = Field([])
    """Pairs like `[h1, s1]`, or host entries. Without any, the i-th node is switch `s<i>` with host `h<i>`"""
    links: list[Annotated[LinkEntry, _short_for("ends")]] = Field([])
    """Pairs like `[a, b]`, or link entries. Two nodes may have several links"""
    demands: list[DemandEntry] = Field([])
    """Demand entries: the traffic that `routebed compare` and `pairs: demands` offer"""


def _edge(a: str, b: str, layers: list[RoutedLinkFields]) -> Edge:
    shape, cost = Shape(), 1.0
    for layer in layers:
        shape, cost = layer.apply(shape), layer.cost or cost
    timed = any(layer.delay is not None for layer in layers)
    return Edge(a, b, shape.rate_bps, shape.delay_s if timed else None, cost, shape)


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
            draft.node(node.name, position=node.place(draft.geographic), dpid=node.dpid)
    for number, host in enumerate(file.hosts):
        both = host.apply(file.defaults.apply(Shape()))
        ways = host.forward.apply(both), host.reverse.apply(both)
        with at("hosts", number):
            rest = *ways, host.port, host.own_port, host.gateway, host.place(draft.geographic)
            draft.host(Host(host.name, draft.switch(host.switch), host.address, host.mac, *rest))
    for number, link in enumerate(file.links):
        a, b = link.ends
        back = _edge(b, a, [file.defaults, link, link.reverse])
        edge = _edge(a, b, [file.defaults, link, link.forward])
        with at("links", number):
            draft.link(replace(edge, back=back, ports=link.ports))
    for number, demand in enumerate(file.demands):
        with at("demands", number):
            draft.demand(demand.source, demand.destination, demand.rate)
    return draft.finish(file.name or name, document.where(place))
