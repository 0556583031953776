"""Drawing a network with matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from routebed.topologies.model import Topology

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_LABELS = 120
_MAX_SPRING_NODES = 2_000
_JAPANESE_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans JP",
    "IPAexGothic",
    "IPAGothic",
    "TakaoGothic",
    "VL Gothic",
    "Droid Sans Fallback",
    "Hiragino Sans",
    "Yu Gothic",
    "Noto Serif CJK JP",
)


def _japanese_font() -> list[str]:
    from matplotlib.font_manager import findSystemFonts, fontManager

    def best_known() -> list[str]:
        known = {font.name for font in fontManager.ttflist}
        return [name for name in _JAPANESE_FONTS if name in known][:1]

    if not best_known():
        # Matplotlib lists the fonts at its first use and keeps that list, so it misses any installed since.
        for path in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
            with suppress(Exception):  # It raises all sorts for a font that it cannot use.
                fontManager.addfont(path)
    return best_known()


@cache
def style() -> dict[Any, Any]:
    """Settings for `matplotlib.rc_context`: Japanese text finds a font, and `$` is only a dollar sign."""
    plain = dict.fromkeys(["text.parse_math", "text.usetex", "axes.formatter.use_mathtext"], False)
    return {"font.family": ["DejaVu Sans", *_japanese_font()], **plain}


def _automatic_layout(topology: Topology) -> list[tuple[float, float]]:
    import networkx as nx

    graph = nx.Graph(topology.graph())
    ring = nx.circular_layout(list(nx.dfs_preorder_nodes(graph)))
    if len(graph) <= 200 and nx.is_connected(graph):
        layout = nx.kamada_kawai_layout(graph, pos=ring)
    elif len(graph) <= _MAX_SPRING_NODES:
        layout = nx.spring_layout(graph, seed=1)
    else:
        layout = ring
    return [(float(layout[node][0]), float(layout[node][1])) for node in graph]


def positions(topology: Topology) -> list[tuple[float, float]]:
    """A point for every node, with x and y on one scale. One without a position goes near its neighbours."""
    known = {index: node.position for index, node in enumerate(topology.nodes) if node.position}
    if len(set(known.values())) < max(2, len(topology.nodes) / 4):
        return _automatic_layout(topology)
    points = np.array(list(known.values()), dtype=float)
    if topology.geographic:
        # Cut the globe at the widest gap, so that a network across the Pacific stays whole.
        longitudes = np.sort(points[:, 0])
        gaps = np.diff(longitudes, prepend=longitudes[-1] - 360)
        points[points[:, 0] < longitudes[gaps.argmax()], 0] += 360
        points[:, 0] *= np.cos(np.radians(points[:, 1].mean()))
    placed = dict(zip(known, points, strict=True))
    step = np.ptp(points, axis=0).max() / 20
    order = list(placed)
    for node in order:
        for port in topology.ports[node].values():
            if (new := port.neighbour) not in placed:
                around = [placed[p.neighbour] for p in topology.ports[new].values() if p.neighbour in placed]
                angle = 2.4 * len(order)  # The golden angle keeps the leaves of one node apart.
                placed[new] = np.mean(around, axis=0) + step * np.array([np.cos(angle), np.sin(angle)])
                order.append(new)
    for count, node in enumerate([node for node in range(len(topology.nodes)) if node not in placed]):
        placed[node] = points.min(axis=0) + step * np.array([count % 20, -2 - count // 20])
    return [(float(placed[node][0]), float(placed[node][1])) for node in range(len(topology.nodes))]


def _label(topology: Topology, ax: Axes, points: Any) -> None:
    """Busy nodes choose first. A label goes above or below its node or, in a crowd, is left out."""
    size = 9 if len(points) <= 20 else 6.5
    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    places = points / (np.ptp(points, axis=0) / room).max(initial=1e-300)
    taken: list[tuple[float, float, float]] = []
    for node in sorted(range(len(points)), key=lambda node: -len(topology.ports[node])):
        name = topology.nodes[node].name
        name = name if len(name) <= 30 else f"{name[:29]}\N{HORIZONTAL ELLIPSIS}"
        (x, y), half = places[node], size * sum(0.3 if char < "\u2e80" else 0.5 for char in name)
        for rise in size, -size:
            if all(abs(x - u) > half + other or abs(y + rise - v) > size for u, v, other in taken):
                taken.append((x, y + rise, half))
                ax.annotate(
                    name,
                    points[node],
                    xytext=(0, rise),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    fontsize=size,
                    parse_math=False,
                    bbox={"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 0.5},
                )
                break


def draw(topology: Topology, ax: Axes, widths: Sequence[float] | None = None) -> None:
    """Draw the network, with each link as wide as `widths` says, in points. Call it under `style()`."""
    from matplotlib.collections import LineCollection

    switches, topology = len(topology.nodes), topology.flattened
    points = np.array(positions(topology))
    parallel: dict[tuple[int, int], int] = {}
    along = np.linspace(0, 1, 13)[:, None]
    curves = []
    for link in topology.links:
        a, b = sorted((link.a, link.b))
        earlier = parallel[a, b] = parallel.get((a, b), -1) + 1
        bend = 0.25 * np.sqrt((earlier + 1) // 2) * (-1) ** earlier
        dx, dy = span = points[b] - points[a]
        curves.append(points[a] + along * span + bend * along * (1 - along) * np.array([-dy, dx]))
    labelled = len(points) <= MAX_LABELS
    ax.add_collection(
        LineCollection(curves, linewidths=widths or (1.2 if labelled else 0.5), colors="#7f9cb8")
    )
    size = 36 if labelled else 6
    ax.scatter(points[:switches, 0], points[:switches, 1], s=size, color="#1f3b57", zorder=2)
    xs, ys = points[switches:].T
    ax.scatter(xs, ys, s=size * 0.7, marker="s", color="white", edgecolors="#1f3b57", zorder=2)
    if labelled:
        _label(topology, ax, points)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.08)
    ax.set_axis_off()
