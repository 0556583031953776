"""Turns the finished points of a run into CSV files, verdicts, tables, figures and the report."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from typing import Any

from routebed.basics.yaml_reader import Place
from routebed.experiments.analysis.claims import Judgement, judge, read_samples
from routebed.experiments.analysis.figures import DrawingError, draw_figure, drawable_rows
from routebed.experiments.analysis.follow_ups import add_commands
from routebed.experiments.analysis.report import write_report
from routebed.experiments.spec.outputs import Figure, Outputs
from routebed.experiments.spec.variables import Misplaced
from routebed.experiments.store.database import Database, QueryError
from routebed.experiments.store.results import FORMAT, Results, describe
from routebed.experiments.store.saving import save_csv, save_json

MAX_REASONS = 20
MAX_SHOWN_ROWS = 200
"""The most rows of a table in summary.json. Its CSV file has them all."""


@contextmanager
def _report_fault_at(place: Place, fault: Callable[[Misplaced], None]) -> Iterator[None]:
    try:
        yield
    except QueryError as error:
        fault(Misplaced(place, str(error)))


def _add_views(outputs: Outputs, data: Database, fault: Callable[[Misplaced], None]) -> None:
    for name, query in outputs.views.items():
        with _report_fault_at(("views", name), fault):
            data.add_view(name, query)


def rehearse(outputs: Outputs, data: Database) -> None:
    """Try every query on a database without measurements, so that a slip shows before the run, not after."""

    def fault(error: Misplaced) -> None:
        raise error

    _add_views(outputs, data, fault)
    for index, claim in enumerate(outputs.claims):
        with _report_fault_at(("claims", index, "samples"), fault):
            read_samples(claim, data)
        with _report_fault_at(("claims", index, "query"), fault):
            judge(claim, data, {})
    for index, table in enumerate(outputs.tables):
        with _report_fault_at(("tables", index, "query"), fault):
            data.query(table.query)
    for index, figure in enumerate(outputs.figures):
        with _report_fault_at(("figures", index, "query"), fault):
            drawable_rows(figure, data.query(figure.query))


def doubted_points(points: list[dict[str, Any]]) -> dict[str, list[int]]:
    """Reasons to distrust points, each with those points."""
    # No query can be seen to use a point that has no results. So when one is missing, every claim that uses
    # any point of the same part is doubted.
    gaps = {point["part"] for point in points if point["status"] in ("failed", "missing")}
    return {
        "it draws on a degraded point": [point["point"] for point in points if point["status"] == "degraded"],
        "some of the points it needs failed or were not run": [
            p["point"] for p in points if p["part"] in gaps
        ],
    }


def _gather(points: list[dict[str, Any]], texts: Callable[[dict[str, Any]], list[str]]) -> list[str]:
    """A line for each distinct text that points have, naming the first such point."""
    struck = defaultdict(list)
    for point in points:
        for text in texts(point):
            struck[text].append(point)
    lines = [
        f"{describe(where[0])}{f' and {len(where) - 1} more' * (len(where) > 1)}: {text}"
        for text, where in struck.items()
    ]
    if len(lines) > MAX_REASONS:
        lines[MAX_REASONS:] = [
            f"and {len(lines) - MAX_REASONS} more, in the first lines of the files in points/"
        ]
    return lines


def _reasons(points: list[dict[str, Any]], status: str) -> list[str]:
    return _gather(points, lambda point: point["reasons"] if point["status"] == status else [])


def _point_notes(points: list[dict[str, Any]]) -> list[str]:
    """What the engine said of the points, and how those fared that were measured again."""

    def history(point: dict[str, Any]) -> list[str]:
        steps = [f"{each['status']} at time_scale {each['time_scale']:g}" for each in point["attempts"]]
        return [f"measured {len(steps)} times: {', then '.join(steps)}"] if len(steps) > 1 else []

    shared = [text for text in points[0]["notes"] if all(text in point["notes"] for point in points)]
    own = _gather(points, lambda point: [text for text in point["notes"] if text not in shared])
    return shared + own + _gather(points, history)


def _cell(value: object) -> object:
    return (
        value.hex() if isinstance(value, bytes) else None if value in (float("inf"), -float("inf")) else value
    )


def _try_figure(figure: Figure, data: Database, results: Results) -> str:
    """Draw a figure, or return what kept it from being drawn."""
    if not (rows := drawable_rows(figure, data.query(figure.query))):
        return "has no data"
    try:
        draw_figure(figure, rows, results.topology, results.folder / "figures")
    except DrawingError as error:
        return f"failed ({error})"
    return ""


def conclude(results: Results) -> list[Misplaced]:
    """Write everything that follows from the points. A query that fails is returned, and spoils no other."""
    folder, outputs, points = results.folder, results.outputs, results.points
    faults: list[Misplaced] = []
    claims: list[Judgement] = []
    tables, figures = [], []
    notes = [*results.run["notes"], *_point_notes(points)]
    with closing(results.database()) as data:
        for name in data.names:
            if data.query(f'SELECT 1 FROM "{name}" LIMIT 1').rows:
                cursor = data.whole(name)
                save_csv(
                    folder / "data" / f"{name}.csv", [column[0] for column in cursor.description], cursor
                )
        _add_views(outputs, data, faults.append)
        doubts = doubted_points(points)
        for index, claim in enumerate(outputs.claims):
            try:
                claims += [add_commands(results, claim, *each) for each in judge(claim, data, doubts)]
            except QueryError as error:
                faults.append(Misplaced(("claims", index, "query"), str(error)))
                claims.append(
                    Judgement(
                        claim.id,
                        claim.text,
                        None,
                        None,
                        claim.unit,
                        "",
                        "inconclusive",
                        str(error),
                        claim.kind,
                    )
                )
        for index, table in enumerate(outputs.tables):
            with _report_fault_at(("tables", index, "query"), faults.append):
                columns, rows = data.query(table.query)
                if not rows:
                    notes.append(f"the table {table.id} has no data")
                    continue
                save_csv(folder / "tables" / f"{table.id}.csv", columns, rows)
                shown = [list(map(_cell, row)) for row in rows[:MAX_SHOWN_ROWS]]
                tables.append(
                    {
                        "id": table.id,
                        "title": table.title,
                        "columns": columns,
                        "rows": shown,
                        "length": len(rows),
                        **({} if table.printed else {"printed": False}),
                    }
                )
        for index, figure in enumerate(outputs.figures):
            with _report_fault_at(("figures", index, "query"), faults.append):
                if obstacle := _try_figure(figure, data, results):
                    notes.append(f"the figure {figure.id} {obstacle}, and was not drawn")
                else:
                    figures.append({"id": figure.id, "title": figure.title})
    for fault in faults:
        if (section := fault.place[0]) in ("tables", "figures"):
            name = getattr(outputs, str(section))[fault.place[1]].id
            notes.append(f"{name} is missing from the {section}: {fault}")
    degraded = _reasons(points, "degraded")
    statuses = [point["status"] for point in points]
    summary = {
        "format": FORMAT,
        **{key: results.run[key] for key in ("name", "engine", "profile", "seed")},
        "switches": results.switches,
        **outputs.model_dump(include={"title", "paper", "description"}),
        "points": {status: statuses.count(status) for status in ("ok", "degraded", "failed", "missing")},
        "failures": _reasons(points, "failed"),
        "fidelity": {"verdict": "degraded" if degraded else "ok", "reasons": degraded},
        "retried": [
            {"point": point["point"], "attempts": point["attempts"]}
            for point in points
            if len(point["attempts"]) > 1
        ],
        "claims": [asdict(claim) for claim in claims],
        "tables": tables,
        "figures": figures,
        "notes": notes,
    }
    save_json(folder / "summary.json", summary)
    write_report(folder)
    return faults
