"""The network as plain frozen data.

Nodes and links are named by their index. Link i has two channels, one for each direction: 2i from `a`
to `b`, and 2i + 1 back. Port numbers are the switch's own: 1 faces the host, and links follow from 2.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from typing import TYPE_CHECKING

from routebed.basics.errors import InputError

if TYPE_CHECKING:
    import networkx as nx

HOST_PORT = 1


@dataclass(frozen=True)
class Shape:
    """One direction of a link: a drop-tail queue, a transmitter, then a delay line.

    The queue limits count the frame being sent, but not frames in flight. `None` is no limit.
    A frame is charged its Ethernet length plus `overhead_bytes`; -42 charges the UDP payload alone.
    Jitter adds a uniform draw within +-`jitter_s` and never reorders.
    If both directions of a link are `half_duplex`, only one sends at a time.
    """

    rate_bps: float | None = None
    delay_s: float = 0.0
    jitter_s: float = 0.0
    loss: float = 0.0
    queue_packets: int | None = 100
    queue_bytes: int | None = None
    overhead_bytes: int = 0
    half_duplex: bool = False

    def longest_crossing_s(self) -> float:
        """The longest that a frame can take, behind a full queue. No limit counts as 10,000 frames."""
        frame_bytes = 1514 + max(self.overhead_bytes, 0)
        queue_bytes = self.queue_bytes or (self.queue_packets or 10_000) * frame_bytes
        queue_bytes *= 1 + self.half_duplex  # the queue of the other direction may be as full
        return self.delay_s + self.jitter_s + (8 * queue_bytes / self.rate_bps if self.rate_bps else 0)


@dataclass(frozen=True)
class Node:
    """A switch with one host. `position` is (x, y), or (longitude, latitude) on a geographic map."""

    name: str
    position: tuple[float, float] | None = None


@dataclass(frozen=True)
class Link:
    """A two-way link between two different nodes. `forward` runs from `a` to `b`."""

    a: int
    b: int
    forward: Shape = Shape()
    reverse: Shape = Shape()
    cost: float = 1.0


@dataclass(frozen=True)
class Demand:
    """Traffic that one node offers to another."""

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
    """A network. Node names are unique; `notes` holds what was assumed while reading it.

    Unless `ordered`, its file has no list of nodes, and they stand as its links happen to mention them.
    """

    name: str
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    demands: tuple[Demand, ...] = ()
    geographic: bool = False
    notes: tuple[str, ...] = ()
    ordered: bool = field(default=True, compare=False)

    @cached_property
    def channels(self) -> tuple[Port, ...]:
        """The sending port of every channel, by channel number."""
        last = [HOST_PORT] * len(self.nodes)
        found: list[Port] = []
        for link in self.links:
            a, b = link.a, link.b
            last[a] += 1
            last[b] += 1
            found.append(Port(a, last[a], b, last[b], len(found), link.forward, link.cost))
            found.append(Port(b, last[b], a, last[a], len(found), link.reverse, link.cost))
        return tuple(found)

    @cached_property
    def ports(self) -> tuple[dict[int, Port], ...]:
        """For each node, its link ports by number."""
        found: tuple[dict[int, Port], ...] = tuple({} for _ in self.nodes)
        for port in self.channels:
            found[port.node][port.number] = port
        return found

    @cached_property
    def _indexes(self) -> dict[str, int]:
        return {node.name: index for index, node in enumerate(self.nodes)}

    def index(self, name: str) -> int:
        """The index of the node called `name`."""
        if name in self._indexes:
            return self._indexes[name]
        nearest = get_close_matches(name, self._indexes, n=1)
        remedy = f"did you mean {nearest[0]!r}?" if nearest else "`routebed topology show` lists its nodes"
        raise InputError(f"{self.name} has no node {name!r}; {remedy}")

    def graph(self) -> nx.MultiGraph:
        """A new networkx graph on node indexes. Edge keys are link indexes, and edges have a `cost`."""
        import networkx as nx

        graph = nx.MultiGraph()
        graph.add_nodes_from(range(len(self.nodes)))
        for key, link in enumerate(self.links):
            graph.add_edge(link.a, link.b, key=key, cost=link.cost)
        return graph
