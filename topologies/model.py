"""The network as plain frozen data.

Nodes and links are named by their index. Link i has two channels, one for each direction: 2i from `a`
to `b`, and 2i + 1 back. An algorithm sees port 1 facing the hosts, and links from port 2 on, whatever
numbers the real switch has. The hosts' access links are numbered after the links between switches.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from ipaddress import IPv4Address
from itertools import count
from typing import TYPE_CHECKING, Literal

from routebed.basics.errors import InputError
from routebed.basics.text import suggest_nearest

if TYPE_CHECKING:
    import networkx as nx

HOST_PORT = 1
FIRST_ADDRESS = IPv4Address("10.0.0.1")


@dataclass(frozen=True)
class Red:
    """Random early detection, with Floyd's defaults.

    As the mean queue grows from `min_packets` to `max_packets`, the chance of a drop rises to `probability`.
    Beyond that every packet is dropped. `weight` is each new length's part in the mean.
    """

    min_packets: float = 5
    max_packets: float = 15
    probability: float = 0.1
    weight: float = 0.002
    name: Literal["red"] = "red"


@dataclass(frozen=True)
class CoDel:
    """Drops ever faster, once packets have waited longer than `target_s` for a whole `interval_s`."""

    target_s: float = 0.005
    interval_s: float = 0.1
    name: Literal["codel"] = "codel"


@dataclass(frozen=True)
class Shape:
    """One direction of a link: a queue, a transmitter, then a delay line.

    The queue limits count the frame being sent, but not frames in flight. `None` is no limit.
    A frame is charged its Ethernet length plus `overhead_bytes`; -42 charges the UDP payload alone.
    Jitter adds a uniform draw within +-`jitter_s` and never reorders.
    If both directions of a link are `half_duplex`, only one sends at a time.
    A full queue drops what comes, and a `discipline` drops sooner. With `ecn` the discipline marks
    ECN-capable packets instead.
    """

    rate_bps: float | None = None
    delay_s: float = 0.0
    jitter_s: float = 0.0
    loss: float = 0.0
    queue_packets: int | None = 100
    queue_bytes: int | None = None
    overhead_bytes: int = 0
    half_duplex: bool = False
    discipline: Red | CoDel | None = None
    ecn: bool = False

    def longest_crossing_s(self) -> float:
        """The longest that a frame can take, behind a full queue. No limit counts as 10,000 frames."""
        frame_bytes = 1514 + max(self.overhead_bytes, 0)
        queue_bytes = self.queue_bytes or (self.queue_packets or 10_000) * frame_bytes
        queue_bytes *= 1 + self.half_duplex  # the queue of the other direction may be as full
        return self.delay_s + self.jitter_s + (8 * queue_bytes / self.rate_bps if self.rate_bps else 0)


UNSHAPED = Shape(queue_packets=None)


def show_mac(number: int) -> str:
    return number.to_bytes(6).hex(":")


@dataclass(frozen=True)
class Node:
    """A switch. `position` is (x, y), or (longitude, latitude) on a geographic map."""

    name: str
    position: tuple[float, float] | None = None
    dpid: int | None = None


@dataclass(frozen=True)
class Host:
    """A host with its access link, whose `forward` runs to the node `switch`.

    `port` is the real port at the switch, if it matters, and `own_port` the number of the host's interface.
    """

    name: str
    switch: int
    address: str
    """Like `10.0.0.1/8`."""
    mac: str
    forward: Shape = UNSHAPED
    reverse: Shape = UNSHAPED
    port: int | None = None
    own_port: int = 0
    gateway: str | None = None
    position: tuple[float, float] | None = None

    @property
    def ip(self) -> str:
        return self.address.partition("/")[0]


@dataclass(frozen=True)
class Link:
    """A two-way link between two different nodes. `forward` runs from `a` to `b`.

    `ports` are the real port numbers at `a` and `b`, if they matter. The way back has the `cost` too, unless
    there is a `reverse_cost`.
    """

    a: int
    b: int
    forward: Shape = Shape()
    reverse: Shape = Shape()
    cost: float = 1.0
    ports: tuple[int, int] | None = None
    reverse_cost: float | None = None


@dataclass(frozen=True)
class Demand:
    """Traffic that one host offers to another. Each is named by its index in `Topology.flattened`."""

    source: int
    destination: int
    rate_bps: float


@dataclass(frozen=True)
class Port:
    """A link as seen from `node`. `channel` and `shape` are the outgoing direction's."""

    node: int
    number: int
    neighbour: int
    neighbour_port: int
    channel: int
    shape: Shape
    cost: float

    @property
    def link(self) -> int:
        return self.channel // 2


@dataclass(frozen=True)
class Topology:
    """A network. The names of nodes and hosts are unique; `notes` holds what was assumed while reading it.

    Without `hosts`, each node has one on an unshaped link, and the node's name and index stand for it too.
    Unless `ordered`, its file has no list of nodes, and they stand as its links happen to mention them.
    """

    name: str
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    demands: tuple[Demand, ...] = ()
    geographic: bool = False
    notes: tuple[str, ...] = ()
    ordered: bool = field(default=True, compare=False)
    hosts: tuple[Host, ...] = ()

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Every node looks its network up in caches. Numbers alone hash alike in every process."""
        links = [(link.a, link.b, link.forward.rate_bps or 0, link.forward.delay_s) for link in self.links]
        return hash((len(self.nodes), *links))

    @cached_property
    def channels(self) -> tuple[Port, ...]:
        """The sending port of every channel, by channel number."""
        last = [HOST_PORT] * len(self.nodes)
        found: list[Port] = []
        for link in self.links:
            a, b, back = link.a, link.b, link.reverse_cost or link.cost
            last[a] += 1
            last[b] += 1
            found.append(Port(a, last[a], b, last[b], len(found), link.forward, link.cost))
            found.append(Port(b, last[b], a, last[a], len(found), link.reverse, back))
        return tuple(found)

    @cached_property
    def ports(self) -> tuple[dict[int, Port], ...]:
        """For each node, its link ports by number."""
        found: tuple[dict[int, Port], ...] = tuple({} for _ in self.nodes)
        for port in self.channels:
            found[port.node][port.number] = port
        return found

    @cached_property
    def all_hosts(self) -> tuple[Host, ...]:
        """`hosts`, or else the one that each node has."""
        return self.hosts or tuple(
            Host(f"h{node + 1}", node, f"{FIRST_ADDRESS + node}/8", show_mac(node + 1))
            for node in range(len(self.nodes))
        )

    @cached_property
    def flattened(self) -> Topology:
        """The network as results show it: `hosts` follow the nodes as nodes, and their links the links."""
        nodes = [replace(node, dpid=None) for node in self.nodes]
        links = [replace(link, ports=None) for link in self.links]
        for index, host in enumerate(self.hosts, len(self.nodes)):
            nodes.append(Node(host.name, host.position))
            links.append(Link(index, host.switch, host.forward, host.reverse))
        return replace(self, nodes=tuple(nodes), links=tuple(links), hosts=())

    @property
    def first_host(self) -> int:
        """The index in `flattened` of the first of `all_hosts`."""
        return len(self.nodes) if self.hosts else 0

    def host_at(self, index: int) -> Host:
        """The host with that index in `flattened`."""
        return self.all_hosts[index - self.first_host]

    def host_index(self, name: str) -> int:
        """The index in `flattened` of the host called `name`, or of the only host on that switch."""
        if (index := self.flattened.index(name)) >= self.first_host:
            return index
        own = [at for at, host in enumerate(self.hosts, self.first_host) if host.switch == index]
        if len(own) != 1:
            example = self.host_at(own[0] if own else self.first_host).name
            raise InputError(f"{name} is a switch with {len(own)} hosts; name a host, like {example}")
        return own[0]

    @property
    def between_switches(self) -> tuple[Demand, ...]:
        """The demands, each with the indexes of its hosts' switches."""
        return tuple(
            Demand(self.host_at(each.source).switch, self.host_at(each.destination).switch, each.rate_bps)
            for each in self.demands
        )

    def with_shapes(self, shapes: Sequence[Shape]) -> Topology:
        """The network with a new shape for each channel of `flattened`."""
        left = iter(shapes)
        links = tuple(replace(link, forward=next(left), reverse=next(left)) for link in self.links)
        hosts = tuple(replace(host, forward=next(left), reverse=next(left)) for host in self.hosts)
        return replace(self, links=links, hosts=hosts)

    def with_costs(self, costs: Sequence[float]) -> Topology:
        """The network with a new cost for each channel. Hosts' links have none, so theirs are not used."""
        links = tuple(
            replace(link, cost=there, reverse_cost=None if back == there else back)
            for link, there, back in zip(self.links, costs[::2], costs[1::2], strict=False)
        )
        return replace(self, links=links)

    @cached_property
    def real_ports(self) -> tuple[int, ...]:
        """The real number of the port that each channel leaves by, those of `all_hosts` included.

        Where none is given a switch takes its lowest free one, for its hosts first.
        """
        asked: list[tuple[int | None, int | None]] = []
        for link in self.links:
            asked += zip((link.a, link.b), link.ports or (None, None), strict=True)
        for host in self.all_hosts:
            asked += [(None, host.own_port), (host.switch, host.port)]
        taken, found = set(asked), [port or 0 for _, port in asked]
        numbers = [count(1) for _ in self.nodes]
        for channel in [*range(len(self.channels), len(asked)), *range(len(self.channels))]:
            node, port = asked[channel]
            if port is None and node is not None:
                found[channel] = next(each for each in numbers[node] if (node, each) not in taken)
        return tuple(found)

    @cached_property
    def _indexes(self) -> dict[str, int]:
        return {node.name: index for index, node in enumerate(self.nodes)}

    def index(self, name: str) -> int:
        """The index of the node called `name`."""
        if name in self._indexes:
            return self._indexes[name]
        remedy = suggest_nearest(name, [*self._indexes], "`routebed topology show` lists its nodes")
        raise InputError(f"{self.name} has no node {name!r}; {remedy}")

    def graph(self) -> nx.MultiGraph:
        """A new networkx graph on node indexes. Edge keys are link indexes, and `cost` is the forward one."""
        import networkx as nx

        graph = nx.MultiGraph()
        graph.add_nodes_from(range(len(self.nodes)))
        for key, link in enumerate(self.links):
            graph.add_edge(link.a, link.b, key=key, cost=link.cost)
        return graph
