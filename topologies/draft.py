"""A network as a file describes it. Repairs and assumptions are made here, for every format alike."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

from routebed.basics.errors import InputError
from routebed.basics.text import show_count, show_some, suggest_nearest
from routebed.basics.units import show_rate
from routebed.basics.yaml_reader import check_limits
from routebed.topologies.hosts import fill_in
from routebed.topologies.model import Demand, Host, Link, Node, Shape, Topology

MAX_NODES = 50_000
MAX_LINKS = 200_000
MAX_SERIES_VALUES = 10_000_000
DEFAULT_RATE_BPS = 10e6
DEFAULT_DELAY_S = 1e-3
FIBRE_KM_PER_S = 200_000
_EARTH_RADIUS_KM = 6371
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_TOO_MANY_LINKS = "over the limit of {:,} links; take a part of the network"

Position = tuple[float, float]
Pair = tuple[int, int]


def clean(name: object) -> str:
    """A name in the one spelling that all files share: composed, trimmed and on one line."""
    return " ".join(unicodedata.normalize("NFC", _UNPRINTABLE.sub(" ", str(name))).split())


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
class Draft:
    """Collects nodes under the file's own keys. Faults are ValueErrors; the caller adds the place."""

    geographic: bool = False
    directed: bool = False
    """Each edge is one direction, to be joined with an opposite one."""
    headerless: bool = False
    """The format declares nothing, not even direction, so two opposite edges are always one link."""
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
    stated_units: dict[str, str] = field(default_factory=dict)
    """What the `remarks` were found to state for each property."""
    usual_units: dict[str, str] = field(default_factory=dict)
    """The format's own unit for each property."""
    given_unit_bps: float | None = None
    """The unit that the user gave for demands that have none."""
    order: list[str] = field(default_factory=list)
    """The nodes, in the order of a matrix without labels."""
    assumed: set[str] = field(default_factory=set)
    """The units that bare rates were given, and `unit` and `order` if those were needed."""
    is_series: bool = False
    notes: list[str] = field(default_factory=list)
    ignored: dict[str, dict[str, None]] = field(default_factory=dict)
    tallies: Counter[tuple[str, str]] = field(default_factory=Counter)

    def check_values(self, values: int) -> None:
        check_limits(values, most=MAX_SERIES_VALUES if self.is_series else None)

    def lines(self, text: str) -> Iterator[str]:
        """The lines that are neither empty nor comments. Each becomes the `line` that is being read."""
        self.check_values(text.count("\n"))
        for self.line, line in enumerate(text.split("\n"), 1):
            if line.strip() and not line.lstrip().startswith(("#", "%")):
                yield line.strip()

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
        if not (name := clean("" if label is None else label) or clean(key)):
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
        if port is not None and (other := self.owners.get((node, port))):
            name = self.nodes[node].name
            raise ValueError(f"port {port} of {name} leads to both {other} and {neighbour}; change one")
        self.owners[node, port] = str(neighbour)

    def mention(self, key: Hashable) -> Hashable:
        """Add the node if it is new, for formats in which a link declares its ends, and give its key."""
        # Single letters in both cases are a common way to name over 26 nodes.
        if (known := self.respell(key) if len(str(key)) > 1 else key) != key:
            self.notes.append(f"{key!r} was taken for the node {known!r}")
        elif key not in self.indexes:
            self.node(key)
            self.ordered, self.spellings[fold_name(key)] = False, key
        return known

    def respell(self, name: Hashable) -> Hashable:
        """Match a node's name whatever its letter case, and treat full-width characters as ASCII."""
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
        if edge.rate_bps == 0:
            raise ValueError(f"the link {edge.a}-{edge.b} has a rate of 0; raise it, or remove the link")
        if edge.ports:
            self._take_port(a, edge.ports[0], edge.b)
            self._take_port(b, edge.ports[1], edge.a)
        self.edges.append(edge)

    def demand(self, source: Hashable, destination: Hashable, rate_bps: float) -> None:
        source, destination = self.respell(source), self.respell(destination)
        for end in source, destination:
            if self.hosts and self.index(end) < len(self.nodes):
                raise ValueError(f"{end!r} is a switch; name a host, like {self.hosts[0].name}")
        if self.index(source) != self.index(destination):
            self.demands.append(Demand(self.index(source), self.index(destination), rate_bps))
        elif rate_bps:
            self.tally("demand", "from a node to itself; dropped")

    def take_demands(self) -> dict[Pair, float]:
        """Remove the demands, and give the sum of each pair's."""
        rates: dict[Pair, float] = {}
        for demand in self.demands:
            if (pair := (demand.source, demand.destination)) in rates:
                self.tally("demand", "for a pair that already has one; added to it")
            rates[pair] = rates.get(pair, 0) + demand.rate_bps
        self.demands = []
        return rates

    def note_one_way_demands(self) -> None:
        """SNDlib lists some networks' demands once for each pair, and leaves their direction to the user."""
        pairs = {(demand.source, demand.destination) for demand in self.demands}
        if len(pairs) > 1 and not any((b, a) in pairs for a, b in pairs):
            self.notes.append("no pair has a demand both ways; each flows only from its source to its target")

    def forget_one_place(self) -> None:
        """Programs that know no places, or hide them, put all the nodes at the same one."""
        if len({node.position for node in self.nodes}) == 1:
            self.nodes, self.geographic = [Node(node.name) for node in self.nodes], False

    def infer_map(self) -> None:
        """For formats that do not say whether their coordinates are longitudes and latitudes."""
        self.geographic = all(on_earth(node.position) for node in self.nodes if node.position)
        self.forget_one_place()

    def _join_directions(self) -> list[Edge]:
        """Opposite edges are one link if the file says so, or if it lists most pairs both ways."""
        ways = {(edge.a, edge.b) for edge in self.edges}
        both = sum((b, a) in ways for a, b in ways) // 2
        most = 2 * both > len(ways) - both
        joins = self.directed or (both and not self.emulator and (most or self.headerless))
        if both and not self.directed and (most or not self.emulator):
            outcome = "each two opposite entries became one link" if joins else "kept as parallel links"
            self.tallies["pair", f"listed both ways; {outcome}"] = both
        edges, waiting = [], defaultdict[tuple[Hashable, Hashable], deque[Edge]](deque)
        for edge in self.edges:
            if joins and (opposite := waiting[edge.b, edge.a]):
                opposite.popleft().back = edge
            else:
                edges.append(edge)
                waiting[edge.a, edge.b].append(edge)
        if joins and (lone := sum(map(len, waiting.values()))):
            self.tallies["link", "given in one direction only; made two-way"] = lone
        return edges

    def _rename_repeated_nodes(self) -> Iterator[Node]:
        taken, numbers = {node.name for node in self.nodes}, dict[str, Iterator[int]]()
        for node in self.nodes:
            if node.name in numbers:
                name = next(new for at in numbers[node.name] if (new := f"{node.name}_{at}") not in taken)
                self.tally("node", "a repeated label; _2, _3 and so on were added")
                node = replace(node, name=name)
            numbers[node.name] = count(2)
            yield node

    def _shape(self, edge: Edge, slowest_bps: float | None, assumed: dict[str, None]) -> Shape:
        rate, delay = edge.rate_bps, edge.delay_s
        a, b = (self.nodes[self.indexes[end]].position for end in (edge.a, edge.b))
        if rate is None and not self.emulator:
            rate = slowest_bps or DEFAULT_RATE_BPS
            assumed[f"no rate; {show_rate(rate)} assumed{', the lowest given' if slowest_bps else ''}"] = None
        if delay is None and self.geographic and a and b:
            delay = fibre_delay_s(a, b)
            assumed[f"no delay; taken from the coordinates, at {FIBRE_KM_PER_S:,} km/s"] = None
        elif delay is None and not self.emulator:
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
        if free := next((edge for edge in self.edges if edge.cost == 0), None):
            if any(edge.cost for edge in self.edges):
                raise InputError(f"{where}: {free.a}-{free.b} has a cost of 0, so paths could loop; raise it")
            self.notes.append("every cost is 0, so the links count as equally long")
        slowest = min((edge.rate_bps for edge in self.edges if edge.rate_bps), default=None)
        links, edges = [], self._join_directions()
        if len(edges) > MAX_LINKS:
            raise InputError(f"{where}: {_TOO_MANY_LINKS.format(MAX_LINKS)}")
        for edge in edges:
            assumed: dict[str, None] = {}
            a, b, ways = self.indexes[edge.a], self.indexes[edge.b], (edge, edge.back or edge)
            forward, reverse = (self._shape(way, slowest, assumed) for way in ways)
            cost, *other = dict.fromkeys([way.cost for way in ways if way.cost] or [1.0])
            links.append(Link(a, b, forward, reverse, cost, edge.ports, *other))
            self.tallies.update(("link", assumption) for assumption in assumed)
        nodes = tuple(self._rename_repeated_nodes())
        rest = tuple(self.demands), self.geographic, self.assumptions(), self.ordered, fill_in(self.hosts)
        return Topology(name, nodes, tuple(links), *rest)

    def assumptions(self) -> tuple[str, ...]:
        tallied = [f"{show_count(cases, noun)}: {text}" for (noun, text), cases in self.tallies.items()]
        ignored = [
            f"ignored the {noun}{'s' * (len(names) > 1)} {show_some(f'{name!r:.40}' for name in names)}"
            for noun, names in self.ignored.items()
        ]
        return tuple(dict.fromkeys(self.notes + ignored + tallied))
