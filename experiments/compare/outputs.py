"""The tables and the figures of a comparison, as an experiment file would have them."""

from typing import Any

from routebed.experiments.compare.views import Sheet, literal, over_repeats
from routebed.experiments.spec.default_outputs import transfer_outputs

_TITLE = "Each method beside the optimum"
ABOVE = "round(100 * above, 2) + 0"  # The sum turns -0 into 0.
_COSTS = {
    "stretch": "stretch",
    "rule changes": "entry_changes",
    "control (bytes)": "control_bytes",
    "control (%)": "100.0 * control_bytes / all_bytes",
}
_UDP = {
    "throughput (Mbit/s)": "throughput_bps / 1e6",
    "of optimum (%)": "100 * throughput_bps / possible_bps",
    "loss (%)": "100 * loss",
    "mean delay (ms)": "1000 * delay_s",
    "median delay (ms)": "1000 * delay_p50_s",
    "p99 delay (ms)": "1000 * delay_p99_s",
    "highest utilisation (%)": "100 * busiest",
    "peak offered (%)": "100 * peak",
    "above optimum (points)": ABOVE,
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
_WITH_INTERVAL = {
    "loss (%)",
    "mean delay (ms)",
    "peak offered (%)",
    "goodput (Mbit/s)",
    "p99 completion (ms)",
}
_NOT_DRAWN = {
    "median delay (ms)",
    "highest utilisation (%)",
    "of optimum (%)",
    "above optimum (points)",
    "control (bytes)",
    "window (kB)",
    "unfinished",
}


def _measures(sheet: Sheet) -> dict[str, str]:
    shown = {"outage (s)": sheet.has_failures, "settled (s)": sheet.shows_settling}
    shown["reordered (%)"] = not sheet.fluid
    every = (_TCP if sheet.tcp else _UDP) | _COSTS
    return {name: sql for name, sql in every.items() if shown.get(name, True)}


def _columns(measures: dict[str, str], repeated: bool) -> list[str]:
    columns = []
    for name, sql in measures.items():
        columns.append(f'{over_repeats(sql) if repeated else sql} AS "{name}"')
        if repeated and name in _WITH_INTERVAL:
            columns.append(f'ci95({sql}) AS "{name.partition(" (")[0]} ci95"')
    return columns


def outputs(sheet: Sheet) -> dict[str, Any]:
    keys, measures = sheet.keys, _measures(sheet)
    by_load = "load, " if "load" in keys else ""
    rank = "round(100 * avg(loss), 1), round(avg(peak), 6)"
    if sheet.tcp:
        rank = "avg(unfinished), avg(coalesce(completion_p99_s, 1e300))"
    ranked = f"FROM compared GROUP BY part, kind, method ORDER BY network, load, kind = 'measured', {rank}"
    table = f"SELECT {', '.join([*keys, 'method', *_columns(measures, sheet.repeated)])} {ranked}"
    tables, figures = [{"id": "compare", "title": _TITLE, "query": table}], list[dict[str, Any]]()
    if not keys:
        drawn = {name: over_repeats(sql) for name, sql in measures.items() if name not in _NOT_DRAWN}
        panels = " UNION ALL ".join(
            f"SELECT * FROM (SELECT method AS x, {sql} AS y, '{name}' AS panel, kind AS series {ranked})"
            for name, sql in drawn.items()
        )
        figures.append({"id": "compare", "title": _TITLE, "query": panels, "kind": "ranking"})
    if by_load:
        figures.append(_loads_figure(measures))
    if "network" in keys:
        tables.append(_distance_table(by_load))
        figures += [] if by_load else [_DISTANCE_FIGURE]
    else:
        if sheet.tcp:
            sizes = transfer_outputs(["part", "method"] if by_load else ["method"])
            tables, figures = tables + sizes["tables"], figures + sizes["figures"]
        if sheet.in_steps:
            tables.append(_steps_table(by_load))
            figures += [] if by_load else [_STEPS_FIGURE]
        elif sheet.has_failures:
            tables.append(_phases_table(by_load))
    return {"views": sheet.views(), "tables": tables, "figures": figures}


def _loads_figure(measures: dict[str, str]) -> dict[str, Any]:
    query = " UNION ALL ".join(
        f"SELECT load AS x, {sql} AS y, method AS series, {literal(name)} AS panel FROM compared"
        for name, sql in measures.items()
        if name in _WITH_INTERVAL
    )
    return {
        "id": "loads",
        "title": "Each method as the load grows",
        "query": query,
        "x": "Load",
        "share_y": False,
    }


_BY_NETWORK = (
    f"SELECT load, method, {over_repeats('100 * above / best')} AS distance, avg(100 * loss) AS lost"
    " FROM compared WHERE kind = 'measured' GROUP BY part, method"
)
_BY_METHOD = (
    "SELECT load, method, median(distance) AS usual, max(distance) AS worst, median(lost) AS losing,"
    f" max(lost) AS most_lost, count(distance) AS networks FROM ({_BY_NETWORK}) GROUP BY load, method"
)


def _distance_table(by_load: str) -> dict[str, str]:
    return {
        "id": "distance",
        "title": "How far each method's peak offered load is above the optimum's, over all the networks",
        "query": f'SELECT {by_load}method, usual AS "median (%)", worst AS "worst (%)",'
        ' losing AS "median loss (%)", most_lost AS "worst loss (%)", networks'
        f" FROM ({_BY_METHOD}) ORDER BY load, round(losing, 1), usual",
    }


_DISTANCE_FIGURE = {
    "id": "distance",
    "title": "Distance from the optimum: each network, and their median",
    "kind": "ranking",
    "query": " UNION ALL ".join(
        f"SELECT * FROM (SELECT method AS x, {column} AS y, {literal(name)} AS panel FROM ({_BY_NETWORK})"
        f" JOIN ({_BY_METHOD}) USING (method) ORDER BY round(losing, 1), usual)"
        for name, column in (("peak offered load above the optimum's (%)", "distance"), ("loss (%)", "lost"))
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


def _steps_table(by_load: str) -> dict[str, str]:
    return {
        "id": "steps",
        "title": "The peak offered load over that of each step's optimum",
        "query": f"SELECT {by_load}method, median(ratio) AS median,"
        ' percentile(ratio, 90) AS "9 steps in 10", max(ratio) AS worst, count(ratio) AS "steps judged"'
        " FROM (SELECT *, 1 + above / best AS ratio FROM steps) GROUP BY load, method"
        " ORDER BY load, count(ratio) DESC, median(ratio)",
    }


def _phases_table(by_load: str) -> dict[str, str]:
    return {
        "id": "phases",
        "title": "Each phase between failures, beside its own optimum",
        "query": f'SELECT {by_load}start_s AS "from (s)", method, 100 * avg(lost) AS "loss (%)",'
        ' 100 * avg(peak) AS "peak offered (%)", 100 * avg(best) AS "optimum (%)",'
        f' {over_repeats(ABOVE)} AS "above optimum (points)" FROM phases GROUP BY part, start_s, method'
        " ORDER BY load, start_s, round(100 * avg(lost), 1), avg(peak)",
    }
