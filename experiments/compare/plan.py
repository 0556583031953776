"""Turns a network and a list of algorithms into an ordinary experiment, with the optimum in its table."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, permutations
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from routebed.basics.errors import InputError, RunError
from routebed.basics.text import show_count, suggest_nearest
from routebed.basics.units import parse_time, show_rate
from routebed.basics.yaml_reader import Document
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.ryu_apps import NOT_SIMULATED, PREFIX, RyuApps
from routebed.experiments.compare.optimum import Phase, least_load, optimum
from routebed.experiments.compare.outputs import outputs
from routebed.experiments.running.plan import Plan
from routebed.experiments.spec.experiment import Experiment
from routebed.testbed import engines
from routebed.testbed.scenario import MAX_FLOWS, Backend, Engine, Scenario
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
CROSSINGS_PER_S = 6000
"""The switch crossings a second that a small machine emulates on time."""
_DATA_CROSSINGS_PER_S = 5000
_FEWEST_CROSSINGS_PER_S = 400
_CROSSINGS_PER_LINK = 200
"""Rates are never scaled below this many data crossings a second for each link.

Control traffic is not scaled, and would fill slower links. A large network gets a slowed clock instead.
"""
_ENTRY_CHANGES_PER_S = 3000
"""The entry changes a second that the controller can make without falling behind."""
_REACTION_S = 0.008
"""A method that follows queues needs a packet's sending to take this long, or its rules come too late."""
_MAX_QUEUE_SLOWDOWN = 4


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
    if (found := least_load(network, SIZE_BYTES)) <= 0:
        network = _scale_rates(network, 1, unlimited=DEFAULT_RATE_BPS)
        network = _add_notes(network, f"links without a rate were given {show_rate(DEFAULT_RATE_BPS)}")
        found = least_load(network, SIZE_BYTES)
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


def _scale_for_emulation(network: Topology, scale: float | None) -> Topology:
    """The network with its rates and demands scaled to what a small machine can emulate and measure.

    The simulator gets the same scaling, so that the two engines' results can be compared.
    """
    import networkx as nx

    graph = network.graph()
    demands = network.between_switches
    hops = {node: nx.shortest_path_length(graph, node) for node in {each.source for each in demands}}
    crossings = sum(d.rate_bps / 8 / SIZE_BYTES * (hops[d.source][d.destination] + 1) for d in demands)
    allowed = max(_DATA_CROSSINGS_PER_S, _CROSSINGS_PER_LINK * len(network.links))
    factor = scale or float(f"{min(max(crossings, _FEWEST_CROSSINGS_PER_S), allowed) / crossings:.2g}")
    if factor == 1:
        return network
    network = _scale_rates(network, factor, factor)
    fastest = max(port.shape.rate_bps or 0 for port in network.flattened.channels)
    aim = "what a small machine can emulate" if factor < 1 else "enough packets to measure"
    why = "" if scale else f", to {aim} (--scale changes it)"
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


def _slowdown(plan: Plan, number: int) -> float:
    """The `time_scale` at which the machine can emulate a point.

    A trial simulation counts the point's frames and entry changes. None of its figures reach the results.
    """
    setup = plan.setup(number)
    assert isinstance(setup, Scenario)
    try:
        with TemporaryDirectory() as folder:
            trial = engines.run(setup, "sim", Path(folder))
    except RunError:
        return 1  # The real run will meet the same fault, and report it.
    tables = trial.tables
    frames = sum(int(row[key] or 0) for row in tables["links"] for key in ("packets", "control_packets"))
    # `frames` counts a control message twice, because it also travels to and from the controller.
    # A packet crosses one switch more than it does links, or one fewer if its hosts' links are among them.
    crossings = frames + int(tables["totals"][0]["sent"] or 0) * (-1 if setup.topology.hosts else 1)
    times = crossings / (setup.duration_s - setup.warmup_s) / CROSSINGS_PER_S
    times = max(times, int(trial.engine["entry_changes"] or 0) / setup.duration_s / _ENTRY_CHANGES_PER_S)
    if trial.engine["follows_queues"]:
        fastest_bps = max(port.shape.rate_bps or 0 for port in setup.topology.flattened.channels)
        times = max(times, min(_MAX_QUEUE_SLOWDOWN, _REACTION_S * fastest_bps / 8 / SIZE_BYTES))
    return max(1, math.ceil(2 * times) / 2)


def plan_comparison(wanted: Comparison, engine: Engine, seed: int = 1, links: Backend = "auto") -> Plan:
    for algorithm in wanted.algorithms:
        if not algorithm.startswith(PREFIX):
            AlgorithmSpec.find(algorithm)
        elif engine == "sim":
            raise InputError(f"{algorithm}: {NOT_SIMULATED}")
        else:
            RyuApps.find(algorithm)
    network = load_topology(wanted.topology)
    check_connected(network, wanted.topology)
    network = _scale_for_emulation(_set_load(network, wanted.demands, wanted.load), wanted.scale)
    failures = _parse_failures(network.flattened, wanted.failures)
    last_s = failures[-1][0] if failures else 0
    duration_s = wanted.duration_s or last_s + DEFAULT_DURATION_S
    if last_s >= duration_s:
        raise InputError(
            f"--fail: {last_s:g} s is not within the {duration_s:g} s measured; raise --duration"
        )
    network = _round_to_packets(network, duration_s)
    best = optimum(network, SIZE_BYTES, _phases(failures, duration_s))
    data = {
        "title": f"Routing methods on {network.name}",
        "topology": _escape_dollars(topology_data(network)),
        "sweep": {"method": _escape_dollars(list(wanted.algorithms))},
        "algorithm": "$method",
        "traffic": [{"pairs": "demands", "size": SIZE_BYTES}],
        "warmup": f"{wanted.warmup_s}s",
        "duration": f"{wanted.warmup_s + duration_s}s",
        "events": [
            {"at": f"{wanted.warmup_s + at}s", "link": link, "state": "down"} for at, link in failures
        ],
        **outputs(best, sum(demand.rate_bps for demand in network.demands), duration_s),
    }
    settings = [
        (key if key == "time_scale" else f"parameters.{key.removeprefix('parameters.')}", value)
        for key, value in wanted.settings
    ]
    name = "-".join(["compare", *re.findall(r"\w+", network.name[:60])])

    def plan(on: Engine, backend: Backend, *notes: str) -> Plan:
        document = Document(name, data, notes=(*network.notes, *notes))
        return Plan(Experiment(document, settings=settings), on, seed, backend)

    if engine != "mininet" or "time_scale" in dict(wanted.settings):
        return plan(engine, links)
    from routebed.testbed.mininet import doctor

    doctor.require(links)
    doctor.check_memory(network)
    # A Ryu app cannot be simulated, and is taken to cost what shortest paths do.
    tried_as = {method: "static" if method.startswith(PREFIX) else method for method in wanted.algorithms}
    tried = list(dict.fromkeys(tried_as.values()))
    data["sweep"] = {"method": _escape_dollars(tried)}
    trial = plan("sim", "auto")
    found = {method: _slowdown(trial, number) for number, method in enumerate(tried, 1)}
    slowdowns = {method: found[stand_in] for method, stand_in in tried_as.items()}
    data["sweep"] = {
        "method": {_escape_dollars(method): {"slowdown": times} for method, times in slowdowns.items()}
    }
    data["time_scale"] = "$slowdown"
    slowed = ", ".join(f"{method} {times:g} times" for method, times in slowdowns.items() if times > 1)
    notes = [f"the clock is slowed for methods that the machine could not keep up with: {slowed}"]
    return plan(engine, links, *notes if slowed else ())
