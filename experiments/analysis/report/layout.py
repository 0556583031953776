"""Places a topology on the report's map. Each direction of a link has a lane of its own."""

from __future__ import annotations

from cmath import phase, rect
from collections import Counter
from dataclasses import dataclass
from math import copysign, pi

from routebed.topologies.draw import MAX_LABELS, positions
from routebed.topologies.model import Topology

WIDTH, _HEIGHT, _MARGIN_X, _MARGIN_Y = 720, 440, 100, 44
_MAX_LINKS = 3000
_MAX_LABEL_LENGTH = 22


@dataclass(frozen=True)
class Lane:
    """A channel's SVG path, and where its weight is written."""

    name: str
    path: str
    x: float
    y: float


@dataclass(frozen=True)
class Spot:
    """A node, and its label: the text, its offset and its SVG anchor."""

    name: str
    x: float
    y: float
    label: str
    dx: float
    dy: float
    anchor: str


@dataclass(frozen=True)
class Map:
    """A network laid out for the page.

    `scale` shrinks the marks of a crowded map. A network too large to read gets no lanes or spots.
    """

    topology: Topology
    """With its hosts as nodes, after the `switches`."""
    switches: int
    width: int
    height: int
    scale: float
    lanes: list[Lane]
    spots: list[Spot]


def lay_out(network: Topology) -> Map:
    topology, switches = network.flattened, len(network.nodes)
    if max(len(topology.links), len(topology.nodes)) > _MAX_LINKS:
        return Map(topology, switches, WIDTH, 0, 1, [], [])
    points, height = _fit(positions(topology))
    scale = round(min(1, max(0.2, (12 / len(points)) ** 0.5)), 2)
    spots = [_spot(topology, node, points, scale) for node in range(len(points))]
    return Map(topology, switches, WIDTH, height, scale, _lanes(topology, points, scale), spots)


def _fit(places: list[tuple[float, float]]) -> tuple[list[complex], int]:
    """Points on the page, whose y runs downwards, and the page's height."""
    xs, ys = zip(*places, strict=True)
    across, down = max(xs) - min(xs), max(ys) - min(ys)
    zoom = 1 / (max(across / (WIDTH - 2 * _MARGIN_X), down / _HEIGHT) or 1)
    left = (WIDTH - across * zoom) / 2
    points = [complex(left + (x - min(xs)) * zoom, _MARGIN_Y + (max(ys) - y) * zoom) for x, y in places]
    return points, round(down * zoom + 2 * _MARGIN_Y)


def _lanes(topology: Topology, points: list[complex], scale: float) -> list[Lane]:
    lanes, earlier = [], Counter[tuple[int, int]]()
    for port in topology.channels:
        start, end = points[port.node], points[port.neighbour]
        ahead = rect(1, phase(end - start))
        gap = min(13 * scale, abs(end - start) / 4)
        start, end = start + (gap + 4.5j * scale) * ahead, end + (4.5j * scale - gap) * ahead
        # Parallel links bow out to either side in turn, and both lanes of one link the same way.
        count = earlier[port.node, port.neighbour]
        earlier[port.node, port.neighbour] += 1
        side = (-1) ** count * (1 if port.node < port.neighbour else -1)
        middle = (start + end) / 2 + 60j * scale * side * ((count + 1) // 2) * ahead
        path = "M{} Q{} {}".format(*(f"{z.real:.1f},{z.imag:.1f}" for z in (start, middle, end)))
        mark = 0.49 * start + 0.42 * middle + 0.09 * end  # Three tenths along the curve.
        name = f"{topology.nodes[port.node].name} \N{RIGHTWARDS ARROW} {topology.nodes[port.neighbour].name}"
        lanes.append(Lane(name, path, round(mark.real, 1), round(mark.imag, 1)))
    return lanes


def _spot(topology: Topology, node: int, points: list[complex], scale: float) -> Spot:
    here, name = points[node], topology.nodes[node].name
    # The label goes into the widest gap between the node's links.
    angles = sorted(phase(points[port.neighbour] - here) for port in topology.ports[node].values()) or [
        pi / 2
    ]
    gaps = zip(angles, [*angles[1:], angles[0] + 2 * pi], strict=True)
    first, last = max(gaps, key=lambda gap: gap[1] - gap[0])
    away = rect(1, (first + last) / 2)
    anchor = "middle" if abs(away.real) < 0.4 else "start" if away.real > 0 else "end"
    label = (
        name if len(name) <= _MAX_LABEL_LENGTH else f"{name[: _MAX_LABEL_LENGTH - 1]}\N{HORIZONTAL ELLIPSIS}"
    )
    x, y, dx, dy = here.real, here.imag, away.real * 15 * scale, away.imag * (15 * scale + 6)
    # A long label slides inwards, above or below the node, rather than off the page.
    length = (5 + 9 * scale) * sum(0.6 if letter.isascii() else 1 for letter in label)
    left = x + dx - length * {"start": 0, "middle": 0.5, "end": 1}[anchor]
    if not 4 <= left <= WIDTH - 4 - length:
        anchor, dx, dy = "start", min(max(left, 4), WIDTH - 4 - length) - x, copysign(15 * scale + 6, dy)
    shown = label if len(points) <= MAX_LABELS else ""
    return Spot(name, round(x, 1), round(y, 1), shown, round(dx, 1), round(dy, 1), anchor)
