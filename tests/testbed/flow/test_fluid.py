"""The flow engine, beside arithmetic, an independent program and the simulator."""

import random
from collections import Counter
from dataclasses import replace
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from routebed import InputError, Link, Node, Red, Shape, Topology, load_topology
from routebed.testbed import play
from routebed.testbed.controls import Routing
from routebed.testbed.scenario import Flow, Follow, Reshape, Scenario, SetLink, Step
from routebed.topologies.demands import load_demands

SHAPE = Shape(1e6, 0.01, overhead_bytes=-42)
"""Packets are charged their payload alone, as a fluid is."""


def network(links, **shapes):
    names = sorted(set(links) - {" "})
    made = (Link(*map(names.index, ends), *[shapes.get(ends, SHAPE)] * 2) for ends in links.split())
    return Topology("test", tuple(map(Node, names)), tuple(made))


def mine(body, head=""):
    source = (
        f"from routebed import *\nclass Mine(Algorithm):\n  {head}\n  def on_start(self, now):\n    {body}"
    )
    return Routing("mine.py", source=source)


def run(topology, flows, control="static", engine="flow", **others):
    control = Routing.find(control) if isinstance(control, str) else control
    scenario = Scenario(topology=topology, control=control, flows=tuple(flows), **{"duration_s": 10} | others)
    return play.run(scenario, engine, Path()).tables


def test_a_full_link_drops_the_same_part_of_each_flow_and_relieves_the_next():
    tables = run(network("ab bc"), [Flow(0, 2, 3e6), Flow(0, 1, 1e6), Flow(1, 2, 0.5e6)])
    assert [row["loss"] for row in tables["flows"]] == approx([1 - 0.25 * 0.8, 0.75, 0.2])
    assert [row["delay_p99_s"] for row in tables["flows"]] == approx([0.02, 0.01, 0.01])
    assert tables["links"][2]["queue_drops"] == approx(0.25e6 * 10 / 8000, abs=1)
    assert (tables["phase_totals"][0]["peak_offered"], tables["totals"][0]["max_utilisation"]) == approx(
        (4, 1)
    )


def test_the_peak_offered_load_ignores_what_earlier_links_dropped():
    tables = run(network("ab bc", bc=replace(SHAPE, rate_bps=5e5)), [Flow(0, 2, 2e6)])
    assert tables["phase_totals"][0]["peak_offered"] == approx(4)


def test_what_only_packets_have_is_left_empty():
    tables = run(network("ab"), [Flow(0, 1, 5e5)], record=frozenset({"link_series"}))
    [totals], link = tables["totals"], tables["links"][0]
    empty = totals["reordered"], totals["gap_s"], link["queue_packets"], link["queue_time_s"]
    assert {*empty, tables["link_series"][0]["queue_packets"]} == {None}
    assert (totals["sent"], totals["in_flight"], link["bytes"]) == (625, 0, 625_000)


def textbook_ecmp(topology, flows):
    graph, loads = nx.MultiDiGraph(), Counter()
    graph.add_edges_from((p.node, p.neighbour, p.channel, {"cost": p.cost}) for p in topology.channels)
    for flow in flows:
        left = nx.shortest_path_length(graph, target=flow.destination, weight="cost")
        at = Counter({flow.source: flow.rate_bps})
        for node in sorted(left, key=left.get, reverse=True):
            ports = [p for p in topology.ports[node].values() if left[p.neighbour] + p.cost == left[node]]
            for port in ports:
                at[port.neighbour] += at[node] / len(ports)
                loads[port.channel] += at[node] / len(ports)
    return [loads[port.channel] / port.shape.rate_bps for port in topology.channels]


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_ospf_ecmp_gives_the_textbook_loads_after_a_failure(seed):
    rng = random.Random(seed)
    topology = load_topology(f"waxman:9,22,seed={seed},rate=100Gbps")
    topology = topology.with_costs([rng.choice([1, 1, 2]) for _ in topology.channels])
    flows = [Flow(*rng.sample(range(9), 2), rng.uniform(1, 1e9)) for _ in range(20)]
    rest = replace(topology, links=topology.links[:-1])
    is_cut = nx.is_connected(rest.graph())
    tables = run(topology, flows, "ospf-ecmp", warmup_s=3, events=(SetLink(1, 21, False),) * is_cut)
    expected = textbook_ecmp(rest if is_cut else topology, flows)
    assert [row["utilisation"] for row in tables["links"]][: len(expected)] == approx(expected, rel=1e-9)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_fluid_is_conserved_and_no_link_overfills_under_random_entries(seed):
    """The entries loop, and the links are overloaded, lossy, half duplex or down."""
    rng = random.Random(seed)
    topology = load_topology(f"waxman:6,9,seed={seed}")
    shapes = (
        Shape(10 ** rng.uniform(4, 7), 0.001, loss=rng.choice([0, 0, 0.1]), half_duplex=rng.random() < 0.2)
        for _ in topology.links
    )
    topology = topology.with_shapes([shape for shape in shapes for _ in "ab"])
    wander = mine(
        "for to in set(range(6)) - {self.node}:\n"
        "      ports = self.rng.sample([*self.ports], self.rng.randint(1, len(self.ports)))\n"
        "      yield SetEntry(to, tuple(Choice(p, self.rng.randint(1, 9)) for p in ports))"
    )
    flows = [
        Flow(*rng.sample(range(6), 2), 10 ** rng.uniform(4, 8), rng.choice([100, 1000])) for _ in range(6)
    ]
    events = (SetLink(rng.uniform(0, 20), rng.randrange(9), False),)
    tables = run(topology, flows, wander, events=events, seed=seed, bin_s=10, record=frozenset({"paths"}))
    for flow, row in zip(flows, tables["flows"], strict=True):
        assert row["sent"] == approx(flow.rate_bps * 10 / 8 / flow.size_bytes)
        assert row["delivered"] + row["dropped"] == approx(row["sent"])
    [totals] = tables["totals"]
    assert sum(row["delivered"] + row["dropped"] for row in tables["paths"]) == approx(totals["sent"])
    for link, there, back in zip(topology.links, tables["links"][::2], tables["links"][1::2], strict=True):
        sent = there["bytes"], back["bytes"]
        most_bytes = sum(sent) if link.forward.half_duplex else max(sent)
        assert most_bytes <= link.forward.rate_bps * 10 / 8 * (1 + 1e-6) + 2


def test_a_loop_runs_until_the_ttl_ends():
    tables = run(
        network("ab bc"), [Flow(0, 2, 1e3)], mine("if self.node < 2: yield SetEntry(2, (Choice(2),))")
    )
    assert [row["utilisation"] for row in tables["links"][:2]] == approx([0.032, 0.031])
    [totals] = tables["totals"]
    assert totals["looped"] == totals["dropped"] == approx(totals["sent"])


def test_paths_states_and_quantiles_follow_a_split():
    split = mine(
        "yield from [[SetEntry(2, (Choice(2, 97), Choice(3, 3, state=5)))],"
        " [SetEntry(2, (Choice(3),), 5)], []][self.node]"
    )
    tables = run(network("ac ab bc"), [Flow(0, 2, 8e5)], split, bin_s=10, record=frozenset({"paths"}))
    assert {row["path"]: row["delivered"] for row in tables["paths"]} == approx({"a>c": 970, "a>b>c": 30})
    assert tables["states"] == [{"state": 5, "packets": approx(30)}]
    [totals] = tables["totals"]
    assert [totals[name] for name in ("delay_p50_s", "delay_p99_s")] == approx([0.01, 0.02], rel=0.01)
    assert [totals[name] for name in ("delay_s", "stretch", "max_hops")] == approx([0.0103, 1.03, 2])


def test_equal_cost_paths_that_are_too_many_to_list_are_still_exact():
    topology = load_topology("grid:14,14,rate=1Mbps,delay=1ms,loss=1%")
    [totals] = run(topology, [Flow(0, 195, 1e5)], "ecmp")["totals"]
    assert (totals["loss"], totals["delay_p50_s"]) == approx((1 - 0.99**26, 0.026))


SQUARE = network("ab bd ac cd", cd=replace(SHAPE, loss=0.05))
CASES = {
    "reconvergence": (SQUARE, [Flow(0, 3, 8e5)], "ospf", {"events": (SetLink(4, 1, False),)}),
    "backup": (SQUARE, [Flow(0, 3, 8e5)], "lfa", {"events": (SetLink(4, 0, False),)}),
    "slower link": (
        SQUARE,
        [Flow(0, 3, 8e5)],
        "static",
        {"events": (Reshape(4, 0, replace(SHAPE, rate_bps=4e5, queue_packets=3)),)},
    ),
    "steps": (
        SQUARE,
        [Flow(0, 3, 1, start_s=1, stop_s=9, steps=(Step(1, 9e5), Step(2.5, 0), Step(6, 4e5)))],
        "rip",
        {},
    ),
    "bursts": (SQUARE, [Flow(0, 3, 4e5, pattern="onoff")] * 2, "static", {"seed": 5}),
    "counters": (network("ab bd ac cd"), [Flow(0, 3, 1.6e6)], "mcf", {"warmup_s": 4, "duration_s": 100}),
    "hosts": (
        load_topology("linear:2,2,rate=1Mbps,overhead=-42"),
        [Flow(2, 5, 4e5), Flow(2, 3, 2e5), Flow(2, 4, 2e5)],
        "static",
        {},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_it_agrees_with_the_simulator(case):
    topology, flows, method, others = CASES[case]
    fluid, packets = (run(topology, flows, method, engine, **others) for engine in ("flow", "sim"))
    for table, column, margin in [
        ("links", "utilisation", 0.03),
        ("links", "control_bytes", 0),
        ("flows", "loss", 0.02),
        ("flows", "hops", 0.01),
        ("series", "sent", 3),
    ]:
        assert [row[column] for row in fluid[table]] == approx(
            [row[column] for row in packets[table]], abs=margin
        )
    assert fluid["totals"][0]["throughput_bps"] > 1e5


def test_an_outage_lasts_until_ospf_has_reconverged():
    tables = run(
        network("ab bd ac cd"), [Flow(0, 3, 1e5)], "ospf", warmup_s=1, events=(SetLink(4, 1, False),)
    )
    # b turns the traffic back after its delay of 50 ms, and a hears of the failure 10 ms later than b.
    assert tables["totals"][0]["outage_s"] == approx(0.06)
    assert [row["time_s"] for row in tables["series"] if row["entry_changes"]] == [0, 4]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"control": "sqb"}, "sqb follows the queues"),
        ({"control": "spf"}, "spf follows the queues"),
        ({"control": "nrei"}, "nrei times its probes"),
        ({"control": "lbr"}, "lbr hears of single packets"),
        (
            {
                "control": mine(
                    "if self.node == 0: yield SetEntry(1, (Choice(2),))", "needs_packets = 'is odd'"
                )
            },
            "is odd",
        ),
        ({"flows": [Flow(0, 1, 0, protocol="tcp")]}, "only real hosts have TCP"),
        ({"flows": [Flow(0, 1, 1, pattern="onoff", on_s=1e-9, off_s=1e-9)]}, "bursts"),
        ({"events": (Follow(1, 0, (0.1,)),)}, "Mahimahi"),
        ({"topology": network("ab", ab=replace(SHAPE, discipline=Red()))}, "discipline red"),
    ],
)
def test_what_needs_packets_is_refused_with_the_reason(changes, cause):
    with pytest.raises(InputError, match=cause):
        run(**{"topology": network("ab"), "flows": [Flow(0, 1, 1e5)]} | changes)


def test_synth100_gives_the_published_figures(public_data):
    """srte-ls gives 2.325262 for ECMP on unit weights, and reaches 0.854984 with two waypoints."""
    topology = load_topology(public_data / "te-checks/synth100.graph")
    demands, _ = load_demands(public_data / "te-checks/synth100.demands", topology)
    flows = [Flow(each.source, each.destination, each.rate_bps) for each in demands]
    methods = ("ospf-ecmp", {"costs": "unit"}), ("ospf-ecmp", {}), ("segments", {"steps": 2000})
    unit, own, segments = (
        run(topology, flows, Routing.find(*method), warmup_s=2, duration_s=3)["phase_totals"][0][
            "peak_offered"
        ]
        for method in methods
    )
    assert (round(unit, 6), round(own, 4)) == (2.325262, 2.5809)
    assert segments <= 0.854984 * 1.02
