"""The table and the figure of a comparison, as an experiment file would have them."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from routebed.experiments.compare.optimum import Optimum
from routebed.experiments.compare.optimum.progress import show_gap
from routebed.experiments.spec.default_outputs import transfer_outputs

_TITLE = "Each method beside the optimum"
_UDP = {
    "throughput (Mbit/s)": "throughput_bps / 1e6",
    "loss (%)": "100 * loss",
    "median delay (ms)": "1000 * delay_p50_s",
    "p99 delay (ms)": "1000 * delay_p99_s",
    "highest utilisation (%)": "100 * busiest",
    "reordered (%)": "100.0 * reordered / delivered",
    "outage (s)": "losing_s",
    "control (bytes)": "control_bytes",
}
_TCP = {
    "goodput (Mbit/s)": "throughput_bps / 1e6",
    "median completion (ms)": "1000 * completion_p50_s",
    "p99 completion (ms)": "1000 * completion_p99_s",
    "p99 slowdown": "slowdown_p99",
    "unfinished": "unfinished",
    "fairness": "transfer_fairness",
    "round trip (ms)": "1000 * rtt_s",
    "window (kB)": "mean_window_bytes / 1000",
    "retransmitted (%)": "100.0 * retransmissions / sent",
    "highest utilisation (%)": "100 * busiest",
    "control (bytes)": "control_bytes",
}
_COLUMNS = (
    "delay_p50_s, delay_p99_s, reordered, delivered, sent, control_bytes, completion_p50_s, completion_p99_s,"
    " slowdown_p99, unfinished, transfer_fairness, rtt_s, mean_window_bytes, retransmissions"
)


def bound_notes(best: Optimum) -> list[str]:
    """A note for each figure of the optimum that is only a bound."""
    gaps = {"throughput": best.throughput_gap, "utilisation": best.utilisation_gap}
    return [
        f"the optimum's {name} is a bound, as the exact figure would take long to find: no routing does"
        f" better, and one was found that comes within {show_gap(gap)} in both throughput and utilisation"
        for name, gap in gaps.items()
        if gap
    ]


@dataclass(frozen=True)
class Sheet:
    """`optima` has one for each step if the demands are a series, and else one for the whole time."""

    optima: Sequence[Optimum]
    offered_bps: float
    warmup_s: float
    duration_s: float
    in_steps: bool
    tcp: bool

    @property
    def best(self) -> Optimum:
        """The mean of the steps' optima."""
        return Optimum(
            fmean(each.throughput_bps for each in self.optima),
            fmean(each.utilisation for each in self.optima),
            max(each.throughput_gap for each in self.optima),
            max(each.utilisation_gap for each in self.optima),
        )

    def outputs(self) -> dict[str, Any]:
        best, measures = self.best, _TCP if self.tcp else _UDP
        columns = [f'{value} AS "{name}"' for name, value in measures.items()]
        if (
            not self.tcp
        ):  # Transfers are drawn at random, so they offer the optimum's demands only on average.
            columns.insert(1, f'100 * throughput_bps / {best.throughput_bps:.9e} AS "of optimum (%)"')
            above = f'round(100 * (busiest - {best.utilisation:.9e}), 2) AS "above optimum (points)"'
            columns.insert(6, above)
        panels = " UNION ALL ".join(
            f"SELECT method AS x, {value} AS y, '{name}' AS panel, kind AS series FROM compared"
            for name, value in measures.items()
        )
        gap = max(best.throughput_gap, best.utilisation_gap)
        named = {"id": "compare", "title": f"{_TITLE} (a bound, within {show_gap(gap)})" if gap else _TITLE}
        found: dict[str, Any] = {
            "views": (self._step_views() if self.in_steps else {}) | {"compared": self._compared()},
            "tables": [{**named, "query": f"SELECT method, {', '.join(columns)} FROM compared"}],
            "figures": [{**named, "query": panels, "kind": "stacked", "columns": 2, "share_y": False}],
        }
        if self.tcp:
            for key, more in transfer_outputs(["method"]).items():
                found[key] += more
        if self.in_steps:
            found["figures"].append(_STEPS_FIGURE)
            found["tables"].append(_STEPS_TABLE)
        return found

    def _compared(self) -> str:
        best = self.best
        # The optimum's loss is known only when it carries everything. Otherwise the excess may sit in queues
        # until the traffic stops and arrive then, so lost throughput does not bound the loss.
        loss = (
            0 if not best.throughput_gap and best.throughput_bps > self.offered_bps * (1 - 1e-7) else "NULL"
        )
        # A flow's outage includes one interval between its packets, which for a thin flow is seconds.
        losing = (
            f"SELECT round(max(max(0, outage_s - {self.duration_s:.9e} / sent)), 3) FROM flows"
            " WHERE point = t.point"
        )
        busiest = (
            "(SELECT avg(busiest) FROM steps WHERE point = t.point)" if self.in_steps else "max_utilisation"
        )
        return (
            f"SELECT method, 'measured' AS kind, throughput_bps, loss, {busiest} AS busiest,"
            f" ({losing}) AS losing_s, {_COLUMNS} FROM totals AS t"
            f" UNION ALL SELECT 'optimum', 'optimum', {best.throughput_bps:.9e}, {loss},"
            f" {best.utilisation:.9e}" + ", NULL" * (2 + _COLUMNS.count(","))
        )

    def _step_views(self) -> dict[str, str]:
        step_s = self.duration_s / len(self.optima)
        rows = ", ".join(f"({step}, {each.utilisation:.6g})" for step, each in enumerate(self.optima, 1))
        return {
            "optima": f"SELECT column1 AS step, column2 AS best FROM (VALUES {rows})",
            "steps": (
                f"SELECT * FROM (SELECT point, method,"
                f" 1 + round((time_s - {self.warmup_s!r}) / {step_s!r}) AS step,"
                " max(utilisation) AS busiest FROM link_series GROUP BY point, time_s)"
                " JOIN optima USING (step)"
            ),
        }


_STEPS_FIGURE = {
    "id": "steps",
    "title": "The busiest link in each step, beside that step's optimum",
    "query": "SELECT step AS x, 100 * busiest AS y, 'measured' AS series, method AS panel FROM steps"
    " UNION ALL SELECT step, 100 * best, 'optimum', method FROM steps",
    "x": "Step",
    "y": "Utilisation (%)",
}
_STEPS_TABLE = {
    "id": "steps",
    "title": "The busiest link over that of each step's optimum",
    "query": "SELECT method, median(busiest / best) AS median,"
    ' percentile(busiest / best, 90) AS "9 steps in 10",'
    " max(busiest / best) AS worst FROM steps GROUP BY point ORDER BY 2",
}
