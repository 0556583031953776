"""The tables and the figures of a failure study. docs/failures.md explains their columns."""

from typing import Any

from routebed.experiments.compare.outputs import ABOVE
from routebed.experiments.compare.views import Sheet, literal, over_repeats, values

SURVIVABLE_LOSS = 0.001
"""A method survives a failure if it loses at most this much more than it must."""
_WORST = "SELECT part, trial, method, place FROM ranked WHERE trial AND place <= 3 AND kind = 'measured'"
_RECOVERY = (
    "SELECT point, total(dropped) AS dropped, avg(sent) AS sent, count(*) AS bins,"
    " sum(entry_changes) AS changes FROM series WHERE time_s >= settle AND time_s < 2 * settle GROUP BY point"
)
_OUTCOMES = (
    "SELECT p.*, failure, odds, max(0, round(lost - undeliverable, 7)) AS avoidable, changes,"
    " delay_s, stretch, max(0, round(1.0 * r.dropped / r.sent - r.bins * lost, 6)) AS recovery_s"
    " FROM phases AS p JOIN failures USING (part, trial)"
    " JOIN (SELECT point, delay_s, stretch FROM totals) USING (point)"
    f" LEFT JOIN ({_RECOVERY}) AS r USING (point)"
)
_MEASURES = {
    "peak offered (%)": "100 * peak",
    "optimum (%)": "100 * best",
    "above optimum (points)": ABOVE,
    "loss (%)": "100 * lost",
    "cut off (%)": "100 * cut_off",
    "undeliverable (%)": "100 * undeliverable",
    "avoidable loss (%)": "100 * avoidable",
    "recovery loss (ms)": "1000 * recovery_s",
    "rule changes": "changes",
    "mean delay (ms)": "1000 * delay_s",
    "stretch": "stretch",
}
_WITH_INTERVAL = "peak offered (%)", "avoidable loss (%)"
_JUDGED = (
    "SELECT part, network, load, trial, failure, odds, method, 'measured' AS kind, avg(peak) AS peak,"
    f" {over_repeats('above')} AS above, avg(lost) AS lost, avg(avoidable) AS avoidable,"
    " avg(recovery_s) AS recovery_s, avg(changes) AS changes FROM outcomes GROUP BY part, trial, method"
    " UNION ALL SELECT part, network, load, trial, failure, odds, 'optimum', 'optimum', best, 0.0,"
    " undeliverable, 0.0, NULL, NULL FROM optima JOIN failures USING (part, trial)"
)
_HARM = "round(avoidable, 3) DESC, round(peak, 6) DESC, trial"
"""The order of one method's failures, from its worst."""
_RANKED = (
    f"SELECT *, row_number() OVER (PARTITION BY part, kind, method ORDER BY NOT trial, {_HARM}) AS place"
    " FROM judged"
)
_FAILED = "FILTER (WHERE trial)"
_SUMMARY = {
    "survived (%)": f"100 * avg(avoidable <= {SURVIVABLE_LOSS}) {_FAILED}",
    "availability (%)": "100 * (1 - total(odds * lost) / total(odds))",
    "worst avoidable loss (%)": f"100 * max(avoidable) {_FAILED}",
    "peak offered, no failure (%)": "100 * max(peak) FILTER (WHERE NOT trial)",
    "median peak offered (%)": f"100 * median(peak) {_FAILED}",
    "worst peak offered (%)": f"100 * max(peak) {_FAILED}",
    "median above optimum (points)": f"round(100 * median(above) {_FAILED}, 2) + 0",
    "mean recovery loss (ms)": f"1000 * avg(recovery_s) {_FAILED}",
    "mean rule changes": f"avg(changes) {_FAILED}",
}
_DRAWN = "survived (%)", "worst avoidable loss (%)", "worst peak offered (%)"


def study_outputs(sheet: Sheet) -> dict[str, Any]:
    keys = "".join(f"{key}, " for key in sheet.keys)
    failures = (
        (part.name, trial, failure.name, failure.odds)
        for part in sheet.parts
        for trial, failure in enumerate(part.study)
    )
    views = {"failures": values("part trial failure odds", failures), "outcomes": _OUTCOMES}
    views |= {"judged": _JUDGED, "ranked": _RANKED}
    summary = ", ".join(f'{sql} AS "{name}"' for name, sql in _SUMMARY.items())
    by_method = (
        "FROM ranked GROUP BY part, kind, method ORDER BY network, load, kind = 'measured',"
        f" {_SUMMARY['survived (%)']} DESC, round(max(avoidable), 3), round(avg(peak), 6)"
    )
    each = [f'{over_repeats(sql)} AS "{name}"' for name, sql in _MEASURES.items()]
    each += [f'ci95({_MEASURES[name]}) AS "{name[:-4]} ci95"' for name in _WITH_INTERVAL if sheet.repeated]
    by_failure = f"SELECT {keys}failure, method, {', '.join(each)} FROM outcomes"
    tables = {
        "compare": (
            "Each method over all the failures",
            f"SELECT {keys}method, {summary},"
            f' max(failure) FILTER (WHERE place = 1) AS "worst failure" {by_method}',
        ),
        "worst": (
            "Each method's worst failures",
            f"{by_failure} JOIN ({_WORST}) USING (part, trial, method) GROUP BY part, trial, method"
            " ORDER BY network, load, method, place",
        ),
        "failures": (
            "Each method after each failure, beside that failure's optimum",
            f"{by_failure} GROUP BY part, trial, method ORDER BY network, load, trial, min(point)",
        ),
    }
    return {
        "views": sheet.phase_views() | views,
        "tables": [
            {"id": name, "title": title, "query": query, "printed": name != "failures"}
            for name, (title, query) in tables.items()
        ],
        "figures": [*([] if keys else [_ranking(by_method)]), _distribution("load" in sheet.keys)],
    }


def _ranking(by_method: str) -> dict[str, Any]:
    query = " UNION ALL ".join(
        f"SELECT * FROM (SELECT method AS x, {_SUMMARY[name]} AS y, '{name}' AS panel,"
        f" kind AS series {by_method})"
        for name in _DRAWN
    )
    return {"id": "compare", "title": "Each method over all the failures", "kind": "ranking", "query": query}


def _distribution(by_load: bool) -> dict[str, Any]:
    """The CDFs. Each begins with a point at 0%, just before its least value."""
    suffix = " || ' at a load of ' || load" if by_load else ""
    curves = []
    for name, column in ("peak offered (%)", "peak"), ("loss (%)", "lost"):
        value = f"round(100 * {column}, 4)"
        below = f"100 * cume_dist() OVER (PARTITION BY load, method ORDER BY {value})"
        rest = f"method AS series, {literal(name)}{suffix} AS panel FROM judged WHERE trial"
        curves += [
            f"SELECT min({value}) - 1e-6 AS x, 0 AS y, {rest} GROUP BY load, method",
            f"SELECT DISTINCT {value}, {below}, {rest}",
        ]
    return {
        "id": "failures",
        "title": "How the failures are distributed (CDF)",
        "kind": "step",
        "query": " UNION ALL ".join(curves),
        "x": "Percent",
        "y": "Failures with at most this (%)",
        "columns": 2,
    }
