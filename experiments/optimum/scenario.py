"""The load and the optimum of a scenario's flows."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from hashlib import sha256
from itertools import pairwise
from statistics import median_low

import numpy as np

from routebed.basics.errors import InputError
from routebed.experiments.optimum.goals import NO_HEADERS, Optimum, find_optimum, least_load
from routebed.experiments.optimum.progress import show_gap
from routebed.testbed.meter import phase_edges
from routebed.testbed.result import Result
from routebed.testbed.scenario import (
    HEADER_BYTES,
    TCP_HEADER_BYTES,
    Flow,
    OnFibre,
    Reshape,
    Scenario,
    SetLink,
)
from routebed.topologies.model import Demand, Topology

_INSTANT_S = 1e-9
_found: dict[tuple[Topology, bytes, float, frozenset[int]], Optimum] = {}
"""Points that differ only in their algorithm have the same optima, so a process keeps them."""


class _Matrix:
    """Flows as `demands` with packets of one `size_bytes`, which load the links as the flows' own would.

    A demand's rate times `payload` is what its flows' payloads come to, on average.
    """

    def __init__(
        self, network: Topology, flows: Sequence[Flow], rates_bps: Sequence[float], is_fluid: bool
    ) -> None:
        self.offered_bps = sum(rates_bps)
        self.size_bytes = NO_HEADERS if is_fluid or not flows else median_low(f.size_bytes for f in flows)
        overhead = median_low([port.shape.overhead_bytes for port in network.flattened.channels] or [0])
        usual = 1 + (HEADER_BYTES + overhead) / self.size_bytes
        sums: defaultdict[tuple[int, int], float] = defaultdict(float)
        for flow, rate_bps in zip(flows, rates_bps, strict=True):
            header = TCP_HEADER_BYTES if flow.protocol == "tcp" else HEADER_BYTES
            own = 1 if is_fluid else 1 + (header + overhead) / flow.size_bytes
            sums[flow.source, flow.destination] += rate_bps * own / usual
        # Rounding makes the demands of two phases equal, where only the times of their sums differed.
        self.demands = tuple(Demand(*pair, float(f"{bps:.11g}")) for pair, bps in sums.items() if bps)
        self.payload = self.offered_bps / (sum(each.rate_bps for each in self.demands) or 1)

    def optimum(self, network: Topology, down: frozenset[int]) -> Optimum:
        numbers = np.array([(each.source, each.destination, each.rate_bps) for each in self.demands])
        key = replace(network, demands=()), sha256(numbers.tobytes()).digest(), self.size_bytes, down
        if key not in _found:
            _found[key] = find_optimum(replace(network, demands=self.demands), self.size_bytes, down)
        return _found[key]


def _duty(flow: Flow) -> float:
    return flow.on_s / (flow.on_s + flow.off_s) if flow.pattern == "onoff" else 1


def load_of(network: Topology, flows: Sequence[Flow], is_fluid: bool, note: Callable[[str], None]) -> float:
    """The load of the flows at their mean rates."""
    matrix = _Matrix(network, flows, [flow.rate_bps * _duty(flow) for flow in flows], is_fluid)
    if (load := least_load(replace(network, demands=matrix.demands), matrix.size_bytes, note)) <= 0:
        raise InputError("these flows need no link that has a rate, so they have no load; give the links one")
    return load


def add_optimum(result: Result, scenario: Scenario, is_fluid: bool) -> None:
    """Add the table `optimum`. A phase has its flows' mean rates, and the links as they are at its start."""
    rows, notes = result.tables.setdefault("optimum", []), list[str]()
    changes = [event for event in scenario.events if isinstance(event, SetLink | Reshape | OnFibre)]
    for start_s, end_s in pairwise(phase_edges(scenario)):
        rates_bps = [_mean_rate(flow, start_s, end_s) for flow in scenario.flows]
        network, down = _links_at(scenario, [each for each in changes if each.at_s <= start_s + _INSTANT_S])
        best = (matrix := _Matrix(network, scenario.flows, rates_bps, is_fluid)).optimum(network, down)
        rows.append(
            {
                "time_s": start_s,
                "offered_bps": matrix.offered_bps,
                "routable_bps": best.routable_bps * matrix.payload,
                "throughput_bps": best.throughput_bps * matrix.payload,
                "max_utilisation": best.utilisation,
                "peak_offered": best.load,
                "throughput_gap": best.throughput_gap,
                "utilisation_gap": best.utilisation_gap,
            }
        )
        if any(start_s + _INSTANT_S < each.at_s < end_s - _INSTANT_S for each in changes):
            notes = ["a link changes within a phase, whose optimum ignores that; list the time in `phases`"]
    for name in "throughput", "utilisation":
        if gap := max(float(row[f"{name}_gap"] or 0) for row in rows):
            notes.append(
                f"the optimum's {name} is a bound, as the exact figure would take long to find: no routing"
                f" does better, and one comes within {show_gap(gap)} in throughput and utilisation"
            )
    result.notes += notes


def _mean_rate(flow: Flow, start_s: float, end_s: float) -> float:
    spans = ((to_s - max(from_s, start_s), rate_bps) for from_s, to_s, rate_bps in flow.spans(end_s))
    return _duty(flow) * sum(s * rate_bps for s, rate_bps in spans if s > _INSTANT_S) / (end_s - start_s)


def _links_at(
    scenario: Scenario, changes: Sequence[SetLink | Reshape | OnFibre]
) -> tuple[Topology, frozenset[int]]:
    """The network after those changes, and its links that are down."""
    shapes = [port.shape for port in scenario.topology.flattened.channels]
    up, on_fibres = dict[int, bool](), []
    for event in sorted(changes, key=lambda event: event.at_s):
        if isinstance(event, Reshape):
            shapes[event.channel] = event.shape
        elif isinstance(event, SetLink):
            up[event.link] = event.up
        else:
            on_fibres.append(event.change)
    if scenario.optical:
        planned, dark = scenario.optical.planned_links(on_fibres)
        shapes[: len(planned)] = planned
        up |= dict.fromkeys(dark, False)
    return scenario.topology.with_shapes(shapes), frozenset(link for link in up if not up[link])
