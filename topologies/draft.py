"""A network as a file describes it. Repairs and assumptions are made here, for every format alike."""

from __future__ import annotations

import math
import unicodedata
from collections import Counter, deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from routebed.basics.errors import InputError
from routebed.basics.text import show_count, show_some, suggest_nearest
from routebed.basics.units import show_rate
from routebed.topologies.hosts import fill_in
from routebed.topologies.model import Demand, Host, Link, Node, Shape, Topology

MAX_NODES = 50_000
MAX_LINKS = 200_000
DEFAULT_RATE_BPS = 10e6
DEFAULT_DELAY_S = 1e-3
FIBRE_KM_PER_S = 200_000
_EARTH_RADIUS_KM = 6371
_TOO_MANY_LINKS = "over the limit of {:,} links; take a part of the network"

Position = tuple[float, float]


def clean(name: object) -> str:
    """A name in the one spelling that all files share: composed, trimmed and on one line."""
    text = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in str(name))
    return " ".join(unicodedata.normalize("NFC", text).split())


def fold_name(name: object) -> str:
    """What is left of a name when case, width, and a full stop at its end are ignored."""
    return unicodedata.normalize("NFKC", str(name)).casefold().rstrip(".")


def on_earth(position: Position) -> bool:
    return abs(position[0]) <= 180 and abs(position[1]) <= 90


def fibre_delay_s(a: Position, b: Position) -> float:
    """Light's time along the great circle between two (longitude, latitude) points."""
    lon_a, lat_a, lon_b, lat_b = map(math.radians, (*a, *b))
    half = math.sin((lat_b - lat_a) / 2) ** 2
    half += math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(min(1, math.sqrt(half))) / FIBRE_KM_PER_S


@dataclass
class Edge:
    """A link as a file gives it. `None` is a value that the file lacks."""

    a: Hashable
    b: Hashable
    rate_bps: float | None = None
    delay_s: float | None = None
    cost: float | None = None
    shape: Shape = field(default_factory=Shape)
    """Supplies the other properties."""
    back: Edge | None = None
    """The way from `b` to `a`, if the file describes it apart."""
    ports: tuple[int, int] | None = None


@dataclass
class BareUnit:
    """One unit for the demands without any in all the files of a series, and the largest such number."""

    bps: float
    largest: float = 0

    def convert(self, figure: float) -> float:
        self.largest = max(self.largest, figure)
        return figure * self.bps


@dataclass
class Draft:
    """Collects nodes under the file's own keys. Faults are ValueErrors; the caller adds the place."""

    geographic: bool = False
    directed: bool = False
    """Each edge is one direction, to be joined with an opposite one."""
    maybe_directed: bool = False
    """The format writes directed and undirected networks alike, so two opposite edges are always one link."""
    emulator: bool = False
    """As in Mininet, every entry is a link, and one with no rate or delay is unshaped."""
    ordered: bool = True
    line: int | None = None
    """The line being read, if the format has lines."""
    nodes: list[Node] = field(default_factory=list)
    indexes: dict[Hashable, int] = field(default_factory=dict)
    spellings: dict[str, Hashable] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    hosts: list[Host] = field(default_factory=list)
    """They are added after all the nodes. An empty address or MAC is filled in at the end."""
    owners: dict[Hashable, str] = field(default_factory=dict)
    """The host that has each address, and the neighbour at each switch's port."""
    demands: list[Demand] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    """The file's titles and comments, which may state units."""
    bare_unit: BareUnit | None = None
    notes: list[str] = field(default_factory=list)
    ignored: dict[str, dict[str, None]] = field(default_factory=dict)
    tallies: Counter[tuple[str, str]] = field(default_factory=Counter)

    def tally(self, noun: str, assumption: str) -> None:
        """Count one more case for a note such as `3 links: <assumption>`."""
        self.tallies[noun, assumption] += 1

    def ignore(self, noun: str, *names: str) -> None:
        """Have a note name these columns, sections or the like, which the network does not show."""
        for name in names:
            self.ignored.setdefault(noun, {})[name] = None

    def node(
        self, key: Hashable, label: object = None, position: Position | None = None, dpid: int | None = None
    ) -> None:
        if key in self.indexes:
            raise ValueError(f"the node {key!r} is declared twice; remove or rename one")
        if len(self.nodes) >= MAX_NODES:
            raise ValueError(f"over the limit of {MAX_NODES:,} nodes; take a part of the network")
        name = clean("" if label is None else label) or clean(key)
        if not name:
            raise ValueError("a node has no name; give it one")
        self.indexes[key] = len(self.nodes)
        self.nodes.append(Node(name, position, dpid))

    def host(self, host: Host) -> None:
        """Add a host. Its name becomes a key, which demands may use."""
        if not host.name or host.name in self.indexes:
            raise ValueError(f"the name {host.name!r} is empty or taken; give the host one of its own")
        if len(self.hosts) >= MAX_NODES:
            raise ValueError(f"over the limit of {MAX_NODES:,} hosts; take a part of the network")
        if host.ip and (other := self.owners.setdefault(host.ip, host.name)) != host.name:
            raise ValueError(f"{other} and {host.name} both have the address {host.ip}; give each its own")
        self._take_port(host.switch, host.port, host.name)
        self.indexes[host.name] = len(self.nodes) + len(self.hosts)
        self.hosts.append(host)

    def switch(self, key: Hashable) -> int:
        if (index := self.index(key)) >= len(self.nodes):
            raise ValueError(f"{key!r} is a host, which has one link, to its `switch`; name a node here")
        return index

    def _take_port(self, node: int, port: int | None, neighbour: object) -> None:
        if port is None:
            return
        if other := self.owners.get((node, port)):
            name = self.nodes[node].name
            raise ValueError(f"port {port} of {name} leads to both {other} and {neighbour}; change one")
        self.owners[node, port] = str(neighbour)

    def mention(self, *keys: Hashable) -> None:
        """Add the nodes that are new, for formats in which a link declares its ends."""
        for key in keys:
            if key not in self.indexes:
                self.node(key)
                self.ordered = False
                if (like := self.spellings.setdefault(fold_name(key), key)) != key:
                    self.notes.append(f"{like!r} and {key!r} look alike, but were taken for two nodes")

    def respell(self, name: Hashable) -> Hashable:
        """A name that is no node's may be one's in another case or width."""
        return name if name in self.indexes else self.spellings.get(fold_name(name), name)

    def index(self, key: Hashable) -> int:
        if key not in self.indexes:
            remedy = suggest_nearest(str(key), list(map(str, self.indexes)), "add it to the nodes")
            raise ValueError(f"there is no node {key!r}; {remedy}")
        return self.indexes[key]

    def link(self, edge: Edge) -> None:
        if len(self.edges) >= MAX_LINKS * (1 if self.emulator else 2):
            raise ValueError(_TOO_MANY_LINKS.format(MAX_LINKS))
        if (a := self.switch(edge.a)) == (b := self.switch(edge.b)):
            self.tally("self-loop", "dropped")
            return
        if edge.ports:
            self._take_port(a, edge.ports[0], edge.b)
            self._take_port(b, edge.ports[1], edge.a)
        self.edges.append(edge)

    def demand(self, source: Hashable, destination: Hashable, rate_bps: float) -> None:
        for end in source, destination:
            if self.hosts and self.index(end) < len(self.nodes):
                raise ValueError(f"{end!r} is a switch; name a host, like {self.hosts[0].name}")
        if self.index(source) != self.index(destination):
            self.demands.append(Demand(self.index(source), self.index(destination), rate_bps))
        elif rate_bps:
            self.tally("demand", "from a node to itself; dropped")

    def note_one_way_demands(self) -> None:
        """SNDlib lists some networks' demands once for each pair, and leaves their direction to the user."""
        pairs = {(demand.source, demand.destination) for demand in self.demands}
        if len(pairs) > 1 and not any((b, a) in pairs for a, b in pairs):
            self.notes.append("no pair has a demand both ways; each flows only from its source to its target")

    def infer_map(self) -> None:
        """For formats that do not say whether their coordinates are longitudes and latitudes."""
        places = {node.position for node in self.nodes if node.position}
        if len(places) <= 1:
            self.nodes = [Node(node.name) for node in self.nodes]
        self.geographic = len(places) > 1 and all(map(on_earth, places))

    def _lists_directions(self) -> bool:
        """Whether each edge is one direction, though the file does not say so: most pairs go both ways."""
        ways = {(edge.a, edge.b) for edge in self.edges}
        if not (both := sum((b, a) in ways for a, b in ways) // 2):
            return False
        most = 2 * both > len(ways) - both
        joins = not self.emulator and (most or self.maybe_directed)
        if most or not self.emulator:
            outcome = "each two opposite entries became one link" if joins else "kept as parallel links"
            self.tallies["pair", f"listed both ways; {outcome}"] = both
        return joins

    def _join_directions(self) -> list[Edge]:
        edges: list[Edge] = []
        waiting: dict[tuple[Hashable, Hashable], deque[Edge]] = {}
        for edge in self.edges:
            if opposite := waiting.get((edge.b, edge.a)):
                opposite.popleft().back = edge
            else:
                edges.append(edge)
                waiting.setdefault((edge.a, edge.b), deque()).append(edge)
        for edge in edges:
            if edge.back is None:
                self.tally("link", "given in one direction only; made two-way")
        return edges

    def _rename_repeated_nodes(self) -> tuple[Node, ...]:
        taken, seen = {node.name for node in self.nodes}, Counter[str]()
        nodes = []
        for node in self.nodes:
            name = node.name
            seen[node.name] += 1
            if seen[node.name] > 1:
                while (name := f"{node.name}_{seen[node.name]}") in taken:
                    seen[node.name] += 1
                taken.add(name)
                self.tally("node", "a repeated label; _2, _3 and so on were added")
            nodes.append(replace(node, name=name))
        return tuple(nodes)

    def _shape(self, edge: Edge, slowest_bps: float | None, assumed: dict[str, None]) -> Shape:
        rate, delay = edge.rate_bps, edge.delay_s
        if rate is None and not self.emulator:
            rate = slowest_bps or DEFAULT_RATE_BPS
            assumed[f"no rate; {show_rate(rate)} assumed{', the lowest given' if slowest_bps else ''}"] = None
        if delay is None:
            a, b = (self.nodes[self.indexes[end]].position for end in (edge.a, edge.b))
            if self.geographic and a and b:
                delay = fibre_delay_s(a, b)
                assumed[f"no delay; taken from the coordinates, at {FIBRE_KM_PER_S:,} km/s"] = None
            elif not self.emulator:
                delay = DEFAULT_DELAY_S
                assumed[f"no delay, and no place on a map; {delay * 1e3:g} ms assumed"] = None
        return replace(edge.shape, rate_bps=rate, delay_s=delay or 0.0)

    @contextmanager
    def reading(self, path: Path) -> Iterator[None]:
        """Turns a fault into an InputError that names the file and the line being read."""
        try:
            yield
        except ValueError as error:
            raise InputError(f"{path}{f', line {self.line}' if self.line else ''}: {error}") from None

    def finish(self, name: str, where: str) -> Topology:
        if not self.nodes:
            raise InputError(f"{where}: there are no nodes; give a network with at least one")
        slowest = min((edge.rate_bps for edge in self.edges if edge.rate_bps), default=None)
        links = []
        edges = self._join_directions() if self.directed or self._lists_directions() else self.edges
        if len(edges) > MAX_LINKS:
            raise InputError(f"{where}: {_TOO_MANY_LINKS.format(MAX_LINKS)}")
        for edge in edges:
            assumed: dict[str, None] = {}
            forward = self._shape(edge, slowest, assumed)
            reverse = self._shape(edge.back, slowest, assumed) if edge.back else forward
            a, b = self.indexes[edge.a], self.indexes[edge.b]
            there, back = edge.cost or 1.0, (edge.back or edge).cost or edge.cost or 1.0
            links.append(Link(a, b, forward, reverse, there, edge.ports, None if back == there else back))
            for assumption in assumed:
                self.tally("link", assumption)
        nodes = self._rename_repeated_nodes()
        rest = tuple(self.demands), self.geographic, self.assumptions(), self.ordered, fill_in(self.hosts)
        return Topology(name, nodes, tuple(links), *rest)

    def assumptions(self) -> tuple[str, ...]:
        tallied = [f"{show_count(count, noun)}: {text}" for (noun, text), count in self.tallies.items()]
        ignored = [
            f"ignored the {noun}{'s' * (len(names) > 1)} {show_some(f'{name!r:.40}' for name in names)}"
            for noun, names in self.ignored.items()
        ]
        return tuple(dict.fromkeys(self.notes + ignored + tallied))
