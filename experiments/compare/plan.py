"""Turns a network and a list of algorithms into an ordinary experiment, with the optimum in its table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, permutations
from pathlib import Path
from typing import Any, cast

from routebed.basics.errors import InputError
from routebed.basics.text import show_count, suggest_nearest
from routebed.basics.units import parse_time, show_rate
from routebed.basics.yaml_reader import Document
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.ryu_apps import NOT_SIMULATED, PREFIX, RyuApps
from routebed.experiments.compare.effort import Effort, native_scale, try_out
from routebed.experiments.compare.optimum import Phase, least_load, optimum
from routebed.experiments.compare.outputs import bound_notes, outputs
from routebed.experiments.running.plan import Plan
from routebed.experiments.spec.experiment import Experiment
from routebed.testbed.scenario import (
    MAX_FLOWS,
    NO_OPENFLOW,
    Backend,
    Engine,
    Scenario,
    Switches,
    refuse_native,
)
from routebed.topologies.demands import load_demands
from routebed.topologies.draft import DEFAULT_RATE_BPS
from routebed.topologies.load import load_topology
from routebed.topologies.model import Demand, Shape, Topology
from routebed.topologies.parts import check_connected
from routebed.topologies.writing import topology_data

SIZE_BYTES = 1000
DEFAULT_LOAD = 0.8
MAX_KEPT_LOAD = 2
"""Given demands above this load are scaled down. SNDlib's are so high: they are for planning upgrades."""
DEFAULT_DURATION_S = 10
_DATA_CROSSINGS_PER_S = 5000
_FEWEST_CROSSINGS_PER_S = 400
_CROSSINGS_PER_LINK = 200
"""Rates are never scaled below this many data crossings a second for each link.

Control traffic is not scaled, and would fill slower links. A large network gets a slowed clock instead.
"""


@dataclass(frozen=True)
class Comparison:
    """What to compare. Failures are `LINK@TIME`, with the time counted from the end of the warm-up."""

    topology: str
    algorithms: Sequence[str]
    warmup_s: float
    demands: Path | None = None
    load: float | None = None
    failures: Sequence[str] = ()
    duration_s: float | None = None
    scale: float | None = None
    settings: Sequence[tuple[str, Any]] = ()


def _add_notes(network: Topology, *notes: str) -> Topology:
    return replace(network, notes=(*network.notes, *notes))


def _scale_rates(
    network: Topology, demands: float, rates: float = 1, unlimited: float | None = None
) -> Topology:
    def shape(old: Shape) -> Shape:
        return replace(old, rate_bps=old.rate_bps * rates if old.rate_bps else unlimited)

    return replace(
        network.with_shapes([shape(port.shape) for port in network.flattened.channels]),
        demands=tuple(replace(each, rate_bps=each.rate_bps * demands) for each in network.demands),
    )


def _set_load(network: Topology, file: Path | None, load: float | None) -> Topology:
    """The network with the demands to offer, at the load that was asked for."""
    if file:
        demands, notes = load_demands(file, network)
        network = _add_notes(replace(network, demands=demands), *notes)
    given = tuple(demand for demand in network.demands if demand.rate_bps)
    count = len(given) or len(network.all_hosts) * (len(network.all_hosts) - 1)
    if not 0 < count <= MAX_FLOWS:
        raise InputError(
            f"{network.name} has {count:,} pairs to serve; give --demands for 1 to {MAX_FLOWS:,}"
        )
    if not given:
        network = _add_notes(network, "there are no demands, so every host sends equally to every other")
    rate_bps = DEFAULT_RATE_BPS / count
    pairs = permutations(range(network.first_host, len(network.flattened.nodes)), 2)
    network = replace(network, demands=given or tuple(Demand(a, b, rate_bps) for a, b in pairs))
    doubts: list[str] = []
    if (found := least_load(network, SIZE_BYTES, doubts.append)) <= 0:
        network = _scale_rates(network, 1, unlimited=DEFAULT_RATE_BPS)
        network = _add_notes(network, f"links without a rate were given {show_rate(DEFAULT_RATE_BPS)}")
        found = least_load(network, SIZE_BYTES, doubts.append)
    network = _add_notes(network, *doubts)
    meaning = "the best routing fills its busiest link to"
    if load is None and given and found <= MAX_KEPT_LOAD:
        return _add_notes(network, f"the demands are a load of {found:.3g}: {meaning} {found:.1%}")
    load = load or DEFAULT_LOAD
    change = (
        f"the demands, a load of {found:.3g}, were scaled to {load:g}" if given else f"the load is {load:g}"
    )
    return _add_notes(
        _scale_rates(network, load / found), f"{change}: {meaning} {load:.0%}; --load changes it"
    )


def _ovs_scale(network: Topology) -> float:
    """The factor of the rates at which a small machine can emulate and measure the demands on Open vSwitch.

    The simulator gets the same, so that the two engines' results can be compared.
    """
    import networkx as nx

    graph = network.graph()
    demands = network.between_switches
    hops = {node: nx.shortest_path_length(graph, node) for node in {each.source for each in demands}}
    crossings = sum(d.rate_bps / 8 / SIZE_BYTES * (hops[d.source][d.destination] + 1) for d in demands)
    allowed = max(_DATA_CROSSINGS_PER_S, _CROSSINGS_PER_LINK * len(network.links))
    return float(f"{min(max(crossings, _FEWEST_CROSSINGS_PER_S), allowed) / crossings:.2g}")


def _scale_network(network: Topology, factor: float, chosen_by_user: bool) -> Topology:
    if factor == 1:
        return network
    network = _scale_rates(network, factor, factor)
    fastest = max(port.shape.rate_bps or 0 for port in network.flattened.channels)
    aim = "what a small machine can emulate" if factor < 1 else "enough packets to measure"
    why = "" if chosen_by_user else f", to {aim} (--scale changes it)"
    return _add_notes(
        network,
        f"link rates and demands were scaled by {factor:g}{why}. The fastest link has {show_rate(fastest)};"
        " delays, queue limits and control traffic are not scaled",
    )


def _round_to_packets(network: Topology, duration_s: float) -> Topology:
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
        network = _add_notes(
            network, f"{show_count(lost, 'demand')}: under one packet in {duration_s:g} s; left out"
        )
    return replace(network, demands=tuple(demands))


def _parse_failures(network: Topology, written: Sequence[str]) -> list[tuple[float, int]]:
    """The time and the index of each link that fails."""
    names = [node.name for node in network.nodes]
    found = []
    for text in written:
        link, _, time = text.rpartition("@")
        if not link:
            raise InputError(f"--fail {text}: write it as LINK@TIME, such as {names[0]}-{names[1]}@5s")
        try:
            at_s = parse_time(time)
        except ValueError as error:
            raise InputError(f"--fail {text}: {error}") from None
        for labels in names, [f"s{number}" for number in range(1, len(names) + 1)]:
            ends = [(f"{labels[port.node]}-{labels[port.neighbour]}", port.link) for port in network.channels]
            if links := {index for name, index in ends if link in (name, str(index))}:
                found += [(at_s, index) for index in links]
                break
        else:
            known = [f"{names[port.node]}-{names[port.neighbour]}" for port in network.channels]
            remedy = suggest_nearest(link, known, f"name its ends, like {known[0]}, or give its index")
            raise InputError(f"--fail {text}: {network.name} has no link {link!r}; {remedy}")
    return sorted(found)


def _phases(failures: list[tuple[float, int]], duration_s: float) -> list[Phase]:
    times = sorted({0, duration_s, *(at_s for at_s, _ in failures)})
    return [
        Phase((end - start) / duration_s, frozenset(link for at_s, link in failures if at_s <= start))
        for start, end in pairwise(times)
    ]


def _escape_dollars(value: Any) -> Any:
    """`value` with no text that an experiment would take for a variable."""
    if isinstance(value, dict):
        return {key: _escape_dollars(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_escape_dollars, value))
    return value.replace("$", "$$") if isinstance(value, str) else value


class _Planner:
    """Makes a comparison's plan at any factor of the rates."""

    def __init__(self, wanted: Comparison, seed: int) -> None:
        self._wanted, self._seed = wanted, seed
        network = load_topology(wanted.topology)
        check_connected(network, wanted.topology)
        self.network = _set_load(network, wanted.demands, wanted.load)
        self._failures = _parse_failures(network.flattened, wanted.failures)
        last_s = self._failures[-1][0] if self._failures else 0
        self._duration_s = wanted.duration_s or last_s + DEFAULT_DURATION_S
        if last_s >= self._duration_s:
            raise InputError(
                f"--fail: {last_s:g} s is not within the {self._duration_s:g} s measured; raise --duration"
            )

    def efforts(self, factor: float) -> dict[str, Effort]:
        # A Ryu app cannot be simulated, and is taken to cost what shortest paths do.
        tried_as = {name: "static" if name.startswith(PREFIX) else name for name in self._wanted.algorithms}
        tried = list(dict.fromkeys(tried_as.values()))
        experiment = self._experiment(self._scale(factor), {"sweep": {"method": _escape_dollars(tried)}})
        trial = Plan(experiment, "sim", self._seed)
        found = {name: try_out(cast(Scenario, trial.setup(number))) for number, name in enumerate(tried, 1)}
        return {name: found[stand_in] for name, stand_in in tried_as.items()}

    def experiment(self, factor: float, slowdowns: dict[str, float], *notes: str) -> Experiment:
        """Without `slowdowns` the clock is left to the user's settings."""
        network = _add_notes(self._scale(factor), *notes)
        best = optimum(network, SIZE_BYTES, _phases(self._failures, self._duration_s))
        network = _add_notes(network, *bound_notes(best))
        more = outputs(best, sum(demand.rate_bps for demand in network.demands), self._duration_s)
        if slowdowns:
            methods = {_escape_dollars(name): {"slowdown": times} for name, times in slowdowns.items()}
            more |= {"sweep": {"method": methods}, "time_scale": "$slowdown"}
        if slowed := _show_slowed(slowdowns):
            note = f"the clock is slowed for methods that the machine could not keep up with: {slowed}"
            network = _add_notes(network, note)
        return self._experiment(network, more)

    def _scale(self, factor: float) -> Topology:
        scaled = _scale_network(self.network, factor, bool(self._wanted.scale))
        return _round_to_packets(scaled, self._duration_s)

    def _experiment(self, network: Topology, more: dict[str, Any]) -> Experiment:
        wanted = self._wanted
        data = {
            "title": f"Routing methods on {network.name}",
            "topology": _escape_dollars(topology_data(network)),
            "sweep": {"method": _escape_dollars(list(wanted.algorithms))},
            "algorithm": "$method",
            "traffic": [{"pairs": "demands", "size": SIZE_BYTES}],
            "warmup": f"{wanted.warmup_s}s",
            "duration": f"{wanted.warmup_s + self._duration_s}s",
            "events": [
                {"at": f"{wanted.warmup_s + at}s", "link": link, "state": "down"}
                for at, link in self._failures
            ],
        }
        settings = [
            (key if key == "time_scale" else f"parameters.{key.removeprefix('parameters.')}", value)
            for key, value in wanted.settings
        ]
        name = "-".join(["compare", *re.findall(r"\w+", network.name[:60])])
        return Experiment(Document(name, data | more, notes=network.notes), settings=settings)


def _show_slowed(slowdowns: dict[str, float]) -> str:
    return ", ".join(f"{method} {times:g} times" for method, times in slowdowns.items() if times > 1)


def _check_methods(methods: Sequence[str], engine: Engine, switches: Switches | None) -> None:
    for method in methods:
        if not method.startswith(PREFIX):
            AlgorithmSpec.find(method)
        elif engine == "sim":
            raise InputError(f"{method}: {NOT_SIMULATED}")
        elif switches == "native":
            raise refuse_native(NO_OPENFLOW)
        else:
            RyuApps.find(method)


def plan_comparison(
    wanted: Comparison,
    engine: Engine,
    seed: int = 1,
    links: Backend = "auto",
    switches: Switches | None = None,
) -> Plan:
    """Without `switches`, native ones are taken where Open vSwitch would need a slowed clock."""
    _check_methods(wanted.algorithms, engine, switches)
    planner = _Planner(wanted, seed)
    factor = wanted.scale or _ovs_scale(planner.network)
    own_clock = "time_scale" in dict(wanted.settings)
    if engine != "mininet" or (own_clock and switches != "native"):
        return Plan(planner.experiment(factor, {}), engine, seed, links, switches=switches or "ovs")
    from routebed.testbed.mininet import doctor

    if links == "netem" or any(method.startswith(PREFIX) for method in wanted.algorithms):
        switches = switches or "ovs"
    doctor.require(links, switches or "ovs")
    doctor.check_memory(planner.network, switches or "native")
    efforts, notes = planner.efforts(factor), []
    slowdowns = {method: effort.ovs_slowdown() for method, effort in efforts.items()}
    if not switches and (slowed := _show_slowed(slowdowns)):
        switches = "native"
        notes.append(
            f"the switches are native, since Open vSwitch would need a slowed clock ({slowed});"
            " --switches ovs uses it all the same"
        )
    if switches == "native":
        tried, factor = factor, wanted.scale or native_scale(efforts.values(), factor)
        slowdowns = {method: effort.native_slowdown(factor / tried) for method, effort in efforts.items()}
    experiment = planner.experiment(factor, {} if own_clock else slowdowns, *notes)
    return Plan(experiment, engine, seed, links, switches=switches or "ovs")
