"""The table and the figure of a comparison, as an experiment file would have them."""

from typing import Any

from routebed.experiments.compare.optimum import Optimum
from routebed.experiments.compare.optimum.progress import show_gap

_TITLE = "Each method beside the optimum"
_MEASURES = {
    "throughput (Mbit/s)": "throughput_bps / 1e6",
    "loss (%)": "100 * loss",
    "median delay (ms)": "1000 * delay_p50_s",
    "p99 delay (ms)": "1000 * delay_p99_s",
    "highest utilisation (%)": "100 * max_utilisation",
    "reordered (%)": "100.0 * reordered / delivered",
    "outage (s)": "losing_s",
    "control (bytes)": "control_bytes",
}


def bound_notes(best: Optimum) -> list[str]:
    """A note for each figure of the optimum that is only a bound."""
    gaps = {"throughput": best.throughput_gap, "utilisation": best.utilisation_gap}
    return [
        f"the optimum's {name} is a bound, as the exact figure would take long to find: no routing does"
        f" better, and one was found that comes within {show_gap(gap)} in both throughput and utilisation"
        for name, gap in gaps.items()
        if gap
    ]


def outputs(best: Optimum, offered_bps: float, duration_s: float) -> dict[str, Any]:
    throughput, utilisation = f"{best.throughput_bps:.9e}", f"{best.utilisation:.9e}"
    # The optimum's loss is known only when it carries everything. Otherwise the excess may sit in queues
    # until the traffic stops and arrive then, so lost throughput does not bound the loss.
    loss = 0 if not best.throughput_gap and best.throughput_bps > offered_bps * (1 - 1e-7) else "NULL"
    # A flow's outage includes one interval between its packets, which for a thin flow is seconds.
    losing = (
        f"SELECT round(max(max(0, outage_s - {duration_s:.9e} / sent)), 3) FROM flows WHERE point = t.point"
    )
    compared = (
        "SELECT method, 'measured' AS kind, throughput_bps, loss, max_utilisation, delay_p50_s, delay_p99_s,"
        f" reordered, delivered, ({losing}) AS losing_s, control_bytes FROM totals AS t"
        f" UNION ALL SELECT 'optimum', 'optimum', {throughput}, {loss}, {utilisation}{', NULL' * 6}"
    )
    columns = [f'{value} AS "{name}"' for name, value in _MEASURES.items()]
    columns.insert(1, f'100 * throughput_bps / {throughput} AS "of optimum (%)"')
    columns.insert(6, f'round(100 * (max_utilisation - {utilisation}), 2) AS "above optimum (points)"')
    panels = " UNION ALL ".join(
        f"SELECT method AS x, {value} AS y, '{name}' AS panel, kind AS series FROM compared"
        for name, value in _MEASURES.items()
    )
    gap = max(best.throughput_gap, best.utilisation_gap)
    named = {"id": "compare", "title": f"{_TITLE} (a bound, within {show_gap(gap)})" if gap else _TITLE}
    return {
        "views": {"compared": compared},
        "tables": [{**named, "query": f"SELECT method, {', '.join(columns)} FROM compared"}],
        "figures": [{**named, "query": panels, "kind": "stacked", "columns": 2, "share_y": False}],
    }
