"""Sets two runs of one experiment side by side, figure by figure."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from statistics import fmean
from typing import Any

from routebed.basics.errors import InputError
from routebed.experiments.analysis.figures import DrawingError, Row, draw_figure, drawable_rows, means
from routebed.experiments.analysis.wording import by_kind
from routebed.experiments.spec.outputs import Figure
from routebed.experiments.store.database import QueryError, Rows
from routebed.experiments.store.results import Results
from routebed.experiments.store.saving import save_csv
from routebed.topologies.model import Topology

Pair = tuple[Results, Results]


def _curves(figure: Figure, rows: list[Row]) -> dict[tuple[Any, Any], dict[Any, float]]:
    """For each panel and series, the mean y at each x. A map's x is the link, and a time chart's the hop."""
    groups = defaultdict(list)
    for row in rows:
        if figure.kind == "map":
            row = {**row, "x": row["link"], "y": row["value"]}
        elif figure.kind == "messages":
            row = {**row, "x": f"{row['source']}>{row['destination']}", "y": row["arrived"]}
        groups[row.get("panel"), row.get("series")].append(row)
    return {key: {x: mean for x, (mean, _) in means(group).items()} for key, group in groups.items()}


def _differences(figure: Figure, sides: list[list[Row]], names: list[str], folder: Path) -> list[list[Any]]:
    first, second = (_curves(figure, rows) for rows in sides)
    details, summary = [], []
    for key in first | second:
        a, b = first.get(key, {}), second.get(key, {})
        gaps = {x: a[x] - b[x] for x in a if x in b}
        details += [[*key, x, a.get(x), b.get(x), gaps.get(x)] for x in a | b]
        # Where x is itself measured the runs share none, and only the means can be compared.
        averages = [fmean(side[x] for x in gaps or side) if side else None for side in (a, b)]
        worst = max(gaps, key=lambda x: abs(gaps[x]), default=None)
        summary.append([figure.id, *key, *averages, gaps.get(worst), worst])
    save_csv(folder / "tables" / f"{figure.id}.csv", ["panel", "series", "x", *names, "difference"], details)
    return summary


def _draw(figure: Figure, sides: list[list[Row]], names: list[str], runs: Pair, folder: Path) -> None:
    order = {
        panel: index for index, panel in enumerate(dict.fromkeys(r.get("panel") for s in sides for r in s))
    }
    rows = [
        {
            **row,
            "panel": names[side] if row.get("panel") is None else f"{row['panel']} ({names[side]})",
            "point": 2 * row.get("point", 0) + side,
            "order": (order[row.get("panel")], side),
        }
        for side in (0, 1)
        for row in sides[side]
    ]

    def topology(point: int) -> Topology:
        return runs[point % 2].topology(point // 2)

    rows.sort(key=lambda row: row["order"])
    draw_figure(figure.model_copy(update={"columns": 2}), rows, topology, folder / "figures")


def cross_check(runs: Pair, folder: Path) -> tuple[Rows, Rows, list[str]]:
    """Save the first run's figures for both runs.

    Returns their differences, the claims side by side, and a note for each figure that could not be drawn.
    """
    notes = []
    names = [run.run["engine"] for run in runs]
    if names[0] == names[1]:
        names = (
            [run.switches for run in runs] if runs[0].switches != runs[1].switches else ["first", "second"]
        )
    if {run.switches for run in runs} == {"native", None}:
        notes.append(
            "native switches and the simulator share their links and forwarding, so only Open vSwitch"
            " checks either independently"
        )
    figures = Rows(
        ["figure", "panel", "series", *(f"mean {n}" for n in names), "largest difference", "at x"], []
    )
    for figure in runs[0].outputs.figures:
        try:
            sides = [drawable_rows(figure, run.viewed.query(figure.query)) for run in runs]
            if all(sides):
                _draw(figure, sides, names, runs, folder)
        except DrawingError as error:
            notes.append(f"the figure {figure.id} failed ({error}), and was not drawn")
        except QueryError as error:
            raise InputError(f"the figure {figure.id}: {error}; give two runs of one experiment") from None
        figures.rows.extend(_differences(figure, sides, names, folder))
    sides_of_claim = [name + suffix for name in names for suffix in ("", " verdict")]
    claims = Rows(["claim", "paper", *sides_of_claim, "kind"], [])
    others = {claim["id"]: claim for claim in runs[1].summary["claims"]}
    for kind, group in by_kind(runs[0].summary["claims"]).items():
        for claim in group:
            both = claim, others.get(claim["id"], {})
            found = [side.get(key) for side in both for key in ("measured", "verdict")]
            claims.rows.append([claim["id"], claim["paper"], *found, kind])
    save_csv(folder / "differences.csv", *figures)
    save_csv(folder / "claims.csv", *claims)
    return figures, claims, notes
