"""Draws an experiment's figures from the rows of their queries."""

from __future__ import annotations

import math
import textwrap
import warnings
from bisect import bisect
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import pairwise
from pathlib import Path
from statistics import fmean, median
from typing import TYPE_CHECKING, Any

from routebed.basics.errors import InputError
from routebed.experiments.analysis.claims import show
from routebed.experiments.spec.outputs import Figure
from routebed.experiments.store.aggregates import ci95
from routebed.experiments.store.database import QueryError, Rows
from routebed.experiments.store.saving import saving
from routebed.topologies.model import Topology

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""Okabe and Ito's colours, which stay apart under every common colour blindness."""
MARKERS = "os^Dv<P"
DASHES = ("-", "--", "-.", ":")
MAX_PANELS = 36
MAX_SERIES = 60
MAX_RANKED = 100
MAX_MARKS = 2000
"""The most bars or arrows in a figure."""

_TITLE_LETTERS_PER_INCH = 10.5
_NEEDED = {
    "messages": ("source", "destination", "sent", "arrived"),
    "map": ("point", "link", "value"),
}
_NUMBERS = ("y", "sent", "arrived", "point", "link", "value")

Row = dict[str, Any]


class DrawingError(Exception):
    """A figure's rows were in order, and still it could not be drawn."""


def _group_by(rows: Iterable[Row], column: str) -> dict[Any, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row.get(column)].append(row)
    return groups


def drawable_rows(figure: Figure, found: Rows) -> list[Row]:
    """The rows that can be drawn. Raises QueryError if the query does not suit the kind of figure."""
    needed = _NEEDED.get(figure.kind, ("x", "y"))
    optional = ("panel",) if figure.kind == "map" else ("series", "panel")
    if not set(needed) <= set(found.columns) <= {*needed, *optional}:
        raise QueryError(
            f"the query returns {', '.join(found.columns)}; use AS to make that {', '.join(needed)},"
            f" and optionally {' and '.join(optional)}"
        )
    rows = [row for row in found.dicts() if all(row[c] not in (None, math.inf, -math.inf) for c in needed)]
    for column in set(needed).intersection(_NUMBERS):
        if any(isinstance(row[column], str | bytes) for row in rows):
            raise QueryError(f"the column {column} holds text; it must be a number")
    limits = {"panel": MAX_PANELS, "series": MAX_SERIES} | (
        {"x": MAX_RANKED} if figure.kind == "ranking" else {}
    )
    if figure.kind in ("bar", "stacked", "messages"):
        limits["sent" if figure.kind == "messages" else "x"] = MAX_MARKS
    for column, limit in limits.items():
        if len({row.get(column) for row in rows}) > limit:
            raise QueryError(f"the column {column} has over {limit} values; select fewer")
    return rows


def means(rows: Iterable[Row]) -> dict[Any, tuple[float, float | None]]:
    """For each x, the mean y and half its 95% interval."""
    samples = {x: [row["y"] for row in group] for x, group in _group_by(rows, "x").items()}
    return {x: (fmean(ys), ci95(ys)) for x, ys in samples.items()}


def _gaps(xs: list[float], everyone: list[float]) -> list[int]:
    """The positions in `xs` that follow a long stretch in which only other series have data."""
    steps = [after - before for before, after in pairwise(xs)]
    usual = median(steps or [0])
    return [
        index
        for index, step in enumerate(steps, 1)
        if step > 3 * usual and bisect(everyone, xs[index]) - bisect(everyone, xs[index - 1]) > 3
    ]


class _Painter:
    """Holds what all panels of a figure share: the colours of the series, and the scales."""

    def __init__(self, figure: Figure, rows: list[Row], topology: Callable[[int], Topology]) -> None:
        self.figure, self.rows, self.topology = figure, rows, topology
        self.series = list(_group_by(rows, "series"))
        self.legend: dict[Any, Any] = {}
        self.intervals = False

    def panel(self, ax: Axes, rows: list[Row]) -> None:
        from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

        kind = self.figure.kind
        if kind == "map":
            self._map(ax, rows)
            return
        ax.set(xlabel=self.figure.x, ylabel=self.figure.y)
        ax.spines[["top", "right"]].set_visible(False)
        if kind == "messages":
            self._messages(ax, rows)
            return
        ax.grid(color="0.92")
        ax.set_axisbelow(True)
        if kind == "ranking":
            self._ranking(ax, rows)
            return
        named = kind in ("bar", "stacked") or any(isinstance(row["x"], str | bytes) for row in rows)
        if named:
            rows = self._by_position(ax, rows)
        elif all(isinstance(row["x"], int) for row in rows):
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        for name, axis in ("x", ax.xaxis), ("y", ax.yaxis):
            values = [row[name] for row in rows if row[name] > 0]
            if name in self.figure.log and values and not (named and name == "x"):
                ax.set(**{f"{name}scale": "log"})
                if max(values) < 1000 * min(values):
                    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                # The default labels are mathtext, which is off so that users' text stays text.
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                axis.set_minor_formatter(NullFormatter())
        groups = _group_by(rows, "series")
        tops: dict[int, float] = defaultdict(float)
        for order, name in enumerate(name for name in self.series if name in groups):
            index = self.series.index(name)
            if kind == "stacked":
                drawn = self._stack(ax, groups[name], index, tops)
            elif kind == "bar":
                drawn = self._bars(ax, groups[name], index, order, len(groups))
            else:
                drawn = self._curve(ax, groups[name], index, sorted({row["x"] for row in rows}))
            self.legend.setdefault(name, drawn)

    def _by_position(self, ax: Axes, rows: list[Row]) -> list[Row]:
        names = list(_group_by(rows, "x"))
        if not any(isinstance(name, str | bytes) for name in names):
            names.sort()
        step = math.ceil(len(names) / 15)
        labels = [show(name) for name in names[::step]]
        slanted = {"rotation": 40, "ha": "right"} if len(labels) * max(map(len, labels)) > 45 else {}
        ax.set_xticks(range(0, len(names), step), labels, **slanted)  # type: ignore[arg-type]
        ax.grid(False, axis="x")
        positions = {name: position for position, name in enumerate(names)}
        return [{**row, "x": positions[row["x"]]} for row in rows]

    def _curve(self, ax: Axes, rows: list[Row], index: int, everyone: list[float]) -> Any:
        colour, marker = PALETTE[index % len(PALETTE)], MARKERS[index % len(MARKERS)]
        if self.figure.kind == "scatter":
            xs, ys = ([row[name] for row in rows] for name in "xy")
            size = 18 if len(rows) < 200 else 7
            return ax.scatter(xs, ys, size, colour, marker=marker, alpha=0.7, linewidths=0)
        xs, ys, margins = self._summarise(rows)
        steps = self.figure.kind == "step"
        few = len(xs) <= 30 and not (steps and len(xs) > 1)
        # A step holds its value; a line would invent values where nothing was measured.
        for position in reversed([] if steps else _gaps(xs, everyone)):
            for values in xs, ys, margins:
                values.insert(position, math.nan)
        if few:
            ax.errorbar(xs, ys, margins, fmt="none", ecolor=colour, capsize=2.5, elinewidth=0.9)
        else:
            low, high = ([y + sign * m for y, m in zip(ys, margins, strict=True)] for sign in (-1, 1))
            ax.fill_between(xs, low, high, color=colour, alpha=0.18, lw=0, step="post" if steps else None)
        return ax.plot(
            xs,
            ys,
            color=colour,
            marker=marker if few else "",
            markersize=4.5,
            linestyle=DASHES[index % len(DASHES)],
            drawstyle="steps-post" if steps else "default",
        )[0]

    def _summarise(self, rows: list[Row]) -> tuple[list[Any], list[float], list[float]]:
        found = sorted(means(rows).items())
        margins = [math.nan if margin is None else margin for _, (_, margin) in found]
        self.intervals |= any(margin > 0 for margin in margins)
        return [x for x, _ in found], [mean for _, (mean, _) in found], margins

    def _bars(self, ax: Axes, rows: list[Row], index: int, order: int, count: int) -> Any:
        xs, ys, margins = self._summarise(rows)
        width = 0.8 / count
        places = [x - 0.4 + (order + 0.5) * width for x in xs]
        ax.errorbar(places, ys, margins, fmt="none", ecolor="0.2", elinewidth=0.9, zorder=3)
        return ax.bar(places, ys, width, color=PALETTE[index % len(PALETTE)])

    def _stack(self, ax: Axes, rows: list[Row], index: int, tops: dict[int, float]) -> Any:
        heights = {x: mean for x, (mean, _) in means(rows).items()}
        bottoms = [tops[x] for x in heights]
        for x, height in heights.items():
            tops[x] += height
        return ax.bar(
            list(heights), list(heights.values()), bottom=bottoms, color=PALETTE[index % len(PALETTE)]
        )

    def _ranking(self, ax: Axes, rows: list[Row]) -> None:
        """A level bar for each x, in one order in every panel. Several values are dots about a median."""
        places = {name: place for place, name in enumerate(_group_by(self.rows, "x"))}
        for series, own in _group_by(rows, "series").items():
            colour = PALETTE[self.series.index(series) % len(PALETTE)]
            values = {places[x]: [row["y"] for row in group] for x, group in _group_by(own, "x").items()}
            medians = [median(ys) for ys in values.values()]
            dots = [(y, place) for place, ys in values.items() if len(ys) > 1 for y in ys]
            bars = ax.barh(list(values), medians, 0.7, color=colour, alpha=0.45 if dots else 1)
            if dots:
                ys, rows_at = zip(*dots, strict=True)
                ax.scatter(ys, rows_at, 9, "0.15", alpha=0.6, linewidths=0, zorder=3)
            else:
                ax.bar_label(
                    bars, [f"{y:.3g}" if y < 1000 else f"{y:,.0f}" for y in medians], padding=2, size="small"
                )
            self.legend.setdefault(series, bars)
        ax.set_yticks(range(len(places)), [show(name) for name in places])
        ax.set(xlabel=self.figure.y, ylabel=self.figure.x, ylim=(len(places) - 0.5, -0.5))
        ax.margins(x=0.15)
        ax.grid(False, axis="y")

    def _messages(self, ax: Axes, rows: list[Row]) -> None:
        nodes = sorted(
            dict.fromkeys(str(row[end]) for row in self.rows for end in ("source", "destination")),
            key=self._order,
        )
        for position in range(len(nodes)):
            ax.axvline(position, color="0.8", linewidth=1, zorder=0)
        for row in rows:
            index = self.series.index(row.get("series"))
            colour = PALETTE[index % len(PALETTE)]
            start, end = (nodes.index(str(row[name])) for name in ("source", "destination"))
            # The line sets the limits and serves the legend; the annotation adds its head.
            (line,) = ax.plot([start, end], [row["sent"], row["arrived"]], color=colour, linewidth=1.2)
            head = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, "linewidth": 1.2}
            ax.annotate("", (end, row["arrived"]), (start, row["sent"]), arrowprops=head)
            if start == end:
                line.set(linewidth=4, marker="_")
            self.legend.setdefault(row.get("series"), line)
        ax.set_xticks(range(len(nodes)), nodes)
        ax.set_xlim(-0.3, len(nodes) - 0.7)
        ax.yaxis.set_inverted(True)

    @staticmethod
    def _order(name: str) -> float:
        """Numbered nodes stand in order; the others follow as they first appear."""
        return int(name) if name.isdecimal() else math.inf

    def _map(self, ax: Axes, rows: list[Row]) -> None:
        from routebed.topologies.draw import draw

        network = self.topology(int(rows[0]["point"]))
        values = self._link_values(rows)
        if not all(0 <= link < len(network.flattened.links) for link in values):
            raise QueryError(
                "the column link names a link that the point's network lacks; select one network"
            )
        draw(
            network,
            ax,
            [
                0.4 + 9 * max(0, values.get(link, 0)) / self.largest_link_value()
                for link in range(len(network.flattened.links))
            ],
        )

    @staticmethod
    def _link_values(rows: list[Row]) -> dict[int, float]:
        return {link: fmean(row["value"] for row in group) for link, group in _group_by(rows, "link").items()}

    def largest_link_value(self) -> float:
        panels = _group_by(self.rows, "panel").values()
        return max(0, *(value for rows in panels for value in self._link_values(rows).values())) or 1


def _wrap(text: str, letters: int) -> str:
    return "\n".join(textwrap.fill(line, letters) for line in text.splitlines())


def draw_figure(figure: Figure, rows: list[Row], topology: Callable[[int], Topology], folder: Path) -> None:
    """Save `figure` as PNG and PDF. `rows` are its usable rows; `topology` gives a point's network."""
    try:
        _draw_and_save(figure, rows, topology, folder)
    except (QueryError, OSError):
        raise
    except InputError as error:
        raise QueryError(str(error)) from None
    except Exception as error:  # Matplotlib fails in many ways.
        raise DrawingError(f"{type(error).__name__}: {' '.join(str(error).split())[:200]}") from error


def _draw_and_save(
    figure: Figure, rows: list[Row], topology: Callable[[int], Topology], folder: Path
) -> None:
    import matplotlib
    from matplotlib.figure import Figure as Canvas

    from routebed.topologies.draw import style

    panels = _group_by(rows, "panel")
    down = math.ceil(len(panels) / figure.columns)
    across = math.ceil(len(panels) / down)
    width, height = (7.0, 4.2) if len(panels) == 1 else (7.0, 2.6) if across == 1 else (4.2, 3.4)
    if figure.kind == "ranking":
        height = 0.9 + 0.2 * len(_group_by(rows, "x"))
    painter = _Painter(figure, rows, topology)
    with matplotlib.rc_context(style()), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # About huge values, which then raise an error.
        warnings.simplefilter("ignore", UserWarning)  # About glyphs that no installed font has.
        canvas = Canvas((width * across, height * down + 0.7), layout="constrained")
        for position, (name, group) in enumerate(panels.items(), 1):
            shared = (
                canvas.axes[0]
                if canvas.axes and figure.share_y and figure.kind not in ("map", "ranking")
                else None
            )
            ax = canvas.add_subplot(down, across, position, sharey=shared)
            painter.panel(ax, group)
            if name is not None:
                ax.set_title(show(name), fontsize="medium")
        if painter.intervals and "y" not in figure.log and min(row["y"] for row in rows) >= 0:
            for ax in canvas.axes:  # A wide interval would suggest a negative loss or delay.
                bottom, top = ax.get_ylim()
                ax.set_ylim(max(bottom, -0.04 * top), top)
        # Matplotlib's own wrapping reads dollar signs as mathematics, whatever the style says.
        canvas.suptitle(_wrap(figure.title, int(_TITLE_LETTERS_PER_INCH * width * across)))
        note = "Means, with 95% confidence intervals" if painter.intervals else None
        if figure.kind == "map":
            note = f"{figure.y or 'Value'}: the widest line is {show(float(painter.largest_link_value()))}"
        names = [name for name in painter.series if name is not None]
        if names or note:
            canvas.legend(
                [painter.legend[name] for name in names],
                [show(name) for name in names],
                loc="outside lower center",
                ncols=max(
                    1,
                    min(
                        len(names),
                        int(width * across * 11 / (8 + max(map(len, map(show, names)), default=0))),
                    ),
                ),
                frameon=False,
                title=note,
                title_fontsize="small",
            )
        with saving(folder / f"{figure.id}.png", binary=True) as file:
            canvas.savefig(file, format="png", dpi=130)
        with saving(folder / f"{figure.id}.pdf", binary=True) as file:
            canvas.savefig(file, format="pdf", metadata={"CreationDate": None})
