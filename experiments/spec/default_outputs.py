"""The table and the figure of an experiment that asks for no conclusions of its own."""

from collections.abc import Collection
from typing import Any

from routebed.experiments.spec.outputs import Outputs

MAX_CURVES = 8


def default_outputs(
    outputs: Outputs, points: list[dict[str, Any]], tables: Collection[str]
) -> dict[str, Any]:
    """Keys to add to the resolved experiment; none if it has claims, tables or figures."""
    if outputs.concludes or "series" not in tables:
        return {}
    parts = ["part"] * (len({point["part"] for point in points}) > 1)
    keys = [*parts, *dict.fromkeys(name for point in points for name in point["swept"])]
    quoted = [f'"{key}"' for key in keys]
    repeated = any(point["repeat"] > 1 for point in points)
    columns = list(quoted)
    for value, name in (
        ("throughput_bps / 1e6", "throughput (Mbit/s)"),
        ("100 * loss", "loss (%)"),
        ("1000 * delay_s", "delay (ms)"),
    ):
        columns.append(f'avg({value}) AS "{name}"')
        columns += [f'ci95({value}) AS "{name.split()[0]} ci95"'] * repeated
    groups = f" GROUP BY {', '.join(quoted)} ORDER BY min(point)" if keys else ""
    query = f"SELECT {', '.join(columns)}, avg(hops) AS hops FROM totals{groups}"
    found = {"tables": [{"id": "totals", "title": "All flows together", "query": query}]}
    if sum(point["repeat"] == 1 for point in points) <= MAX_CURVES:
        label = " || ".join(f"coalesce('{key}=' || \"{key}\" || ' ', '')" for key in keys)
        series = f", trim({label}) AS series" if keys else ""
        query = f"SELECT time_s AS x, 100.0 * dropped / sent AS y{series} FROM series"
        found["figures"] = [
            {"id": "loss", "title": "Loss over time", "query": query, "x": "Time (s)", "y": "Loss (%)"}
        ]
    return found
