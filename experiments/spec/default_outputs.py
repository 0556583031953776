"""The tables and the figures of an experiment that asks for no conclusions of its own."""

from collections.abc import Collection, Sequence
from typing import Any

from routebed.experiments.spec.outputs import Outputs
from routebed.testbed.scenario import Flow

MAX_CURVES = 8
MAX_LISTED_FLOWS = 40
_TOTALS = {
    "throughput (Mbit/s)": "throughput_bps / 1e6",
    "loss (%)": "100 * loss",
    "delay (ms)": "1000 * delay_s",
}
_TCP = {
    "goodput (Mbit/s)": "goodput_bps / 1e6",
    "round trip (ms)": "1000 * rtt_s",
    "retransmissions": "retransmissions",
    "window (kB)": "mean_window_bytes / 1000",
}
_DECADE = "length(size_bytes - 1)"
_SIZE_NAMES = "10 B", "100 B", "1 kB", "10 kB", "100 kB", "1 MB", "10 MB", "100 MB", "1 GB"


def _label(keys: Sequence[str]) -> str:
    return " || ".join(f"coalesce('{key}=' || \"{key}\" || ' ', '')" for key in keys) or "''"


def transfer_outputs(keys: Sequence[str]) -> dict[str, list[dict[str, Any]]]:
    """Completion time and slowdown by size, for each value of the columns `keys`."""
    by = "".join(f'"{key}", ' for key in keys)
    sizes = " ".join(f"WHEN {digits} THEN 'to {name}'" for digits, name in enumerate(_SIZE_NAMES, 1))

    def percentile(value: str, percent: int) -> str:
        """An unfinished transfer counts as the slowest, and a percentile among those is unknown."""
        found = f"percentile(coalesce({value}, 1e300), {percent})"
        return f"CASE WHEN {found} <= max({value}) THEN {found} END"

    rows = f"FROM transfers GROUP BY {by}{_DECADE} ORDER BY {by}{_DECADE}"
    table = (
        f"SELECT {by}CASE {_DECADE} {sizes} ELSE 'to 1e' || {_DECADE} || ' B' END AS size,"
        " count(*) AS transfers,"
        f" count(*) - count(completion_s) AS unfinished,"
        f' 1000 * {percentile("completion_s", 50)} AS "median completion (ms)",'
        f' 1000 * {percentile("completion_s", 99)} AS "p99 completion (ms)",'
        f' {percentile("slowdown", 50)} AS "median slowdown",'
        f' {percentile("slowdown", 99)} AS "p99 slowdown" {rows}'
    )
    series = f'"{keys[0]}"' if len(keys) == 1 else f"nullif(trim({_label(keys)}), '')"
    figure = " UNION ALL ".join(
        f"SELECT * FROM (SELECT pow(10, {_DECADE}) AS x, {percentile('slowdown', percent)} AS y,"
        f" {series} AS series, '{panel}' AS panel {rows})"
        for percent, panel in ((50, "Median"), (99, "99th percentile"))
    )
    axes = {"x": "Size, up to (bytes)", "y": "Slowdown", "log": ["x", "y"]}
    return {
        "tables": [{"id": "sizes", "title": "Transfers by size", "query": table}],
        "figures": [{"id": "sizes", "title": "Slowdown by size", "query": figure, **axes}],
    }


def default_outputs(
    outputs: Outputs, points: list[dict[str, Any]], tables: Collection[str], tcp: Sequence[Flow] = ()
) -> dict[str, Any]:
    """Keys to add to the resolved experiment; none if it has claims, tables or figures.

    `tcp` has the TCP flows of the points, or enough of them to tell their kinds and whether they are many.
    """
    if outputs.concludes or "series" not in tables:
        return {}
    parts = ["part"] * (len({point["part"] for point in points}) > 1)
    keys = [*parts, *dict.fromkeys(name for point in points for name in point["swept"])]
    quoted = [f'"{key}"' for key in keys]
    repeated = any(point["repeat"] > 1 for point in points)

    def table(name: str, title: str, measures: dict[str, str], rows: str, by: list[str]) -> dict[str, Any]:
        columns = list(by)
        for heading, value in measures.items():
            columns.append(f'avg({value}) AS "{heading}"')
            columns += (
                [f'ci95({value}) AS "{heading.split()[0]} ci95"'] if repeated and heading in _TOTALS else []
            )
        groups = f" GROUP BY {', '.join(by)} ORDER BY min(point)" if by else ""
        return {"id": name, "title": title, "query": f"SELECT {', '.join(columns)} FROM {rows}{groups}"}

    def curves(name: str, title: str, value: str, axis: str, rows: str) -> dict[str, Any]:
        series = f", trim({_label(keys)}) AS series" if keys else ""
        query = f"SELECT time_s AS x, {value} AS y{series} FROM {rows}"
        return {"id": name, "title": title, "query": query, "x": "Time (s)", "y": axis}

    found = {
        "tables": [table("totals", "All flows together", _TOTALS | {"hops": "hops"}, "totals", quoted)],
        "figures": [curves("loss", "Loss over time", "100.0 * dropped / sent", "Loss (%)", "series")],
    }
    if tcp:
        lasting = any(flow.transfers is None for flow in tcp)
        fairness = {"fairness": "fairness" if lasting else "transfer_fairness"}
        found["tables"].append(table("tcp", "TCP", _TCP | fairness, "totals", quoted))
        if lasting and 1 < len(tcp) <= MAX_LISTED_FLOWS and len(tcp) > len(points):
            by = [*quoted, "flow", "source", "destination", "congestion"]
            rows = "flows WHERE protocol = 'tcp'"
            found["tables"].append(table("tcp-flows", "Each TCP flow", _TCP, rows, by))
        summed = "tcp GROUP BY point, time_s"
        found["figures"] += [
            curves("goodput", "TCP's goodput", "sum(throughput_bps) / 1e6", "Goodput (Mbit/s)", summed),
            curves("round-trip", "TCP's round trip", "1000 * avg(rtt_s)", "Round trip (ms)", summed),
        ]
    if any(flow.transfers is not None for flow in tcp):
        for key, more in transfer_outputs(keys).items():
            found[key] += more
    if sum(point["repeat"] == 1 for point in points) > MAX_CURVES:
        del found["figures"]
    return found
