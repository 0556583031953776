"""Turns finished packets and link counters into the tables of `tables.py`, for both engines."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.ttl import initial_ttl
from routebed.testbed import native
from routebed.testbed.native import ffi, lib
from routebed.testbed.scenario import Row, Scenario
from routebed.testbed.tables import OPTIONAL, TABLES
from routebed.testbed.tallies import Array, Outages, Paths, Quantiles, Sums, starts

_BATCH = 1 << 16
_STATES = range(1, 32)
_COUNTED = ("packets", "bytes", "control_packets", "control_bytes", "queue_drops", "lost")


def _layout(struct: str) -> np.dtype[Any]:
    kinds = {"double": "f8", "uint64_t": "u8", "uint32_t": "u4", "int32_t": "i4", "_Bool": "?"}
    fields = {name: (kinds[field.type.cname], field.offset) for name, field in ffi.typeof(struct).fields}
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype(
        {"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": ffi.sizeof(struct)}
    )


_RECORD = _layout("rb_record")
_COUNTERS = _layout("rb_counters")


def _bin_edges(scenario: Scenario) -> list[float]:
    """From 0 to the duration. Rounding makes 3 bins of 0.1 s end at 0.3, as the user would write it."""
    count = max(1, math.ceil(scenario.duration_s / scenario.bin_s - 1e-9))
    return [*(float(f"{index * scenario.bin_s:.12g}") for index in range(count)), scenario.duration_s]


def sample_times(scenario: Scenario) -> list[float]:
    """When `Meter.sample` is due, in order: at the ends of the warm-up and of each bin."""
    return sorted({scenario.warmup_s, *_bin_edges(scenario)} - {0.0})


def _ratio(top: Any, bottom: Any) -> Array:
    """NaN, which a table shows as None, where there is nothing to divide by."""
    return np.asarray(top / np.where(np.asarray(bottom) > 0, bottom, np.nan))


def _mean_and_sd(count: Array, shifted: Array, squares: Array) -> tuple[Array, Array]:
    mean = _ratio(shifted, count)
    return mean, np.sqrt(np.maximum(_ratio(squares, count) - mean**2, 0))


def _rows(table: str, whole: Iterable[str] = (), **columns: Any) -> list[Row]:
    """Columns into rows, in the table's order. Those named in `whole` become integers."""
    lists = {}
    for name in TABLES[table]:
        if name in columns:
            column = columns[name]
            values = column.tolist() if isinstance(column, np.ndarray) else column
            kind = int if name in whole else lambda value: value
            lists[name] = [None if value != value else kind(value) for value in values]
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


class Meter:
    """The measurements of one routing run.

    Call `take` whenever packets have finished, `sample` at each of `sample_times`, and `tables` at the end.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._topology = topology = scenario.topology.flattened
        self._names = [node.name for node in topology.nodes]
        flows = len(scenario.flows)
        self._sizes = np.array([flow.size_bytes for flow in scenario.flows], float)
        self._edges = np.array(_bin_edges(scenario))
        self._bin_ends = set(self._edges[1:].tolist())

        sums = ("sent", "delivered", "dropped", "in_time", "delay", "squares", "hops", "looped", "reordered")
        self._sums = {name: np.zeros(flows) for name in sums}
        self._switch_drops = np.zeros(flows)
        self._ttl = initial_ttl(scenario.topology)
        self._most_hops = self._ttl - 1 + bool(scenario.topology.hosts)  # a host's link costs no TTL
        self._out_of_ttl = False
        self._max_hops = np.full(flows, np.nan)
        self._gap_s = np.full(flows, np.nan)
        self._last_arrival_s = np.full(flows, np.nan)
        # Delays are summed as differences from one of them, so that a small deviation keeps its digits.
        self._first_delay_s = np.full(flows, np.nan)
        self._highest = np.zeros(flows, np.int64)
        self._quantiles = Quantiles(flows)
        sources = native.flows(scenario.flows, scenario.duration_s)
        self._outages = Outages(np.array([source.interval_s for source in sources]))
        self._states = np.zeros(32, np.int64)
        self._series = np.zeros((5, len(self._edges)))
        self._paths = Paths(topology)
        self._routes: dict[tuple[int, tuple[int, ...]], int] = {}
        self._by_route = Sums(4)

        nothing = np.zeros(len(topology.channels), _COUNTERS)
        self._warm = self._final = nothing
        self._link_samples = [nothing]
        self._weights: list[Row] = []
        self._destinations = scenario.destinations

    def take(self, log: Any) -> None:
        """Empty an rb_log. Every log given must number its paths alike, until `forget_paths`."""
        if lib.rb_log_count(log):
            self._paths.update(log)
        while count := min(lib.rb_log_count(log), _BATCH):
            records = np.empty(count, _RECORD)
            lib.rb_log_take(log, ffi.from_buffer("rb_record[]", records.data), count)
            # Sort by flow, keeping the order of finishing. MAX_FLOWS fits 16 bits, which numpy sorts fastest.
            self._add(records.take(np.argsort(records["flow"].astype(np.uint16), kind="stable")))

    def forget_paths(self) -> None:
        """The next log numbers its paths afresh."""
        self._paths = Paths(self._topology)

    def sample(self, time_s: float, counters: Any, shares: Iterable[tuple[int, int, int, int]]) -> None:
        """`counters` is an rb_counters[] by channel. `shares` is read only if weights are recorded."""
        scenario = self._scenario
        now = np.frombuffer(bytes(ffi.buffer(counters)), _COUNTERS, len(self._final))
        if time_s == scenario.warmup_s:
            self._warm = now
        if time_s == scenario.duration_s:
            self._final = now
        if time_s not in self._bin_ends:
            return
        if "link_series" in scenario.record:
            self._link_samples.append(now)
        if "weights" in scenario.record:
            start_s = float(self._edges[np.searchsorted(self._edges, time_s) - 1])
            for node, destination, number, percent in sorted(shares):
                if destination in self._destinations:
                    port, names = scenario.topology.ports[node][number], self._names
                    row = start_s, names[node], names[destination], port.link, names[port.neighbour], percent
                    self._weights.append(dict(zip(TABLES["weights"], row, strict=True)))

    def _add(self, records: Array) -> None:
        flow, fate = records["flow"].astype(np.int64), records["fate"].copy()
        sent, ended, path = records["sent"].copy(), records["ended"].copy(), records["path"].astype(np.int64)
        keys = flow << 32 | records["seq"]
        delivered = fate == lib.RB_DELIVERED
        dropped = ~delivered & (fate != lib.RB_IN_FLIGHT)
        counted = sent >= self._scenario.warmup_s

        # A packet that ended on a link never came to its path's last node.
        reached = np.where(delivered | (fate == lib.RB_SWITCH_DROP), path, self._paths.parents[path])
        looped = self._paths.looped[reached]
        self._count(flow[counted], sent=None, dropped=dropped[counted], looped=looped[counted])
        if (refused := counted & (fate == lib.RB_SWITCH_DROP)).any():
            self._switch_drops += np.bincount(flow[refused], minlength=len(self._sizes))
            self._out_of_ttl |= bool((self._paths.hops[path[refused & ~looped]] == self._most_hops).any())
        self._outages.add(keys, sent, dropped & counted)
        states = records["states"][counted]
        seen = int(np.bitwise_or.reduce(states))
        for state in _STATES:
            if seen >> state & 1:
                self._states[state] += np.count_nonzero(states & np.uint32(1 << state))

        sent_bin = np.clip(self._bin(sent), 0, len(self._edges) - 2)
        self._add_series(0, sent_bin, None, dropped)
        if delivered.any():
            self._add_arrivals(*(column[delivered] for column in (flow, keys, sent, ended, path, counted)))
        if "paths" in self._scenario.record:
            delay = np.where(delivered, ended - sent - self._first_delay_s[flow], 0)
            rows = np.column_stack((delivered, dropped, delay, delay**2))
            done = delivered | dropped
            self._by_route.add(sent_bin[done] << 32 | self._route_numbers(flow[done], path[done]), rows[done])

    def _add_arrivals(
        self, flow: Array, keys: Array, sent: Array, ended: Array, path: Array, counted: Array
    ) -> None:
        delay = ended - sent
        self._add_series(2, np.maximum(self._bin(ended), 0), None, 8 * self._sizes[flow], delay)
        first = starts(flow)
        new = first[np.isnan(self._first_delay_s[flow[first]])]
        self._first_delay_s[flow[new]] = delay[new]
        highest = np.maximum(np.maximum.accumulate(keys), self._highest[flow])
        np.maximum.at(self._highest, flow, keys)
        late = keys < highest
        if not counted.any():
            return

        flow, ended, delay, path, late = (column[counted] for column in (flow, ended, delay, path, late))
        hops = self._paths.hops[path]
        shifted = delay - self._first_delay_s[flow]
        in_time = ended <= self._scenario.duration_s
        self._count(flow, delivered=None, in_time=in_time, hops=hops, reordered=late)
        self._count(flow, delay=shifted, squares=shifted**2)
        self._quantiles.add(flow, delay)
        first = starts(flow)
        present = flow[first]
        self._max_hops[present] = np.fmax(self._max_hops[present], np.maximum.reduceat(hops, first))
        before = np.roll(ended, 1)
        before[first] = self._last_arrival_s[present]
        self._gap_s[present] = np.fmax(self._gap_s[present], np.fmax.reduceat(ended - before, first))
        self._last_arrival_s[present] = np.maximum.reduceat(ended, first)

    def _count(self, flow: Array, **amounts: Array | None) -> None:
        for name, amount in amounts.items():
            self._sums[name] += np.bincount(flow, amount, len(self._sizes))

    def _bin(self, times_s: Array) -> Array:
        """One past the last bin for times after the duration."""
        return np.searchsorted(self._edges, times_s, "right") - 1

    def _add_series(self, row: int, bins: Array, *amounts: Array | None) -> None:
        low = bins.min()
        for series, amount in zip(self._series[row:], amounts, strict=False):
            sums = np.bincount(bins - low, amount)
            series[low : low + len(sums)] += sums

    def _route_numbers(self, flow: Array, path: Array) -> Array:
        """A number for each pair of flow and nodes. Paths over parallel links share one."""
        pairs, inverse = np.unique(flow << 32 | path, return_inverse=True)
        routes = [(pair >> 32, self._paths.nodes(pair & 0xFFFFFFFF)) for pair in pairs.tolist()]
        numbers = [self._routes.setdefault(route, len(self._routes)) for route in routes]
        return np.array(numbers, np.int64)[inverse]

    def tables(self, counters: Mapping[tuple[int, str], float]) -> dict[str, list[Row]]:
        """Every table, with `tcp` left empty. `counters` are the Runtime's."""
        *flows, total = self._traffic()
        links = self._links()
        used = [value for row in links if isinstance(value := row["utilisation"], float)]
        sums = {name: int((self._final[name] - self._warm[name]).sum()) for name in _COUNTED}
        total |= {
            "data_bytes": sums["bytes"] - sums["control_bytes"],
            "control_bytes": sums["control_bytes"],
            "control_packets": sums["control_packets"],
            "max_utilisation": max(used, default=None),
            "mean_utilisation": sum(used) / len(used) if used else None,
        }
        names = self._names
        tables: dict[str, list[Row]] = {
            "totals": [total],
            "flows": [
                {"flow": index, "source": names[flow.source], "destination": names[flow.destination], **row}
                for index, (flow, row) in enumerate(zip(self._scenario.flows, flows, strict=True))
                if flow.protocol == "udp"
            ],
            "links": links,
            "states": [{"state": n, "packets": int(self._states[n])} for n in _STATES if self._states[n]],
            "counters": [
                {"node": names[node], "name": name, "value": value}
                for (node, name), value in sorted(counters.items())
            ],
            "series": self._series_rows(),
            "tcp": [],
        }
        optional = {"paths": self._path_rows, "link_series": self._link_rows, "weights": self._weights.copy}
        return tables | {name: optional[name]() for name in sorted(OPTIONAL & self._scenario.record)}

    def notes(self) -> list[str]:
        """Causes of loss that the tables would pass off as congestion."""
        if self._out_of_ttl and isinstance(self._scenario.algorithm, AlgorithmSpec):
            return [f"packets that had not looped were lost, as their route outlasted the TTL of {self._ttl}"]
        stranded = np.flatnonzero((self._switch_drops > 0) & (self._switch_drops == self._sums["sent"]))
        if not len(stranded):
            return []
        flow = self._scenario.flows[stranded[0]]
        others = f", and of {len(stranded) - 1} more" * (len(stranded) > 1)
        return [
            f"switches dropped every packet of the flow from {self._names[flow.source]} to"
            f" {self._names[flow.destination]}{others}; the algorithm gave no route, or one that loops"
        ]

    def _traffic(self) -> list[Row]:
        """A row for each flow, and then one for all together."""
        own = self._sums
        sums = {name: np.append(column, column.sum()) for name, column in own.items()}
        count = own["delivered"]
        mean, sd = _mean_and_sd(count, own["delay"], own["squares"])
        mean += self._first_delay_s
        all_mean = _ratio(np.nansum(count * mean), count.sum())
        all_sd = np.sqrt(_ratio(np.nansum(count * (sd**2 + (mean - all_mean) ** 2)), count.sum()))

        def rate(packets: Array) -> Array:
            bits = 8 * packets * self._sizes
            return _ratio(np.append(bits, bits.sum()), self._scenario.duration_s - self._scenario.warmup_s)

        def with_largest(column: Array) -> Array:
            return np.append(column, np.fmax.reduce(column, initial=np.nan))

        counts = {name: sums[name] for name in ("sent", "delivered", "dropped", "looped", "reordered")}
        counts["in_flight"] = sums["sent"] - sums["delivered"] - sums["dropped"]
        counts["max_hops"] = with_largest(self._max_hops)
        return _rows(
            "totals",
            whole=counts,
            **counts,
            loss=_ratio(sums["dropped"], sums["sent"]),
            offered_bps=rate(own["sent"]),
            throughput_bps=rate(own["in_time"]),
            delay_s=np.append(mean, all_mean),
            delay_sd_s=np.append(sd, all_sd),
            delay_p50_s=self._quantiles.at(0.5),
            delay_p99_s=self._quantiles.at(0.99),
            hops=_ratio(sums["hops"], sums["delivered"]),
            gap_s=with_largest(self._gap_s),
            outage_s=with_largest(np.where(own["sent"] > 0, self._outages.longest_s, np.nan)),
        )

    def _channel_columns(self, before: Array, after: Array, span_s: float) -> dict[str, Any]:
        channels = self._topology.channels
        busy_s = after["busy_s"] - before["busy_s"]
        rated = np.array([bool(port.shape.rate_bps) for port in channels], bool) | (busy_s > 0)
        return {
            "link": [port.link for port in channels],
            "source": [self._names[port.node] for port in channels],
            "destination": [self._names[port.neighbour] for port in channels],
            "utilisation": np.where(rated, _ratio(busy_s, span_s), np.nan),
            "queue_packets": _ratio(after["queue_area"] - before["queue_area"], span_s),
        }

    def _links(self) -> list[Row]:
        warm, final = self._warm, self._final
        counts = {name: final[name] - warm[name] for name in _COUNTED}
        data_frames = counts["packets"] - counts["control_packets"]
        return _rows(
            "links",
            **self._channel_columns(warm, final, self._scenario.duration_s - self._scenario.warmup_s),
            **counts,
            queue_time_s=_ratio(final["data_queue_s"] - warm["data_queue_s"], data_frames),
        )

    def _link_rows(self) -> list[Row]:
        rows = []
        for (start_s, end_s), (before, after) in zip(
            pairwise(self._edges.tolist()), pairwise(self._link_samples), strict=True
        ):
            rows += _rows(
                "link_series",
                time_s=[start_s] * len(after),
                **self._channel_columns(before, after, end_s - start_s),
                throughput_bps=8 * (after["bytes"] - before["bytes"]) / (end_s - start_s),
                up=after["up"].astype(int),
            )
        return rows

    def _series_rows(self) -> list[Row]:
        sent, dropped, delivered, bits, delay = self._series[:, :-1]
        counts = {"sent": sent, "dropped": dropped, "delivered": delivered}
        return _rows(
            "series",
            whole=counts,
            time_s=self._edges[:-1],
            **counts,
            throughput_bps=_ratio(bits, np.diff(self._edges)),
            delay_s=_ratio(delay, delivered),
        )

    def _path_rows(self) -> list[Row]:
        keys, sums = self._by_route.totals()
        routes = [
            (flow, ">".join(self._names[node] for node in (self._scenario.flows[flow].source, *nodes)))
            for flow, nodes in self._routes
        ]
        chosen = [routes[number] for number in (keys & 0xFFFFFFFF).tolist()]
        flows = np.array([flow for flow, _ in chosen], int)
        delivered, dropped, shifted, squares = sums.T
        mean, sd = _mean_and_sd(delivered, shifted, squares)
        return _rows(
            "paths",
            whole=("delivered", "dropped"),
            time_s=self._edges[keys >> 32],
            flow=flows,
            path=[path for _, path in chosen],
            delivered=delivered,
            dropped=dropped,
            delay_s=mean + self._first_delay_s[flows],
            delay_sd_s=sd,
        )
