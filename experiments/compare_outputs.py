"""The table and the figure of a comparison, as an experiment file would have them."""

from typing import Any

from routebed.experiments.compare_optimum import Optimum

_MEASURES = {
    "throughput (Mbit/s)": "throughput_bps / 1e6",
    "loss (%)": "100 * loss",
    "median delay (ms)": "1000 * delay_p50_s",
    "99th pct delay (ms)": "1000 * delay_p99_s",
    "highest utilisation (%)": "100 * max_utilisation",
    "reordered (%)": "100.0 * reordered / delivered",
    "outage (s)": "outage_s",
    "control (bytes)": "control_bytes",
}


def outputs(best: Optimum, offered_bps: float) -> dict[str, Any]:
    throughput, utilisation = f"{best.throughput_bps:.9e}", f"{best.utilisation:.9e}"
    loss = round(max(0, 1 - best.throughput_bps / offered_bps), 7)
    measured = (
        "throughput_bps, loss, max_utilisation, delay_p50_s, delay_p99_s, reordered, delivered, outage_s"
    )
    columns = [f'{value} AS "{name}"' for name, value in _MEASURES.items()]
    columns.insert(1, f'100 * throughput_bps / {throughput} AS "of optimum (%)"')
    columns.insert(6, f'round(100 * (max_utilisation - {utilisation}), 2) AS "above optimum"')
    panels = [
        f"SELECT method AS x, {value} AS y, '{name}' AS panel, kind AS series FROM compared"
        for name, value in _MEASURES.items()
    ]
    return {
        "views": {
            "compared": f"SELECT method, 'measured' AS kind, {measured}, control_bytes FROM totals UNION ALL"
            f" SELECT 'optimum', 'optimum', {throughput}, {loss}, {utilisation}{', NULL' * 6}"
        },
        "tables": [
            {
                "id": "compare",
                "query": f"SELECT method, {', '.join(columns)} FROM compared",
                "title": "Each method beside the optimum",
            }
        ],
        "figures": [
            {
                "id": "compare",
                "title": "Each method beside the optimum",
                "kind": "stacked",
                "query": " UNION ALL ".join(panels),
                "columns": 2,
                "share_y": False,
            }
        ],
    }
