"""weights, segments and smore, and what all the balancers make of slow, lossy and long links."""

import itertools
import random
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import routebed
from routebed import Demand, Link, Node, Shape, Topology, load_topology
from routebed.controllers.algorithms.support.igp import Ecmp
from routebed.controllers.algorithms.support.oblivious import ObliviousRouting
from routebed.controllers.algorithms.support.routes import Router
from routebed.testbed import play
from routebed.testbed.controls import Routing
from routebed.testbed.scenario import Flow, Follow, Reshape, Scenario, SetLink

SHAPE = Shape(1e7, 0.002, overhead_bytes=-42)
BALANCERS = ["toll", "mcf", "texcp", "smore", "weights", "segments"]


def network(links, **shapes):
    names = sorted(set(links) - {" "})
    made = (Link(*map(names.index, ends), *[shapes.get(ends, SHAPE)] * 2) for ends in links.split())
    return Topology("test", tuple(map(Node, names)), tuple(made))


def run(topology, flows, method, engine="flow", params=None, **others):
    control = Routing.find(method, params)
    settled_s = control.load().settling_s(control.parameters())
    times = {"warmup_s": settled_s, "duration_s": settled_s + 5}
    scenario = Scenario(topology=topology, control=control, flows=tuple(flows), **times | others)
    tables = play.run(scenario, engine, Path()).tables
    return tables["totals"][0] | tables["phase_totals"][0] | {"counters": tables["counters"]}


def random_case(seed, nodes=8, links=14):
    rng = random.Random(seed)
    topology = load_topology(f"waxman:{nodes},{links},seed={seed}")
    shapes = [replace(SHAPE, rate_bps=rng.choice([1e7, 1e7, 4e7])) for _ in topology.links]
    topology = topology.with_shapes([shape for shape in shapes for _ in "ab"])
    demands = [Demand(a, b, rng.expovariate(1e-6)) for a, b in itertools.permutations(range(nodes), 2)]
    factor = 0.8 / routebed.optimum(topology, demands).load
    return topology, [Flow(each.source, each.destination, factor * each.rate_bps) for each in demands]


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_each_lies_between_the_optimum_and_ecmp_and_loses_no_route_in_a_failure(seed):
    topology, flows = random_case(seed)
    ecmp = run(topology, flows, "ospf-ecmp")["peak_offered"]
    spare = next(
        at
        for at, link in enumerate(topology.links)
        if {link.a, link.b} not in map(set, nx.bridges(topology.graph()))
    )
    for method, params in {"weights": {"steps": 40}, "segments": {}, "smore": {}, "toll": {}}.items():
        assert 0.8 - 1e-6 <= run(topology, flows, method, params=params)["peak_offered"] <= max(ecmp, 0.83)
        broken = run(topology, flows, method, params=params, events=(SetLink(5, spare, False),))
        assert broken["outage_s"] == 0 and (broken["dropped"] == 0 or broken["peak_offered"] > 1)


@pytest.mark.parametrize("seed", range(4))
def test_the_weights_are_as_good_as_the_best_of_all_settings(seed):
    topology, flows = random_case(seed, 4, 5)
    ecmp, demands = Ecmp(topology), np.zeros((4, 4))
    for flow in flows:
        demands[flow.source, flow.destination] = flow.rate_bps
    every = np.array([*itertools.product([1.0, 2, 3], repeat=10)]).T
    loads = sum(
        ecmp.loads(
            ecmp.parts(every, ecmp.distances(every, np.full(3**10, to))), np.tile(demands[:, [to]], 3**10)
        )
        for to in range(4)
    )
    best = (loads.T / [port.shape.rate_bps for port in topology.channels]).max(axis=1).min()
    assert run(topology, flows, "weights")["peak_offered"] <= best * 1.005


@pytest.mark.parametrize("engine", ["flow", "sim"])
def test_two_waypoints_reach_a_path_that_one_cannot(engine):
    """Only a-b-c-d-e is wide. From a to d, and from b to e, the shortest paths have thin links."""
    thin = replace(SHAPE, rate_bps=1e6)
    topology = network("ab bc cd de ae ac ce", ae=thin, ac=thin, ce=thin)
    one, two = (run(topology, [Flow(0, 4, 5e6)], "segments", engine, {"waypoints": n}) for n in (1, 2))
    assert one["loss"] > 0.4
    assert (two["loss"], two["hops"]) == (0, approx(4))


@pytest.mark.parametrize(("method", "searches"), [("weights", 2), ("segments", 3)])
def test_a_search_is_repeated_only_when_something_has_changed(method, searches):
    flows = [Flow(0, 3, 5e6), Flow(1, 2, 5e6, start_s=8)]
    found = run(network("ab bd ac cd bc"), flows, method, events=(SetLink(4, 4, False),))
    assert [row["value"] for row in found["counters"]] == [searches]


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_oblivious_paths_and_backups_join_their_ends_without_a_loop(seed):
    topology, _ = random_case(seed)
    routing, router = ObliviousRouting(topology, 8, 0.5), Router(topology)
    for source, destination in itertools.permutations(range(8), 2):
        for path in routing.paths(source, destination):
            route = router.route(path, 1)
            for ports in route.ports, *(backup.ports for backup in route.backup):
                nodes = [source]
                for port in ports:
                    nodes.append(topology.ports[nodes[-1]][port].neighbour)
                assert nodes[-1] == destination and len(set(nodes)) == len(nodes)


def test_oblivious_paths_go_round_a_thin_link_that_shortest_paths_take():
    topology = network("ab ac cd db", ab=replace(SHAPE, rate_bps=1e4))
    assert ObliviousRouting(topology, 32, 0.5).paths(0, 1)[0] == (2, 4, 6)


TRIANGLE = network("ab ac cb")


@pytest.mark.parametrize("engine", ["flow", "sim"])
@pytest.mark.parametrize("method", BALANCERS)
def test_a_detour_that_has_begun_to_lose_is_left_while_the_direct_link_has_room(method, engine):
    events = (Reshape(3, 2, replace(SHAPE, loss=0.05)),)
    found = run(TRIANGLE, [Flow(0, 1, 8e6)], method, engine, events=events)
    assert found["loss"] < (0.001 if method == "texcp" else 1e-9)


@pytest.mark.parametrize("method", ["toll", "mcf", "texcp", "smore"])
def test_a_lossy_detour_is_better_than_an_overload(method):
    found = run(network("ab ac cb", ac=replace(SHAPE, loss=0.05)), [Flow(0, 1, 1.3e7)], method)
    assert found["loss"] < 0.05 * 0.35 and found["peak_offered"] < 0.97


@pytest.mark.parametrize("method", ["toll", "mcf"])
def test_a_link_is_tried_again_once_its_loss_has_ended(method):
    events = Reshape(3, 2, replace(SHAPE, loss=0.05)), Reshape(20, 2, SHAPE)
    found = run(TRIANGLE, [Flow(0, 1, 8.5e6)], method, events=events, warmup_s=300, duration_s=305)
    assert found["peak_offered"] < 0.65


@pytest.mark.parametrize("method", ["toll", "mcf", "texcp", "smore"])
def test_a_link_that_is_slower_than_it_says_is_used_at_its_true_capacity(method):
    """The detour says 10 Mbit/s, and follows a trace of 2."""
    found = run(TRIANGLE, [Flow(0, 1, 9e6)], method, "sim", events=(Follow(3, 2, (0.006,)),), duration_s=100)
    assert found["loss"] < 0.001


@pytest.mark.parametrize("method", ["toll", "mcf"])
@pytest.mark.parametrize(("rate_bps", "hops"), [(3e6, 1), (1.6e7, 1.5)])
def test_a_long_detour_is_taken_only_as_the_direct_link_fills(method, rate_bps, hops):
    far = replace(SHAPE, delay_s=0.1)
    found = run(network("ab ac cb", ac=far, cb=far), [Flow(0, 1, rate_bps)], method)
    assert (found["loss"], found["hops"]) == (0, approx(hops, abs=0.02))


@pytest.mark.parametrize("method", ["toll", "mcf"])
def test_paths_of_equal_delay_are_balanced_at_any_load(method):
    assert run(network("ab bd ac cd"), [Flow(0, 3, 8e6)], method)["peak_offered"] == approx(0.4, abs=0.01)


def test_an_overload_that_nothing_can_avoid_does_not_make_toll_careless_elsewhere():
    found = run(network("ab ac cb de ad"), [Flow(3, 4, 3e7), Flow(0, 1, 1.6e7)], "toll")
    assert found["throughput_bps"] == approx(2.6e7)


def test_toll_falls_silent_once_nothing_changes():
    topology, flows = random_case(1)
    found = run(topology, flows, "toll", warmup_s=100, duration_s=120)
    assert found["entry_changes"] == 0
    assert 0 < found["control_packets"] <= 2 * 8 * 2 * 14  # each node floods once in ten rounds


@pytest.mark.emulation
@pytest.mark.parametrize("method", ["ospf-ecmp", "weights", "segments", "smore"])
def test_each_baseline_routes_real_packets_round_a_thin_link_and_a_failure(emulate, method):
    slow, thin = Shape(1e6, 0.002), Shape(1e5, 0.002)
    topology = network("ab ac cb ad db", ab=thin, ac=slow, cb=slow, ad=slow, db=slow)
    params = {"ospf-ecmp": {"costs": "capacity"}, "weights": {"steps": 20}}.get(method)
    flows, events = (Flow(0, 1, 5e4),) * 8, (SetLink(3, 2, False),)
    scenario = Scenario(
        topology=topology,
        control=Routing.find(method, params),
        flows=flows,
        events=events,
        warmup_s=6,
        duration_s=8,
    )
    tables = emulate(scenario).tables
    [totals] = tables["totals"]
    assert totals["loss"] == 0 and totals["hops"] > 1.8
    assert sum(row["entry_changes"] for row in tables["series"][3:]) > 0
