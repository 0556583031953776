"""A comparison's network and demands: at the load that was asked for, and at rates that a machine can run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path
from typing import Any

from routebed.basics.errors import InputError
from routebed.basics.text import show_count
from routebed.basics.units import show_rate
from routebed.experiments.optimum.goals import least_load
from routebed.experiments.optimum.progress import in_turn
from routebed.testbed.scenario import MAX_FLOWS
from routebed.topologies.demands import load_demands
from routebed.topologies.draft import DEFAULT_RATE_BPS
from routebed.topologies.model import Demand, Shape, Topology
from routebed.topologies.series import Series, load_series

SIZE_BYTES = 1000
DEFAULT_LOAD = 0.8
MAX_KEPT_LOAD = 2
"""Given demands above this load are scaled down. SNDlib's are so high: they are for planning upgrades."""
_SIM_PACKETS_PER_S = 16_000
_DATA_CROSSINGS_PER_S = 5000
_FEWEST_CROSSINGS_PER_S = 400
_CROSSINGS_PER_LINK = 200
"""Rates are never scaled below this many data crossings a second for each link.

Fewer would measure no link well. A large network gets a slowed clock instead.
"""


def add_notes(network: Topology, *notes: str) -> Topology:
    return replace(network, notes=(*network.notes, *notes))


def scale_rates(
    network: Topology, demands: float, rates: float = 1, unlimited: float | None = None
) -> Topology:
    def shape(old: Shape) -> Shape:
        return replace(old, rate_bps=old.rate_bps * rates if old.rate_bps else unlimited)

    return replace(
        network.with_shapes([shape(port.shape) for port in network.flattened.channels]),
        demands=tuple(replace(each, rate_bps=each.rate_bps * demands) for each in network.demands),
    )


def limit_rates(network: Topology) -> Topology:
    network = scale_rates(network, 1, unlimited=DEFAULT_RATE_BPS)
    return add_notes(network, f"links without a rate were given {show_rate(DEFAULT_RATE_BPS)}")


def check_pairs(network: Topology, count: int) -> None:
    if not 0 < count <= MAX_FLOWS:
        raise InputError(f"{network.name} has {count:,} pairs to serve; give demands for 1 to {MAX_FLOWS:,}")


def equal_demands(network: Topology) -> tuple[Demand, ...]:
    """From every host to every other."""
    check_pairs(network, count := len(network.all_hosts) * (len(network.all_hosts) - 1))
    pairs = permutations(range(network.first_host, len(network.flattened.nodes)), 2)
    return tuple(Demand(a, b, DEFAULT_RATE_BPS / count) for a, b in pairs)


def set_load(
    network: Topology, loads: Sequence[float], size_bytes: float, subject: str = "the demands"
) -> Topology:
    """The network with the demands to offer, at the highest load that was asked for."""
    if given := tuple(demand for demand in network.demands if demand.rate_bps):
        check_pairs(network, len(given))
    else:
        network = add_notes(network, "there are no demands, so every host sends equally to every other")
    network = replace(network, demands=given or equal_demands(network))
    doubts: list[str] = []
    if (found := least_load(network, size_bytes, doubts.append)) <= 0:
        network = limit_rates(network)
        found = least_load(network, size_bytes, doubts.append)
    network = add_notes(network, *doubts)
    meaning = "the best routing fills its busiest link to"
    if not loads and given and found <= MAX_KEPT_LOAD:
        return add_notes(network, f"{subject} are a load of {found:.3g}: {meaning} {found:.1%}")
    loads = loads or [DEFAULT_LOAD]
    parts, percents = (", ".join(format(load, form) for load in loads) for form in ("g", ".0%"))
    change = f"{subject}, a load of {found:.3g}, were scaled to {parts}" if given else f"the load is {parts}"
    return add_notes(
        scale_rates(network, max(loads) / found), f"{change}: {meaning} {percents}; --load changes it"
    )


def ovs_scale(network: Topology) -> float:
    """The factor of the rates at which a small machine can emulate the demands on Open vSwitch."""
    import networkx as nx

    graph = network.graph()
    demands = network.between_switches
    hops = {node: nx.shortest_path_length(graph, node) for node in {each.source for each in demands}}
    crossings = sum(d.rate_bps / 8 / SIZE_BYTES * (hops[d.source][d.destination] + 1) for d in demands)
    allowed = max(_DATA_CROSSINGS_PER_S, _CROSSINGS_PER_LINK * len(network.links))
    return float(f"{min(max(crossings, _FEWEST_CROSSINGS_PER_S), allowed) / crossings:.2g}")


def sim_scale(network: Topology) -> float:
    """The factor for the simulator: about that of native switches, so that the two can be compared."""
    packets = sum(demand.rate_bps for demand in network.demands) / 8 / SIZE_BYTES
    return max(ovs_scale(network), float(f"{min(1, _SIM_PACKETS_PER_S / packets):.2g}"))


def scale_network(network: Topology, factor: float, chosen_by_user: bool) -> Topology:
    if factor == 1:
        return network
    network = scale_rates(network, factor, factor)
    fastest = max(port.shape.rate_bps or 0 for port in network.flattened.channels)
    aim = "what a small machine can run" if factor < 1 else "enough packets to measure"
    why = "" if chosen_by_user else f", to {aim} (--scale changes it)"
    return add_notes(
        network,
        f"link rates and demands were scaled by {factor:g}{why}. The fastest link has {show_rate(fastest)};"
        " delays and queue limits are not scaled",
    )


def round_to_packets(network: Topology, duration_s: float) -> Topology:
    """The network with each demand rounded to whole packets in the measured time.

    A flow then offers exactly the rate that the optimum is computed for.
    """
    packet_bps = 8 * SIZE_BYTES / duration_s
    demands, owed = [], 0.0
    for demand in network.demands:
        owed += demand.rate_bps / packet_bps
        if packets := round(owed):
            demands.append(replace(demand, rate_bps=packets * packet_bps))
            owed -= packets
    if not demands:
        raise InputError(
            f"the demands come to no packet in {duration_s:g} s; raise --duration, --load or --scale"
        )
    if lost := len(network.demands) - len(demands):
        network = add_notes(
            network, f"{show_count(lost, 'demand')}: under one packet in {duration_s:g} s; left out"
        )
    return replace(network, demands=tuple(demands))


def steady_demands(
    network: Topology, file: Path | None, loads: Sequence[float], size_bytes: float
) -> Topology:
    if file:
        demands, notes = load_demands(file, network)
        network = add_notes(replace(network, demands=demands), *notes)
    return set_load(network, loads, size_bytes)


@dataclass(frozen=True)
class Playback:
    """A series, and the load of each step that is played.

    The network that goes with it has the busiest step's demands, and scaling those scales them all.
    """

    path: Path
    step_s: float
    unit_bps: float | None
    series: Series
    loads: list[float]
    edges_s: list[float]
    """The times at which those steps start, and the last one ends."""

    @property
    def busiest(self) -> int:
        return self.loads.index(max(self.loads))

    def scale(self, network: Topology) -> float:
        """The factor from the file's demands to the network's."""
        return sum(each.rate_bps for each in network.demands) / float(
            self.series.rates_bps[self.busiest].sum()
        )

    def traffic(self, network: Topology) -> dict[str, Any]:
        """The keys of an experiment's entry that plays it."""
        entry = {"series": str(self.path.absolute()), "step": f"{self.step_s}s", "scale": self.scale(network)}
        unit = {"unit": f"{self.unit_bps!r}bps"} if self.unit_bps else {}
        return entry | unit | ({"order": list(self.series.order)} if self.series.order else {})


def changing_demands(
    network: Topology,
    path: Path,
    step_s: float,
    unit_bps: float | None,
    wanted_loads: Sequence[float],
    size_bytes: float,
    most_s: float | None,
) -> tuple[Topology, Playback]:
    """The steps that start within `most_s` are played. The load is that of the busiest one."""
    series = load_series(path, network, unit_bps)
    most = most_s / step_s if most_s else math.inf
    starts = series.edges[:-1][: series.count_edges(most)]
    steps = [series.demands(step) for step in range(len(starts))]
    if not any(steps):
        raise InputError(
            f"{path}: the first {show_count(len(steps), 'step')} have no demand; raise --duration"
        )
    doubts: list[str] = []

    def find_loads() -> list[float]:
        networks = (replace(network, demands=each) for each in in_turn("the load of step", steps))
        return [least_load(each, size_bytes, doubts.append) if each.demands else 0 for each in networks]

    if not any(loads := find_loads()):
        network = limit_rates(network)
        loads = find_loads()
    end = min(series.edges[len(starts)], max(starts[-1] + 1, most))
    playback = Playback(path, step_s, unit_bps, series, loads, [edge * step_s for edge in (*starts, end)])
    network = add_notes(replace(network, demands=steps[playback.busiest]), *doubts[:1])
    return set_load(network, wanted_loads, size_bytes, "the busiest step's demands"), playback
