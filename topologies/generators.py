"""Networks made from a line of text, such as `grid:3,4` or `waxman:30,60,seed=3,rate=1Mbps`."""

import math
from dataclasses import replace
from itertools import pairwise, product
from random import Random
from typing import Annotated

from pydantic import Field

from routebed.basics.errors import InputError
from routebed.basics.units import Rate
from routebed.basics.yaml_reader import Document
from routebed.topologies.draft import DEFAULT_DELAY_S, DEFAULT_RATE_BPS, MAX_LINKS, MAX_NODES, Position
from routebed.topologies.file import LinkFields
from routebed.topologies.hosts import fill_in
from routebed.topologies.model import Host, Link, Node, Shape, Topology

MAX_WAXMAN_NODES = 5_000
"""Lower than MAX_NODES, because the time to generate grows with the square of the nodes."""

Layout = tuple[list[Position], list[tuple[int, int]], list[int]]
"""The switches' places, the links, and the numbers of hosts on the first switches, if any has its own."""
Count = Annotated[int, Field(ge=1, le=MAX_NODES)]


def _check_size(nodes: int, links: int) -> None:
    if nodes > MAX_NODES or links > MAX_LINKS:
        raise ValueError(f"over the limit of {MAX_NODES:,} nodes or {MAX_LINKS:,} links; ask for less")


class Generator(LinkFields):
    """Base of the generators. The user may give a subclass's own fields in order, without their names."""

    def layout(self) -> Layout:
        raise NotImplementedError


class WithHosts(Generator):
    access: Annotated[Rate, Field(gt=0)] | None = None
    """The rate of the hosts' links, if it is not that of the others."""


class Ring(Generator):
    nodes: Annotated[int, Field(ge=3, le=MAX_NODES)]

    def layout(self) -> Layout:
        angles = [2 * math.pi * node / self.nodes for node in range(self.nodes)]
        pairs = [(node, (node + 1) % self.nodes) for node in range(self.nodes)]
        return [(math.sin(angle), math.cos(angle)) for angle in angles], pairs, []


class Ladder(Generator):
    """A ladder with diagonals, like the built-in one. A ladder without them is a grid of two rows."""

    nodes: Annotated[int, Field(ge=2, le=MAX_NODES)]

    def layout(self) -> Layout:
        pairs = [(a, b) for a in range(self.nodes) for b in (a + 1, a + 2) if b < self.nodes]
        return [(node // 2, 1 - node % 2) for node in range(self.nodes)], pairs, []


class Grid(Generator):
    rows: Annotated[int, Field(ge=1)]
    columns: Annotated[int, Field(ge=1)]

    def layout(self) -> Layout:
        count, width = self.rows * self.columns, self.columns
        _check_size(count, 2 * count)
        across = [(node, node + 1) for node in range(count) if (node + 1) % width]
        down = [(node, node + width) for node in range(count - width)]
        return [(node % width, -(node // width)) for node in range(count)], sorted(across + down), []


class FatTree(WithHosts):
    """Al-Fares, Loukissas and Vahdat's k-ary tree: edge switches first, then aggregation, then core."""

    k: Annotated[int, Field(ge=2, multiple_of=2)]
    hosts: Annotated[int, Field(ge=0)] = 0

    def layout(self) -> Layout:
        half = self.k // 2
        tier = self.k * half
        _check_size(2 * tier + half**2, 2 * tier * half)
        pairs = []
        for switch, up in product(range(tier), range(half)):
            pairs.append((switch, tier + switch - switch % half + up))
            pairs.append((tier + switch, 2 * tier + switch % half * half + up))
        widths = enumerate((tier, tier, half**2))
        places = [((x + 0.5) / width, y / 4) for y, width in widths for x in range(width)]
        return places, sorted(pairs), [self.hosts] * tier


class Single(WithHosts):
    hosts: Count

    def layout(self) -> Layout:
        return [(0, 0)], [], [self.hosts]


class Linear(WithHosts):
    switches: Count
    hosts: Count = 1

    def layout(self) -> Layout:
        line = range(self.switches)
        return [(node, 0) for node in line], list(pairwise(line)), [self.hosts] * self.switches


class Tree(WithHosts):
    """Switches are numbered depth first, as in Mininet's tree, and the last level has the hosts."""

    depth: Annotated[int, Field(ge=1, le=64)]
    fanout: Count = 2

    def layout(self) -> Layout:
        _check_size(sum(self.fanout**level for level in range(self.depth)), 0)
        # A switch is named by the turns that lead to it from the root.
        turns = sorted(way for at in range(self.depth) for way in product(range(self.fanout), repeat=at))
        numbers, middle = {way: number for number, way in enumerate(turns)}, (self.fanout - 1) / 2
        across = [sum((turn - middle) / self.fanout**at for at, turn in enumerate(way, 1)) for way in turns]
        places = [(x, -(len(way) + 1) / 4) for x, way in zip(across, turns, strict=True)]
        hosts = [self.fanout if len(way) == self.depth - 1 else 0 for way in turns]
        return places, [(numbers[way[:-1]], numbers[way]) for way in turns[1:]], hosts


class Dumbbell(WithHosts):
    pairs: Count

    def layout(self) -> Layout:
        return [(0, 0), (1, 0)], [(0, 1)], [self.pairs] * 2


class Waxman(Generator):
    """Nodes lie at random in a square, and a link of length d has the weight exp(-d / (beta * diagonal)).

    As in BRITE, nodes join one by one and each brings its share of the links, to earlier nodes. So the
    network is connected, and with at least twice as many links as nodes it has no bridge.
    """

    nodes: Annotated[int, Field(ge=2, le=MAX_WAXMAN_NODES)]
    links: Annotated[int, Field(le=MAX_LINKS)]
    seed: int = 1
    beta: Annotated[float, Field(ge=1e-6)] = 0.2

    def layout(self) -> Layout:
        least, most = self.nodes - 1, self.nodes * (self.nodes - 1) // 2
        if not least <= self.links <= most:
            raise ValueError(
                f"{self.nodes} connected nodes have {least} to {most} links; ask for such a number"
            )
        # Only random() is promised to give the same numbers in every version of Python.
        draw = Random(f"waxman {self.seed}").random
        places = [(draw(), draw()) for _ in range(self.nodes)]
        reach = self.beta * math.sqrt(2)
        pairs: list[tuple[int, int]] = []
        for node in range(1, self.nodes):
            share = min(node, math.ceil((self.links - len(pairs)) / (self.nodes - node)))
            # Sorting by log weight plus Gumbel noise draws in proportion to the weights, without replacement.
            keys = [
                math.dist(places[node], each) / reach + math.log(-math.log(draw())) for each in places[:node]
            ]
            pairs += [(other, node) for other in sorted(range(node), key=keys.__getitem__)[:share]]
        return places, sorted(pairs), []


_KINDS = Ring, Ladder, Grid, FatTree, Waxman, Single, Linear, Tree, Dumbbell
GENERATORS: dict[str, type[Generator]] = {kind.__name__.lower(): kind for kind in _KINDS}


def _own_fields(kind: str) -> list[str]:
    return [name for name in GENERATORS[kind].model_fields if name not in WithHosts.model_fields]


def usage(kind: str) -> str:
    """Like `grid:ROWS,COLUMNS`."""
    fields = GENERATORS[kind].model_fields
    return f"{kind}:" + ",".join(name.upper() for name in _own_fields(kind) if fields[name].is_required())


def _make_hosts(counts: list[int], places: list[Position], shape: Shape) -> tuple[Host, ...]:
    """Each switch's hosts stand in a row below it."""
    across = sorted({places[switch][0] for switch, count in enumerate(counts) if count})
    room = min((right - left for left, right in pairwise(across)), default=1)
    hosts: list[Host] = []
    for switch, count in enumerate(counts):
        x, y = places[switch]
        for place in range(count):
            position = x + room * ((place + 0.5) / count - 0.5), y - max(room / 2, 0.25)
            hosts.append(Host(f"h{len(hosts) + 1}", switch, "", "", shape, shape, position=position))
    return fill_in(hosts)


def generate(text: str) -> Topology:
    kind, _, arguments = text.partition(":")
    unnamed = iter(_own_fields(kind))
    values: dict[str, str] = {}
    for argument in filter(str.strip, arguments.split(",")):
        key, _, value = argument.rpartition("=")
        key = key.strip() or next(unnamed, "")
        if not key or key in values:
            raise InputError(f"{text}: {argument!r} is one value too many; write it like {usage(kind)}")
        values[key] = value.strip()
    if not values:
        raise InputError(f"{text}: the size is missing; write it like {usage(kind)}")
    generator = Document(text, values).validate(GENERATORS[kind], values)
    try:
        places, pairs, counts = generator.layout()
        _check_size(sum(counts), 0)
    except ValueError as error:
        raise InputError(f"{text}: {error}") from None
    shape = generator.apply(Shape(DEFAULT_RATE_BPS, DEFAULT_DELAY_S))
    access = replace(shape, rate_bps=getattr(generator, "access", None) or shape.rate_bps)
    if not (hosts := _make_hosts(counts, places, access)) and access != shape:
        raise InputError(f"{text}: `access` is the rate of the hosts' links; add hosts=2, or leave it out")
    prefix = "s" if hosts else ""
    nodes = tuple(Node(f"{prefix}{number}", (float(x), float(y))) for number, (x, y) in enumerate(places, 1))
    return Topology(text, nodes, tuple(Link(a, b, shape, shape) for a, b in pairs), hosts=hosts)
