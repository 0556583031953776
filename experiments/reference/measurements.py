"""What a Mininet reference keeps of its measurements: enough to judge its claims again without a run."""

from __future__ import annotations

import json
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from typing import Any

from routebed.experiments.analysis.claims import judge
from routebed.experiments.analysis.conclusions import doubted_points
from routebed.experiments.spec.experiment import Experiment
from routebed.experiments.store.database import Database, Rows
from routebed.experiments.store.results import Results, as_row, read_measurements

FILE = "measurements.json"
FORMAT = 1


def extract(results: Results) -> dict[str, Any]:
    """Each point with its engine's facts, and of each table the columns that a claim reads."""
    claims = results.outputs.claims
    read = results.viewed.columns_read(sql for claim in claims for sql in (claim.query, claim.samples) if sql)
    tables: dict[int, dict[str, Any]] = defaultdict(dict)
    for number, name, (columns, rows) in read_measurements(results):
        if name in read and name != "engine":
            # A table that is only counted still needs a column to hold its rows.
            kept = [index for index, column in enumerate(columns) if column in read[name]] or [0]
            tables[number][name] = {
                "columns": [columns[index] for index in kept],
                "rows": [[row[index] for index in kept] for row in rows],
            }
    return {
        "format": FORMAT,
        "variables": results.run["variables"],
        "tables": results.run["tables"],
        "points": [{**point, "tables": tables[point["point"]]} for point in results.points],
    }


def encode(kept: dict[str, Any]) -> bytes:
    """JSON with a line for each point, which is small and still gives a readable diff."""
    compact = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode
    head = compact({key: value for key, value in kept.items() if key != "points"}).removesuffix("}")
    points = ",\n".join(map(compact, kept["points"]))
    return f'{head},"points":[\n{points}\n]}}\n'.encode()


def _database(kept: dict[str, Any]) -> Database:
    rows = []
    for point in kept["points"]:
        if point["engine"]:
            rows.append((point["point"], "engine", Rows(["name", "value"], list(point["engine"].items()))))
        rows += [(point["point"], name, Rows(**table)) for name, table in point["tables"].items()]
    return Database([as_row(point, kept["variables"]) for point in kept["points"]], kept["tables"], rows)


def changed_claims(folder: Path) -> list[str]:
    """The claims whose value or verdict, worked out from the kept tables, is not the published one."""
    summary, kept = (json.loads((folder / name).read_bytes()) for name in ("summary.json", FILE))
    outputs = Experiment(summary["run"]["command"][2], summary["profile"]).outputs
    with closing(_database(kept)) as data:
        for name, query in outputs.views.items():
            data.add_view(name, query)
        doubts = doubted_points(kept["points"])
        now = {
            each.id: (each.measured, each.verdict)
            for claim in outputs.claims
            for _, each in judge(claim, data, doubts)
        }
    then = {claim["id"]: (claim["measured"], claim["verdict"]) for claim in summary["claims"]}
    return [name for name in then | now if then.get(name) != now.get(name)]
