"""Turns finished packets and link counters into the tables of `tables.py`, for every engine."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

from routebed.testbed.control import Split
from routebed.testbed.core import ffi, lib
from routebed.testbed.meter.offered import OfferedLoad
from routebed.testbed.meter.tcp import TcpLog, TcpTables
from routebed.testbed.meter.traffic import Traffic, ratio
from routebed.testbed.result import Row
from routebed.testbed.scenario import Scenario
from routebed.testbed.tables import TABLES
from routebed.topologies.model import Port

_BATCH = 1 << 16
_COUNTED = ("packets", "bytes", "control_packets", "control_bytes", "queue_drops", "lost")


def _round_time(time_s: float) -> float:
    """Makes 3 bins of 0.1 s end at 0.3, as the user would write it."""
    return float(f"{time_s:.12g}")


def _bin_edges(scenario: Scenario) -> list[float]:
    """From 0 to the duration."""
    count = max(1, math.ceil(scenario.duration_s / scenario.bin_s - 1e-9))
    return [*(_round_time(index * scenario.bin_s) for index in range(count)), scenario.duration_s]


def phase_edges(scenario: Scenario) -> list[float]:
    """From the end of the warm-up to the duration."""
    start_s, end_s = scenario.warmup_s, scenario.duration_s
    cuts_s = sorted(set(map(_round_time, scenario.phases_s)))
    return [start_s, *(at_s for at_s in cuts_s if _round_time(start_s) < at_s < _round_time(end_s)), end_s]


def sample_times(scenario: Scenario) -> list[float]:
    """When `Meter.sample` is due, in order: at the ends of the warm-up, of each bin and of each phase."""
    return sorted({*phase_edges(scenario), *_bin_edges(scenario)} - {0.0})


def _utilisation(port: Port, before: Any, after: Any, span_s: float) -> float | None:
    """Of a channel, between two of its rb_counters."""
    busy_s = after.busy_s - before.busy_s
    return ratio(busy_s, span_s) if port.shape.rate_bps or busy_s > 0 else None


class Meter:
    """The measurements of one run.

    Call `take` whenever packets have finished, `sample` at each of `sample_times`, and `tables` at the end.
    """

    def __init__(self, scenario: Scenario, is_fluid: bool = False) -> None:
        self._scenario, self._is_fluid = scenario, is_fluid
        self._channels = scenario.topology.flattened.channels
        self._names = [node.name for node in scenario.topology.flattened.nodes]
        self._edges_s = _bin_edges(scenario)
        self._bin_ends = set(self._edges_s[1:])
        self._phase_edges_s = phase_edges(scenario)
        self._traffic = Traffic(scenario, self._edges_s, self._phase_edges_s, is_fluid)
        self.tally = self._traffic.tally
        self._entry_changes: dict[float, int | None] = {0.0: 0}
        self._paths = None
        if "paths" in scenario.record:
            from routebed.testbed.meter.paths import PathTable

            self._paths = PathTable(scenario, self._edges_s, self._traffic.sums.flows)
        self._link_samples = [ffi.new("rb_counters[]", len(self._channels))]
        self._phase_samples = dict.fromkeys(self._phase_edges_s, self._link_samples[0])
        self.offered = OfferedLoad(scenario, is_fluid)
        self._weights: list[Row] = []
        self._destinations = scenario.destinations
        self._tcp: TcpTables | None = None
        self._marking = any(shape.discipline and shape.ecn for shape in scenario.shapes)

    def begin(self, counters: Any) -> None:
        """Leave out what the links have carried before time 0, given as an rb_counters[] by channel."""
        ffi.memmove(self._link_samples[0], counters, ffi.sizeof(self._link_samples[0]))

    def take(self, log: Any) -> None:
        """Empty an rb_log. Every log given must number its paths alike, until `forget_paths`."""
        while count := min(lib.rb_log_count(log), _BATCH):
            records = lib.rb_log_lend(log, count)
            lib.rb_tally_add(self.tally, log, records, count)
            if self._paths:
                self._paths.add(log, records, count)

    def count_fates(self) -> tuple[float, float, float]:
        """The packets so far that were delivered, those that were dropped, and the sum of the delays."""
        bins = self._traffic.sums.bins[0 : len(self._edges_s)]
        delivered = dropped = delay_s = 0.0
        for each in bins:
            delivered, dropped, delay_s = (
                delivered + each.delivered,
                dropped + each.dropped,
                delay_s + each.delay_s,
            )
        return delivered, dropped, delay_s

    def take_strands(self, log: Any, strands: Any, count: int) -> None:
        """A fluid's rb_strand[], for the table `paths`. The fluid has told the tally of them itself."""
        if self._paths and count:
            self._paths.add_strands(log, strands, count)

    def take_tcp(self, log: TcpLog) -> None:
        self._tcp = TcpTables(self._scenario, log, self._edges_s, sample_times(self._scenario))

    def forget_paths(self) -> None:
        """The next log numbers its paths afresh."""
        lib.rb_tally_forget_paths(self.tally)

    def sample(
        self, time_s: float, counters: Any, shares: Iterable[Split], entry_changes: int | None = None
    ) -> None:
        """`counters` is an rb_counters[] by channel. `shares` is read only if weights are recorded."""
        scenario = self._scenario
        self._entry_changes[time_s] = entry_changes
        if time_s in self._phase_samples:
            self._phase_samples[time_s] = self._copy(counters)
        if time_s not in self._bin_ends:
            return
        if "link_series" in scenario.record:
            self._link_samples.append(self._copy(counters))
        if "weights" in scenario.record:
            start_s = self._edges_s[bisect_left(self._edges_s, time_s) - 1]
            for node, destination, number, percent in sorted(shares):
                if destination in self._destinations:
                    port, names = scenario.topology.ports[node][number], self._names
                    row = start_s, names[node], names[destination], port.link, names[port.neighbour], percent
                    self._weights.append(dict(zip(TABLES["weights"], row, strict=True)))

    def _copy(self, counters: Any) -> Any:
        copy = ffi.new("rb_counters[]", len(self._channels))
        ffi.memmove(copy, counters, ffi.sizeof(copy))
        return copy

    def tables(self) -> dict[str, list[Row]]:
        """Every table. A routing algorithm's controller fills in `counters`."""
        first, last = (self._phase_samples[self._phase_edges_s[at]] for at in (0, -1))
        links = self._links(first, last)
        spared = sum(end.spared_bytes - warm.spared_bytes for warm, end in zip(first, last, strict=True))
        tables: dict[str, list[Row]] = {
            "totals": [self._traffic.total() | self._link_totals(links) | {"spared_bytes": spared}],
            "flows": self._traffic.flows(),
            "links": links,
            "states": self._traffic.states(),
            "counters": [],
            "phase_totals": self._phase_totals(),
            "series": self._traffic.series(),
            "tcp": [],
            "transfers": [],
        }
        tables["totals"][0]["entry_changes"] = self._changes(self._scenario.warmup_s, self._edges_s[-1])
        for row, edges_s in zip(tables["series"], pairwise(self._edges_s), strict=True):
            row["entry_changes"] = self._changes(*edges_s)
        for flow, row in zip(self._scenario.flows, tables["flows"], strict=True):
            row["protocol"] = flow.protocol
        if self._tcp:
            self._add_tcp(self._tcp, tables)
        for name in "totals", "flows":
            tables[name] = [dict.fromkeys(TABLES[name]) | row for row in tables[name]]
        if "link_series" in self._scenario.record:
            tables["link_series"] = self._link_series()
        if self._paths:
            tables["paths"] = self._paths.rows(self._traffic.count)
        if "weights" in self._scenario.record:
            tables["weights"] = self._weights.copy()
        return tables | {name: [] for name in self._scenario.omit}

    def notes(self) -> list[str]:
        """Causes of loss that the tables would pass off as congestion."""
        return self._traffic.notes() + (self._tcp.notes() if self._tcp else [])

    def _add_tcp(self, tcp: TcpTables, tables: dict[str, list[Row]]) -> None:
        def add_goodput(row: Row, goodput_bps: Any) -> None:
            row["throughput_bps"] += goodput_bps

        tables["tcp"], tables["transfers"] = tcp.by_bin(), tcp.transfers()
        (total,) = tables["totals"]
        total |= tcp.total()
        add_goodput(total, total["goodput_bps"])
        for index, (flow, row) in enumerate(zip(self._scenario.flows, tables["flows"], strict=True)):
            if flow.protocol == "tcp":
                row |= {"congestion": flow.congestion, **tcp.columns([index])}
                add_goodput(row, row["goodput_bps"])
        bins = {row["time_s"]: row for row in tables["series"]}
        for row in tables["tcp"]:
            add_goodput(bins[row["time_s"]], row["throughput_bps"])

    def _changes(self, start_s: float, end_s: float) -> int | None:
        before, after = self._entry_changes.get(start_s), self._entry_changes.get(end_s)
        return None if before is None or after is None else after - before

    def _load(self, port: Port, before: Any, after: Any, span_s: float) -> Row:
        return {
            "utilisation": _utilisation(port, before, after, span_s),
            "queue_packets": None if self._is_fluid else ratio(after.queue_area - before.queue_area, span_s),
        }

    def _describe(self, port: Port) -> Row:
        return {
            "link": port.link,
            "source": self._names[port.node],
            "destination": self._names[port.neighbour],
        }

    def _links(self, first: Any, last: Any) -> list[Row]:
        span_s = self._scenario.duration_s - self._scenario.warmup_s
        rows: list[Row] = []
        for port, warm, final in zip(self._channels, first, last, strict=True):
            counts = {name: getattr(final, name) - getattr(warm, name) for name in _COUNTED}
            queued = 0 if self._is_fluid else counts["packets"] - counts["control_packets"]
            rows.append(
                {
                    **self._describe(port),
                    **counts,
                    **self._load(port, warm, final, span_s),
                    "queue_time_s": ratio(final.data_queue_s - warm.data_queue_s, queued),
                    "marked": final.marked - warm.marked if self._marking else None,
                }
            )
        return rows

    @staticmethod
    def _link_totals(links: list[Row]) -> Row:
        def total(column: str) -> int:
            return sum(int(row[column] or 0) for row in links)

        used = [value for row in links if isinstance(value := row["utilisation"], float)]
        return {
            "data_bytes": total("bytes") - total("control_bytes"),
            "control_bytes": total("control_bytes"),
            "control_packets": total("control_packets"),
            "max_utilisation": max(used, default=None),
            "mean_utilisation": ratio(sum(used), len(used)),
        }

    def _phase_totals(self) -> list[Row]:
        rows = self._traffic.phases()
        phases = pairwise(self._phase_samples.items())
        for row, ((start_s, before), (end_s, after)) in zip(rows, phases, strict=True):
            channels = zip(self._channels, before, after, strict=True)
            used = (_utilisation(*channel, end_s - start_s) for channel in channels)
            row["max_utilisation"] = max((each for each in used if each is not None), default=None)
            row["peak_offered"] = self.offered.peak(start_s, end_s, before, after)
        return rows

    def _link_series(self) -> list[Row]:
        bins = zip(pairwise(self._edges_s), pairwise(self._link_samples), strict=True)
        return [
            {
                "time_s": start_s,
                **self._describe(port),
                "throughput_bps": 8 * (after.bytes - before.bytes) / (end_s - start_s),
                **self._load(port, before, after, end_s - start_s),
                "up": int(after.up),
            }
            for (start_s, end_s), samples in bins
            for port, before, after in zip(self._channels, *samples, strict=True)
        ]
