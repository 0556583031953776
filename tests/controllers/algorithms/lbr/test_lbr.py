import random

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from routebed.controllers.algorithms.lbr import PROBE
from routebed.controllers.algorithms.support.genetic import Operators

quick = settings(max_examples=60, derandomize=True, deadline=None)
TRIANGLE = [(0, 2), (0, 1), (1, 2)]
DIRECT, DETOUR = (0,), (2, 4)


def assert_simple(topology, path, source, destination, down=()):
    ports = [topology.channels[channel] for channel in path]
    nodes = [source, *(port.neighbour for port in ports)]
    assert [port.node for port in ports] == nodes[:-1]
    assert nodes[-1] == destination
    assert len(set(nodes)) == len(nodes)
    assert not any(port.link in down for port in ports)


def counted(net, name):
    return net.runtime.counters[0, name]


def shares(net, destination):
    return [choice.weight for choice in net.runtime.entries[0][destination, 0].choices]


@quick
@given(data=st.data(), seed=st.integers(0, 99))
def test_offspring_are_simple_paths_on_live_links(bench, data, seed):
    topology = bench(data.draw(bench.graphs()), "static").topology
    down = data.draw(st.frozensets(st.integers(0, len(topology.links) - 1), max_size=2))
    operators, rng = Operators(topology, down), random.Random(seed)
    for destination in range(1, len(topology.nodes)):
        family = [default] if (default := operators.default(0, destination)) else []
        for _ in range(10 * len(family)):
            first, second = rng.choice(family), rng.choice(family)
            crossed = operators.cross(first, second, rng)
            assert all(set(child) <= {*first, *second} for child in crossed)
            if len(crossed) == 2:
                assert sorted(crossed[0] + crossed[1]) == sorted(first + second)
            family += filter(None, [operators.mutate(first, rng), *crossed])
        for path in family:
            assert_simple(topology, path, 0, destination, down)
            assert len(path) >= len(default)


@quick
@given(data=st.data(), seed=st.integers(0, 99))
def test_a_mutant_is_a_shortest_route_through_a_neighbour(bench, data, seed):
    topology = bench(data.draw(bench.graphs(7)), "static").topology
    graph, last, operators = (
        nx.Graph(topology.graph()),
        len(topology.nodes) - 1,
        Operators(topology, frozenset()),
    )
    parent = operators.default(0, last)
    every = list(nx.all_simple_paths(graph, 0, last))
    neighbours = {via for node in operators.nodes(parent)[1:-1] or [0] for via in graph[node]}
    if child := operators.mutate(parent, random.Random(seed)):
        nodes = operators.nodes(child)
        assert len(nodes) in [
            min(len(path) for path in every if via in path) for via in neighbours & set(nodes)
        ]


def test_mutation_goes_round_where_the_two_shortest_halves_would_meet(bench):
    topology = bench([(0, 1), (1, 2), (1, 3), (3, 4), (4, 5), (5, 2)], "static").topology
    operators = Operators(topology, frozenset())
    mutants = {operators.mutate((0, 2), random.Random(seed)) for seed in range(20)}
    assert sorted(map(operators.nodes, mutants)) == [[0, 1, 2], [0, 1, 3, 4, 5, 2]]


def test_crossover_swaps_tails_and_needs_a_shared_node(bench):
    links = [(0, 1), (1, 3), (3, 4), (4, 6), (0, 2), (2, 3), (3, 5), (5, 6), (0, 6)]
    operators, rng = Operators(bench(links, "static").topology, frozenset()), random.Random(1)
    children = operators.cross((0, 2, 4, 6), (8, 10, 12, 14), rng)
    assert [operators.nodes(child) for child in children] == [[0, 1, 3, 5, 6], [0, 2, 3, 4, 6]]
    assert operators.cross((0, 2, 4, 6), (16,), rng) == []


@quick
@given(data=st.data(), max_routes=st.integers(1, 4), spare=st.integers(0, 4))
def test_the_table_keeps_its_limits_whatever_happens(bench, data, max_routes, spare):
    links = data.draw(bench.graphs(7))
    limits = {"max_routes": max_routes, "table_size": max_routes + spare}
    net = bench(links, "lbr", probe_every=1, breed_every=1, probe_timeout="150ms", **limits)
    destinations, rng = st.integers(1, len(net.nodes) - 1), random.Random(1)
    net.lose = lambda: rng.random() < 0.05
    for destination in data.draw(st.lists(destinations, min_size=5, max_size=15)):
        if rng.random() < 0.2:
            link = rng.randrange(len(links))
            net.set_link(link, link in net.silent)
        for _ in range(4):
            net.packets(0, destination, 1, rng.choice([0.001, 0.1]))
            table = net.nodes[0].table
            assert sum(len(block.delays) for block in table.values()) <= limits["table_size"]
            for other, block in table.items():
                assert 1 <= len(block.delays) <= max_routes
                if min(block.weights()) >= 0.01:  # a lighter route may get no share at all
                    assert shares(net, other) == pytest.approx([100 * w for w in block.weights()], abs=1)
                for path in block.delays:
                    assert_simple(net.topology, path, 0, other)


def test_routes_are_made_on_first_use_and_probed_after_so_many_packets(bench):
    net = bench(TRIANGLE, "lbr", probe_every=5, probe_size=200)
    net.wait(100)
    assert net.nodes[0].table == {}
    assert net.path(0, 2) == [0, 2]
    net.packets(0, 2, 4)
    assert {to: (block.frequency, [*block.delays]) for to, block in net.nodes[0].table.items()} == {
        2: (4, [DIRECT])
    }
    assert not net.sent
    net.packets(0, 2, 1)
    assert [(source, to) for source, to, _ in net.sent] == [(0, 2), (2, 0)]
    assert (net.sent[0][2][0], len(net.sent[0][2])) == (PROBE, 199)
    assert net.nodes[0].table[2].delays == {DIRECT: pytest.approx(0.001)}


@pytest.fixture
def two_routes(bench):
    net = bench(TRIANGLE, "lbr", probe_every=1, breed_every=1, probe_timeout="500ms")
    net.delays[:] = 0.01, 0.01, 0.02
    net.packets(0, 2, 20)
    return net


def test_weights_follow_the_delays_and_print_as_table_1(two_routes):
    assert shares(two_routes, 2) == [75, 25]
    assert two_routes.nodes[0].describe().splitlines() == [
        "Dest  Freq.  Route  Weight  Delay(ms)",
        "C     20     A>C*   0.75    10.0",
        "             A>B>C  0.25    30.0",
    ]


def test_a_route_is_removed_when_its_probe_is_late(two_routes):
    net = two_routes
    net.nodes[0].params = net.nodes[0].params.model_copy(update={"breed_every": 1000})
    net.delays[0] = 0.3
    net.packets(0, 2, 1, 0.49)
    assert [*net.nodes[0].table[2].delays] == [DIRECT, DETOUR]
    net.wait(1)
    assert [*net.nodes[0].table[2].delays] == [DETOUR]
    assert net.path(0, 2) == [0, 1, 2]


def test_a_route_is_bred_round_a_silent_failure_of_the_only_one(bench):
    net = bench(TRIANGLE, "lbr", probe_every=1, breed_every=2, probe_timeout="50ms")
    net.silent.add(0)
    net.packets(0, 2, 41)
    assert [*net.nodes[0].table[2].delays] == [DETOUR]


def test_news_of_a_failure_removes_routes_without_a_probe(two_routes):
    two_routes.set_link(2, False)
    two_routes.wait(0.1)
    assert [*two_routes.nodes[0].table[2].delays] == [DIRECT]
    two_routes.set_link(0, False)
    two_routes.wait(0.3)
    assert (2, 0) not in two_routes.runtime.entries[0]
    two_routes.set_link(2, True)
    two_routes.wait(0.3)
    assert two_routes.path(0, 2) == [0, 1, 2]


@pytest.mark.parametrize("seed", range(3))
def test_children_inherit_delays_and_the_slowest_route_goes(bench, seed):
    links = [(0, 1), (1, 3), (3, 4), (4, 6), (0, 2), (2, 3), (3, 5), (5, 6)]
    parents = {(0, 2, 4, 6): 0.004, (8, 10, 12, 14): 0.012}
    tables = {}
    for max_routes in (4, 2):
        net = bench(links, "lbr", seed, probe_every=2, breed_every=1, max_routes=max_routes)
        net.delays[4:] = [0.003] * 4
        net.packets(0, 6, 1)
        net.nodes[0].table[6].delays = dict.fromkeys(parents, 1.0)
        net.packets(0, 6, 1)
        tables[max_routes] = delays = net.nodes[0].table[6].delays
        assert len(delays) == max_routes
    children = sorted(round(delay, 6) for path, delay in tables[4].items() if path not in parents)
    # The mutant is a parent again, or else takes the place of one child of the crossover.
    assert children in ([[0.004, 0.008], [0.008, 0.012]] if counted(net, "mutations") else [[0.008, 0.008]])
    assert sorted(tables[2].values()) == sorted(tables[4].values())[:2]


def test_the_least_used_destination_makes_room_and_is_still_reached(bench):
    net = bench([(0, 1), (0, 2), (0, 3)], "lbr", max_routes=1, table_size=2)
    for destination, count in (1, 5), (2, 3), (3, 1):
        net.packets(0, destination, count)
    assert [*net.nodes[0].table] == [1, 3]
    assert counted(net, "destinations_evicted") == 1
    assert net.path(0, 2) == [0, 2]
