"""The tables that come from finished packets. The C core's tally (`core/tally.h`) does the summing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, reduce
from itertools import pairwise
from operator import add
from typing import Any

from routebed.controllers.paths import configured_paths
from routebed.controllers.ttl import initial_ttl
from routebed.testbed import core
from routebed.testbed.core import ffi, lib
from routebed.testbed.result import Row
from routebed.testbed.scenario import OnFibre, Scenario, SetLink


def ratio(top: float, bottom: float) -> float | None:
    return top / bottom if bottom > 0 else None


def mean_and_sd(
    count: float, origin: float, shifted: float, squares: float
) -> tuple[float, float] | tuple[None, None]:
    """From the sums of the values' differences from `origin`, and of the squares of those."""
    if not count:
        return None, None
    mean = shifted / count
    return mean + origin, math.sqrt(max(squares / count - mean * mean, 0))


def _sum_pairwise(values: Sequence[float]) -> float:
    """Adds in numpy's order, which a seed's last digits depend on. Importing numpy can outlast a run."""
    if len(values) > 128:
        half = len(values) // 16 * 8
        return _sum_pairwise(values[:half]) + _sum_pairwise(values[half:])
    whole = len(values) // 8 * 8
    lanes = [reduce(add, values[lane:whole:8], 0.0) for lane in range(8)]
    while len(lanes) > 1:
        lanes = [*map(add, lanes[::2], lanes[1::2])]
    return reduce(add, values[whole:], lanes[0])


def _pool(flows: Sequence[Any]) -> tuple[float, float] | tuple[None, None]:
    """The mean delay of these rb_flow_sums together, and its standard deviation."""
    parts = []
    for flow in flows:
        mean, sd = mean_and_sd(flow.delivered, flow.first_delay_s, flow.shifted_s, flow.squares)
        parts.append((flow.delivered, mean or 0.0, sd or 0.0))
    if not (total := sum(flow.delivered for flow in flows)):
        return None, None
    centre = _sum_pairwise([count * mean for count, mean, _ in parts]) / total
    spreads = [count * (sd * sd + (mean - centre) * (mean - centre)) for count, mean, sd in parts]
    return centre, math.sqrt(_sum_pairwise(spreads) / total)


def _largest(values: Iterable[float]) -> float | None:
    return max((value for value in values if not math.isnan(value)), default=None)


class Traffic:
    """What became of the flows' packets."""

    def __init__(
        self, scenario: Scenario, edges_s: Sequence[float], phase_edges_s: Sequence[float], is_fluid: bool
    ) -> None:
        self._scenario, self._is_fluid = scenario, is_fluid
        self.count: Callable[[float], float] = float if is_fluid else int
        self._edges_s, self._phase_edges_s = edges_s, phase_edges_s
        topology = scenario.topology.flattened
        self._names = [node.name for node in topology.nodes]
        self._ttl = initial_ttl(scenario.topology)
        self._config = {
            "flow_count": len(scenario.flows),
            "bin_count": len(edges_s) - 1,
            "phase_count": len(phase_edges_s) - 1,
            "most_hops": self._ttl - 1 + bool(scenario.topology.hosts),  # a host's link costs no TTL
            "flows": core.flows(scenario.flows, scenario.duration_s),
            "edges_s": ffi.new("double[]", edges_s),
            "phases_s": ffi.new("double[]", phase_edges_s),
            "tails": ffi.new("int32_t[]", [port.node for port in topology.channels]),
            "heads": ffi.new("int32_t[]", [port.neighbour for port in topology.channels]),
            "warmup_s": scenario.warmup_s,
        }
        self.tally = ffi.gc(lib.rb_tally_new(self._config), lib.rb_tally_free)
        self.sums = lib.rb_tally_sums(self.tally)

    @cached_property
    def _fewest_hops(self) -> list[float]:
        """By flow. Over lightpaths they count fibres, so that a bypass gives a stretch below 1."""
        scenario = self._scenario
        paths = configured_paths(scenario.laid_out.flattened, by_hops=True)
        return [paths.distances(flow.destination).get(flow.source, 0) for flow in scenario.flows]

    def total(self) -> Row:
        flows = range(len(self._scenario.flows))
        return self._row(flows, *_pool([self.sums.flows[index] for index in flows]))

    def flows(self) -> list[Row]:
        rows: list[Row] = []
        for index, flow in enumerate(self._scenario.flows):
            own = self.sums.flows[index]
            delay = mean_and_sd(own.delivered, own.first_delay_s, own.shifted_s, own.squares)
            ends = {"source": self._names[flow.source], "destination": self._names[flow.destination]}
            rows.append({"flow": index, **ends, **self._row(range(index, index + 1), *delay)})
        return rows

    def _row(self, indexes: range, delay_s: float | None, delay_sd_s: float | None) -> Row:
        """The columns of those flows together. `throughput_bps` is UDP's, as TCP's comes from its sockets."""
        scenario = self._scenario
        span_s = scenario.duration_s - scenario.warmup_s
        flows = [self.sums.flows[index] for index in indexes]
        sent = delivered = dropped = offered_bits = carried_bits = hops = fewest = looped = reordered = 0
        for index, flow in zip(indexes, flows, strict=True):
            sent += flow.sent
            delivered += flow.delivered
            dropped += flow.dropped
            offered_bits += 8 * flow.sent_bytes
            carried_bits += 8 * flow.in_time_bytes * (scenario.flows[index].protocol == "udp")
            hops += flow.hops
            fewest += flow.delivered * self._fewest_hops[index]
            looped += flow.looped
            reordered += flow.reordered

        def quantile(part: float) -> float | None:
            return lib.rb_tally_quantile(self.tally, indexes.start, len(flows), part) if delivered else None

        outages_s = (lib.rb_tally_outage(self.tally, at) for at in indexes if self.sums.flows[at].sent)
        return {
            "sent": self.count(sent),
            "delivered": self.count(delivered),
            "dropped": self.count(dropped),
            "in_flight": 0 if self._is_fluid else int(sent - delivered - dropped),
            "loss": ratio(dropped, sent),
            "offered_bps": ratio(offered_bits, span_s),
            "throughput_bps": ratio(carried_bits, span_s),
            "delay_s": delay_s,
            "delay_sd_s": delay_sd_s,
            "delay_p50_s": quantile(0.5),
            "delay_p99_s": quantile(0.99),
            "hops": ratio(hops, delivered),
            "max_hops": max(flow.max_hops for flow in flows) if delivered else None,
            "stretch": ratio(hops, fewest),
            "looped": self.count(looped),
            "reordered": None if self._is_fluid else int(reordered),
            "gap_s": _largest(flow.gap_s for flow in flows),
            "outage_s": _largest(outages_s),
        }

    def states(self) -> list[Row]:
        return [{"state": state, "packets": self.count(n)} for state, n in enumerate(self.sums.states) if n]

    def phases(self) -> list[Row]:
        phases = self.sums.phases[0 : len(self._phase_edges_s) - 1]
        return [
            {
                "time_s": start_s,
                "sent": self.count(sums.sent),
                "dropped": self.count(sums.dropped),
                "offered_bps": ratio(8 * sums.sent_bytes, end_s - start_s),
                "throughput_bps": ratio(8 * sums.in_time_bytes, end_s - start_s),
            }
            for (start_s, end_s), sums in zip(pairwise(self._phase_edges_s), phases, strict=True)
        ]

    def series(self) -> list[Row]:
        bins = self.sums.bins[0 : len(self._edges_s) - 1]
        return [
            {
                "time_s": start_s,
                "sent": self.count(sums.sent),
                "dropped": self.count(sums.dropped),
                "delivered": self.count(sums.delivered),
                "throughput_bps": ratio(8 * sums.bytes, end_s - start_s),
                "delay_s": ratio(sums.delay_s, sums.delivered),
            }
            for (start_s, end_s), sums in zip(pairwise(self._edges_s), bins, strict=True)
        ]

    def notes(self) -> list[str]:
        """Causes of loss that the tables would pass off as congestion."""
        if self.sums.out_of_ttl and not self._scenario.control.plain_ethernet:
            return [f"packets that had not looped were lost, as their route outlasted the TTL of {self._ttl}"]
        stranded = [
            flow
            for index, flow in enumerate(self._scenario.flows)
            if 0 < self.sums.flows[index].switch_drops == self.sums.flows[index].sent
        ]
        events = (event for event in self._scenario.events if event.at_s <= self._scenario.warmup_s)
        if not stranded or any(isinstance(event, SetLink | OnFibre) for event in events):
            return []
        flow = stranded[0]
        others = f", and of {len(stranded) - 1} more" if len(stranded) > 1 else ""
        return [
            f"switches dropped every packet of the flow from {self._names[flow.source]} to"
            f" {self._names[flow.destination]}{others}; the algorithm gave no route, or one that loops"
        ]
