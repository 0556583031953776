"""The tables and the figures of a comparison, as an experiment file would have them."""

from collections.abc import Iterable
from typing import Any

from routebed.experiments.compare.optimum.progress import show_gap
from routebed.experiments.compare.views import Sheet, Target, literal
from routebed.experiments.spec.default_outputs import transfer_outputs

_TITLE = "Each method beside the optimum"
_ABOVE = "round(100 * above, 2) + 0"  # The sum turns -0 into 0.
_CONTROL = {"control (bytes)": "control_bytes", "control (%)": "100.0 * control_bytes / all_bytes"}
_UDP = {
    "throughput (Mbit/s)": "throughput_bps / 1e6",
    "of optimum (%)": "100 * throughput_bps / possible_bps",
    "loss (%)": "100 * loss",
    "median delay (ms)": "1000 * delay_p50_s",
    "p99 delay (ms)": "1000 * delay_p99_s",
    "highest utilisation (%)": "100 * busiest",
    "peak offered (%)": "100 * peak",
    "above optimum (points)": _ABOVE,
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
    "peak offered (%)": "100 * peak",
}
_NOT_DRAWN = {
    "highest utilisation (%)",
    "of optimum (%)",
    "above optimum (points)",
    "control (bytes)",
    "window (kB)",
    "unfinished",
}


def bound_notes(targets: Iterable[Target]) -> list[str]:
    """A note for each figure of the optimum that is only a bound."""
    return [
        f"the optimum's {name} is a bound, as the exact figure would take long to find: no routing does"
        f" better, and one was found that comes within {show_gap(gap)} in both throughput and utilisation"
        for name, gap in _widest_gaps(targets).items()
        if gap
    ]


def _widest_gaps(targets: Iterable[Target]) -> dict[str, float]:
    optima = [each.best for each in targets]
    return {
        "throughput": max(each.throughput_gap for each in optima),
        "utilisation": max(each.utilisation_gap for each in optima),
    }


def _measures(sheet: Sheet) -> dict[str, str]:
    shown = {"outage (s)": sheet.has_failures, "settled (s)": sheet.shows_settling}
    return {
        name: sql for name, sql in ((_TCP if sheet.tcp else _UDP) | _CONTROL).items() if shown.get(name, True)
    }


def outputs(sheet: Sheet) -> dict[str, Any]:
    several, measures = len(sheet.targets) > 1, _measures(sheet)
    gap = max(_widest_gaps(each for own in sheet.targets.values() for each in own).values())
    named = {"id": "compare", "title": f"{_TITLE} (a bound, within {show_gap(gap)})" if gap else _TITLE}
    columns = ["part AS network"] if several else []
    columns += ["method", *(f'{sql} AS "{name}"' for name, sql in measures.items())]
    rank = "unfinished, coalesce(completion_p99_s, 1e300)" if sheet.tcp else "round(100 * loss, 1), peak"
    ranked = f"FROM compared ORDER BY part, kind = 'measured', {rank}"
    panels = " UNION ALL ".join(
        f"SELECT * FROM (SELECT method AS x, {sql} AS y, '{name}' AS panel, kind AS series {ranked})"
        for name, sql in measures.items()
        if name not in _NOT_DRAWN
    )
    found: dict[str, Any] = {
        "views": sheet.views(),
        "tables": [{**named, "query": f"SELECT {', '.join(columns)} {ranked}"}],
        "figures": [_DISTANCE_FIGURE if several else {**named, "query": panels, "kind": "ranking"}],
    }
    if sheet.tcp and not several:
        for key, more in transfer_outputs(["method"]).items():
            found[key] += more
    if several:
        found["tables"].append(_DISTANCE_TABLE)
    elif sheet.in_steps:
        found["tables"].append(_STEPS_TABLE)
        found["figures"].append(_STEPS_FIGURE)
    elif sheet.has_failures:
        found["tables"].append(_PHASES_TABLE)
    return found


_DISTANCE = "100 * above / best"
_BY_METHOD = (
    f"SELECT method, median({_DISTANCE}) AS usual, max({_DISTANCE}) AS worst, median(100 * loss) AS losing,"
    " max(100 * loss) AS most_lost, count(above) AS networks FROM compared"
    " WHERE kind = 'measured' GROUP BY method"
)
_DISTANCE_TABLE = {
    "id": "distance",
    "title": "How far each method's peak offered load is above the optimum's, over all the networks",
    "query": 'SELECT method, usual AS "median (%)", worst AS "worst (%)", losing AS "median loss (%)",'
    f' most_lost AS "worst loss (%)", networks FROM ({_BY_METHOD}) ORDER BY round(losing, 1), usual',
}
_DISTANCE_FIGURE = {
    "id": "distance",
    "title": "Distance from the optimum: each network, and their median",
    "kind": "ranking",
    "query": " UNION ALL ".join(
        f"SELECT * FROM (SELECT method AS x, {sql} AS y, {literal(name)} AS panel FROM compared"
        f" JOIN ({_BY_METHOD}) USING (method) ORDER BY round(losing, 1), usual)"
        for name, sql in (
            ("peak offered load above the optimum's (%)", _DISTANCE),
            ("loss (%)", "100 * loss"),
        )
    ),
}
_STEPS_FIGURE = {
    "id": "steps",
    "title": "The busiest link in each step, beside that step's optimum",
    "query": "SELECT step AS x, 100 * peak AS y, 'measured' AS series, method AS panel FROM steps"
    " UNION ALL SELECT step, 100 * best, 'optimum', method FROM steps",
    "x": "Step",
    "y": "Peak offered load (%)",
}
_STEPS_TABLE = {
    "id": "steps",
    "title": "The peak offered load over that of each step's optimum",
    "query": 'SELECT method, median(ratio) AS median, percentile(ratio, 90) AS "9 steps in 10",'
    ' max(ratio) AS worst, count(ratio) AS "steps judged"'
    " FROM (SELECT *, 1 + above / best AS ratio FROM steps) GROUP BY point ORDER BY count(ratio) DESC, 2",
}
_PHASES_TABLE = {
    "id": "phases",
    "title": "Each phase between failures, beside its own optimum",
    "query": 'SELECT start_s AS "from (s)", method, 100 * lost AS "loss (%)",'
    f' 100 * peak AS "peak offered (%)", 100 * best AS "optimum (%)", {_ABOVE} AS "above optimum (points)"'
    " FROM phases ORDER BY start_s, round(100 * lost, 1), peak",
}
