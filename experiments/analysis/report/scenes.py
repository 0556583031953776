"""What the report's map shows of some points: link load and weights over time, or else the mean load.

The page stays small whatever the run: it takes a spread of the points, and merges bins into frames.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable
from math import ceil
from statistics import fmean
from typing import Any

from routebed.experiments.analysis.report import lightpaths
from routebed.experiments.analysis.report.layout import Map, lay_out
from routebed.experiments.store.results import Results, describe, point_file
from routebed.topologies.model import Topology

MAX_SCENES, MAX_FRAMES = 24, 400
_MAX_VALUES = 150_000
"""About the most values of one measure in a page."""

Row = dict[str, Any]
Scene = dict[str, Any]


def gather(results: Results) -> tuple[dict[int, Map], list[Scene]]:
    """The maps by topology number, and a scene for each chosen point; those that move come first."""
    points = _choose(results)
    maps: dict[int, Map] = {}
    scenes: list[Scene] = []
    for point in points:
        number = point["topology"]
        if number not in maps:
            maps[number] = lay_out(results.topology(point["point"]))
        tables = _tables(results, point) if maps[number].lanes else {}
        scene = _scene(maps[number].topology, tables, _MAX_VALUES // len(points))
        # A point with no load to show, such as a lightpath run's, is worth listing only for a new map.
        if scene["load"] or all(other["map"] != number for other in scenes):
            scenes.append({"name": describe(point), "map": number, **scene})
    return maps, sorted(scenes, key=lambda scene: not scene["times"])


def _choose(results: Results) -> list[Row]:
    """An even spread over each part, with one repeat of each setting."""
    parts: dict[str, dict[str, Row]] = defaultdict(dict)
    for point in [point for point in results.points if _has_results(point)] or results.points[:1]:
        parts[point["part"]].setdefault(str(point["variables"]), point)
    chosen = []
    for settings in parts.values():
        points = list(settings.values())
        # A large network takes long to lay out, and much room.
        most = min(MAX_SCENES, 4000 // (len(results.topology(points[0]["point"]).flattened.channels) + 1))
        count = min(len(points), max(1, most // len(parts)))
        chosen += [points[at * (len(points) - 1) // max(count - 1, 1)] for at in range(count)]
    return chosen


def _has_results(point: Row) -> bool:
    return point["status"] in ("ok", "degraded")


def _tables(results: Results, point: Row) -> dict[str, list[Row]]:
    lines = (
        point_file(results.folder, point["point"]).read_bytes().splitlines()[1:]
        if _has_results(point)
        else []
    )
    return {
        table["table"]: [dict(zip(table["columns"], row, strict=True)) for row in table["rows"]]
        for table in map(json.loads, lines)
        if table["table"] in ("links", "link_series", "weights", "series", *lightpaths.TABLES)
    }


def _scene(topology: Topology, tables: dict[str, list[Row]], budget: int) -> Scene:
    """`load` maps each measure to its values by frame and channel. Without `link_series` it has one frame."""
    series, weights = tables.get("link_series", []), tables.get("weights", [])
    # A bin in which no node had a route has no weights, so the totals give the bins as well.
    timed = [*series, *weights, *tables.get("series", [])] if series or weights or "fibres" in tables else []
    bins = sorted({row["time_s"] for row in timed})
    merged = max(1, ceil(len(bins) / min(MAX_FRAMES, max(10, budget // (len(topology.channels) + 1)))))
    frame_of = {time_s: index // merged for index, time_s in enumerate(bins)}
    times = bins[::merged]

    def channel(row: Row, sender: str = "source") -> int:
        return int(2 * row["link"] + (topology.links[row["link"]].a != topology.index(row[sender])))

    cells: dict[tuple[int, int], list[Row]] = defaultdict(list)
    for row in series or tables.get("links", []):
        cells[frame_of[row["time_s"]] if series else 0, channel(row)].append(row)
    measures: dict[str, Callable[[list[float]], float]] = {"utilisation": fmean, "queue_packets": fmean}
    if series:
        measures |= {"throughput_bps": fmean, "up": min}
    load = {
        name: [
            [_merge(cells.get((frame, lane), []), name, how) for lane in range(len(topology.channels))]
            for frame in range(len(times) if series else 1)
        ]
        for name, how in (measures.items() if cells else ())
    }

    # A frame has the weights of its last bin. Only changes are kept: [frame, channel, percent].
    last_bins = {bins[min((frame + 1) * merged, len(bins)) - 1] for frame in range(len(times))}
    shares: dict[str, list[dict[int, float]]] = defaultdict(lambda: [{} for _ in times])
    for row in weights:
        if row["time_s"] in last_bins:
            shares[row["destination"]][frame_of[row["time_s"]]][channel(row, "node")] = round(
                row["percent"], 1
            )

    totals: list[list[Row]] = [[] for _ in times]
    for row in tables.get("series", []) if times else ():
        totals[frame_of[row["time_s"]]].append(row)
    return {
        "times": times,
        "load": load,
        "optical": lightpaths.optical_scene(topology, tables, times),
        "weights": [[name, _changes(frames)] for name, frames in shares.items()],
        "delivered_bps": [_merge(rows, "throughput_bps", fmean) for rows in totals],
    }


def _merge(rows: list[Row], column: str, how: Callable[[list[float]], float]) -> float | None:
    """Three digits of the rows' measured values, or None if there are none."""
    values = [row[column] for row in rows if row.get(column) is not None]
    if not values:
        return None
    value = float(f"{round(how(values), 4):.3g}")
    return int(value) if value.is_integer() else value


def _changes(frames: list[dict[int, float]]) -> list[list[float]]:
    return [
        [frame, channel, now.get(channel, 0)]
        for frame, (before, now) in enumerate(zip([{}, *frames], frames, strict=False))
        for channel in before | now
        if now.get(channel) != before.get(channel)
    ]
