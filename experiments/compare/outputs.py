"""The tables and the figures of a comparison, as an experiment file would have them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from routebed.experiments.compare.optimum import Optimum
from routebed.experiments.compare.optimum.progress import show_gap
from routebed.experiments.spec.default_outputs import transfer_outputs

_TITLE = "Each method beside the optimum"
_CONTROL = {"control (bytes)": "control_bytes", "control (%)": "100.0 * control_bytes / all_bytes"}
_UDP = {
    "throughput (Mbit/s)": "throughput_bps / 1e6",
    "of optimum (%)": "100 * throughput_bps / most_bps",
    "loss (%)": "100 * loss",
    "median delay (ms)": "1000 * delay_p50_s",
    "p99 delay (ms)": "1000 * delay_p99_s",
    "highest utilisation (%)": "100 * busiest",
    "above optimum (points)": "round(100 * (busiest - best), 2)",
    "reordered (%)": "100.0 * reordered / delivered",
    "outage (s)": "losing_s",
    "settled (s)": "settled_s",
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
}
_NOT_DRAWN = {"of optimum (%)", "above optimum (points)", "control (bytes)", "window (kB)", "unfinished"}
_COLUMNS = (
    "delay_p50_s, delay_p99_s, reordered, delivered, sent, completion_p50_s, completion_p99_s, slowdown_p99,"
    " unfinished, transfer_fairness, rtt_s, mean_window_bytes, retransmissions"
)
_STEADY_S = 5
"""A method has settled once it stays as it is in this last stretch before the end or the first failure."""


def bound_notes(best: Optimum) -> list[str]:
    """A note for each figure of the optimum that is only a bound."""
    gaps = {"throughput": best.throughput_gap, "utilisation": best.utilisation_gap}
    return [
        f"the optimum's {name} is a bound, as the exact figure would take long to find: no routing does"
        f" better, and one was found that comes within {show_gap(gap)} in both throughput and utilisation"
        for name, gap in gaps.items()
        if gap
    ]


def _literal(value: object) -> str:
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return "NULL" if value is None else f"{value:.9e}" if isinstance(value, float) else str(value)


def _values(columns: str, rows: Iterable[Iterable[object]]) -> str:
    named = ", ".join(f"column{at} AS {name}" for at, name in enumerate(columns.split(), 1))
    listed = ", ".join(f"({', '.join(map(_literal, row))})" for row in rows)
    return f"SELECT {named} FROM (VALUES {listed})"


@dataclass(frozen=True)
class Target:
    """One network's `optima`: one for each step if the demands are a series, and else one in all."""

    optima: Sequence[Optimum]
    offered_bps: float

    @property
    def best(self) -> Optimum:
        """The mean of the steps' optima."""
        return Optimum(
            fmean(each.throughput_bps for each in self.optima),
            fmean(each.utilisation for each in self.optima),
            max(each.throughput_gap for each in self.optima),
            max(each.utilisation_gap for each in self.optima),
        )

    @property
    def loss(self) -> int | None:
        """It is known only when the optimum carries everything.

        Otherwise the excess may sit in queues until the traffic stops and arrive then.
        """
        best = self.best
        return 0 if not best.throughput_gap and best.throughput_bps > self.offered_bps * (1 - 1e-7) else None


@dataclass(frozen=True)
class Sheet:
    """`targets` are by part. `steady_s` is the measured time before any failure.

    The `central` methods' messages cross no link, so their control traffic is left empty.
    """

    targets: Mapping[str, Target]
    duration_s: float
    steady_s: float
    in_steps: bool = False
    tcp: bool = False
    central: Collection[str] = ()

    def outputs(self) -> dict[str, Any]:
        several, measures = len(self.targets) > 1, self._measures()
        bests = [target.best for target in self.targets.values()]
        gap = max(max(best.throughput_gap, best.utilisation_gap) for best in bests)
        named = {"id": "compare", "title": f"{_TITLE} (a bound, within {show_gap(gap)})" if gap else _TITLE}
        columns = (
            ["part AS network"] * several
            + ["method"]
            + [f'{sql} AS "{name}"' for name, sql in measures.items()]
        )
        rank = (
            "unfinished, coalesce(completion_p99_s, 1e300)" if self.tcp else "round(100 * loss, 1), busiest"
        )
        ranked = f"FROM compared ORDER BY part, kind = 'measured', {rank}"
        panels = " UNION ALL ".join(
            f"SELECT * FROM (SELECT method AS x, {sql} AS y, '{name}' AS panel, kind AS series {ranked})"
            for name, sql in measures.items()
            if name not in _NOT_DRAWN
        )
        found: dict[str, Any] = {
            "views": self._views(),
            "tables": [{**named, "query": f"SELECT {', '.join(columns)} {ranked}"}],
            "figures": [_DISTANCE_FIGURE if several else {**named, "query": panels, "kind": "ranking"}],
        }
        if self.tcp and not several:
            for key, more in transfer_outputs(["method"]).items():
                found[key] += more
        if self.in_steps:
            found["figures"].append(_STEPS_FIGURE)
        found["tables"] += [_STEPS_TABLE] * self.in_steps + [_DISTANCE_TABLE] * several
        return found

    @property
    def _shows_settling(self) -> bool:
        """Only steady traffic can tell when a method has settled."""
        return not (self.in_steps or self.tcp)

    def _measures(self) -> dict[str, str]:
        shown = {"outage (s)": self.steady_s < self.duration_s, "settled (s)": self._shows_settling}
        return {
            name: sql
            for name, sql in ((_TCP if self.tcp else _UDP) | _CONTROL).items()
            if shown.get(name, True)
        }

    def _views(self) -> dict[str, str]:
        rows = (
            (part, each.best.throughput_bps, each.best.utilisation, each.loss)
            for part, each in self.targets.items()
        )
        views = {
            "targets": _values("part most_bps best least_loss", rows),
            "bins": "SELECT point, method, settle, time_s, max(utilisation) AS busiest FROM link_series"
            " GROUP BY point, time_s",
        }
        if self.in_steps:
            optima = self.targets[""].optima
            views["optima"] = _values("step best", enumerate((each.utilisation for each in optima), 1))
            views["steps"] = (
                f"SELECT * FROM (SELECT *, 1 + round((time_s - settle) / {self.duration_s / len(optima)!r})"
                " AS step"
                " FROM bins) JOIN optima USING (step)"
            )
        elif self._shows_settling:
            views |= self._settling_views()
        return views | {"compared": self._compared()}

    def _settling_views(self) -> dict[str, str]:
        """The busiest link and the loss, as means of three bins, must stay near where they end up."""
        return {
            "course": "SELECT point, time_s, busiest, 1.0 * dropped / sent AS lost,"
            f" time_s >= bins.settle + {self.steady_s - _STEADY_S!r} AS late FROM bins JOIN series"
            f" USING (point, time_s) WHERE time_s + 1 <= bins.settle + {self.steady_s!r}",
            "settling": "SELECT point, coalesce(max(time_s + 1)"
            " FILTER (WHERE abs(used - final_use) > use_margin"
            " OR abs(losing - final_loss) > loss_margin), 0) AS settled_s"
            " FROM (SELECT point, time_s, avg(busiest) OVER three AS used, avg(lost) OVER three AS losing"
            " FROM course WINDOW three AS (PARTITION BY point ORDER BY time_s"
            " ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING))"
            " JOIN (SELECT point, avg(busiest) AS final_use, avg(lost) AS final_loss,"
            " max(0.05 * avg(busiest), 3 * stdev(busiest)) AS use_margin, max(0.01, 3 * stdev(lost))"
            " AS loss_margin FROM course WHERE late GROUP BY point HAVING count(*) > 1) USING (point)"
            " GROUP BY point",
        }

    def _compared(self) -> str:
        # A flow's outage includes one interval between its packets, which for a thin flow is seconds.
        losing = (
            f"SELECT round(max(max(0, outage_s - {self.duration_s:.9e} / sent)), 3)"
            " FROM flows WHERE point = t.point"
        )
        steps = "(SELECT point, avg(busiest) AS mean_busiest FROM steps GROUP BY point)"
        joined = steps if self.in_steps else "settling" if self._shows_settling else ""
        # All messages are counted and then scaled, which is steadier than counting the few that were charged.
        sent = "(control_bytes + spared_bytes)"
        central = ", ".join(map(_literal, self.central))
        own = {
            "throughput_bps": "throughput_bps",
            "loss": "loss",
            "busiest": "mean_busiest" if self.in_steps else "max_utilisation",
            "settled_s": "settled_s" if self._shows_settling else "NULL",
            "losing_s": f"({losing})",
            "control_bytes": f"CASE WHEN method NOT IN ({central}) THEN {sent} END",
            "all_bytes": f"{sent} + data_bytes / thinning",
        }
        return (
            f"SELECT part, method, 'measured' AS kind, most_bps, best,"
            f" {', '.join(f'{sql} AS {name}' for name, sql in own.items())}, {_COLUMNS}"
            f" FROM totals AS t JOIN targets USING (part)"
            f"{f' LEFT JOIN {joined} USING (point)' * bool(joined)}"
            " UNION ALL SELECT part, 'optimum', 'optimum', most_bps, best, most_bps, least_loss, best"
            f"{', NULL' * (len(own) - 2 + _COLUMNS.count(','))} FROM targets"
        )


_DISTANCE = "100 * (busiest / best - 1)"
_BY_METHOD = (
    f"SELECT method, median({_DISTANCE}) AS usual, max({_DISTANCE}) AS worst, median(100 * loss) AS losing,"
    " max(100 * loss) AS most_lost, count(*) AS networks FROM compared"
    " WHERE kind = 'measured' GROUP BY method"
)
_DISTANCE_TABLE = {
    "id": "distance",
    "title": "How far each method's busiest link is above the optimum's, over all the networks",
    "query": 'SELECT method, usual AS "median (%)", worst AS "worst (%)", losing AS "median loss (%)",'
    f' most_lost AS "worst loss (%)", networks FROM ({_BY_METHOD}) ORDER BY round(losing, 1), usual',
}
_DISTANCE_FIGURE = {
    "id": "distance",
    "title": "Distance from the optimum: each network, and their median",
    "kind": "ranking",
    "query": " UNION ALL ".join(
        f"SELECT * FROM (SELECT method AS x, {sql} AS y, {_literal(name)} AS panel FROM compared"
        f" JOIN ({_BY_METHOD}) USING (method) ORDER BY round(losing, 1), usual)"
        for name, sql in (("busiest link above the optimum's (%)", _DISTANCE), ("loss (%)", "100 * loss"))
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
