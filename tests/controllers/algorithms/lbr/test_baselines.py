import random

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from routebed.controllers.algorithms.support.linkstate import HELLO, UPDATE
from routebed.controllers.registry import AlgorithmSpec

# From 0 to 2: by 1 in two hops, or by 3 and 4 in three.
RING = [(0, 1), (1, 2), (0, 3), (3, 4), (4, 2)]
SHORT, LONG = [0, 1, 2], [0, 3, 4, 2]


def assert_shortest(net, weight):
    graph = net.topology.graph()
    graph.remove_edges_from([edge for edge in graph.edges if edge[2] in net.silent])
    for node in graph:
        lengths = nx.single_source_dijkstra_path_length(graph, node, weight=weight)
        for destination in set(graph) - {node}:
            if destination in lengths:
                costs = [port.cost if weight == "cost" else 1 for port in net.walk(node, destination)]
                assert sum(costs) == lengths[destination]
            else:
                assert (destination, 0) not in net.runtime.entries[node]


@pytest.mark.parametrize(("name", "weight"), [("ospf", "cost"), ("spf", "hops"), ("rip", "hops")])
@settings(max_examples=30, derandomize=True, deadline=None)
@given(data=st.data())
def test_routes_are_shortest_after_any_failures_and_repairs(bench, name, weight, data):
    links = data.draw(bench.graphs())
    net = bench(links, name)
    for link in data.draw(st.lists(st.integers(0, len(links) - 1), max_size=8)):
        net.set_link(link, link in net.silent)
        net.wait(data.draw(st.sampled_from([0, 0.0015, 1])))
    net.wait(40)
    assert_shortest(net, weight)


@pytest.mark.parametrize("seed", range(5))
def test_flooding_survives_lost_messages(bench, seed):
    net = bench([*RING, (1, 4), (2, 5), (5, 6)], "ospf", detect="carrier", retransmit="100ms")
    rng = random.Random(seed)
    net.lose = lambda: rng.random() < 0.5
    net.set_link(1, False)
    net.wait(10)
    assert_shortest(net, "cost")
    net.sent.clear()
    net.wait(10)
    assert not net.sent


@settings(max_examples=20, derandomize=True, deadline=None)
@given(data=st.data())
def test_ospf_starts_on_the_paths_of_static(bench, data):
    links = data.draw(bench.graphs())
    assert bench(links, "ospf").runtime.entries == bench(links, "static").runtime.entries


def test_ospf_waits_for_its_delay_then_for_its_hold(bench):
    net = bench(RING, "ospf", spf_delay="300ms", spf_hold="2s")
    net.set_link(1, False)
    net.wait(0.29)
    assert net.path(0, 2) is None
    net.wait(0.02)
    assert net.path(0, 2) == LONG
    net.set_link(1, True)
    net.wait(1.9)
    assert net.path(0, 2) == LONG
    net.wait(0.2)
    assert net.path(0, 2) == SHORT


@pytest.mark.parametrize(
    ("name", "timers", "early_s", "late_s"),
    [
        ("ospf", {"hello": "1s", "dead": "4s"}, 2.9, 4.1),
        ("rip", {"interval": "1s", "timeout": "6s"}, 4.5, 7.5),
    ],
)
def test_a_silent_failure_is_found_by_its_timer(bench, name, timers, early_s, late_s):
    net = bench(RING, name, **timers)
    net.wait(10)
    net.silent.add(1)
    net.wait(early_s)
    assert net.path(0, 2) is None
    net.wait(late_s - early_s)
    assert net.path(0, 2) == LONG
    net.silent.clear()
    net.wait(2)
    assert net.path(0, 2) == SHORT


def test_rip_waits_for_a_neighbour_s_next_table_after_it_has_lost_its_route(bench):
    waits_s = []
    for seed in range(10):
        net = bench(RING, "rip", seed)
        net.wait(40)
        net.set_link(1, False)
        while not net.path(1, 2):
            net.wait(0.5)
        waits_s.append(net.now - 40)
    assert 10 < sum(waits_s) / 10 < 25 and max(waits_s) <= 36


def test_ospf_can_ignore_the_carrier(bench):
    net = bench(RING, "ospf", detect="hellos")
    net.set_link(1, False)
    net.wait(29)
    assert net.path(0, 2) is None
    net.wait(12)
    assert net.path(0, 2) == LONG


def test_a_steady_ospf_network_carries_only_hellos(bench):
    net = bench(RING, "ospf")
    net.wait(100)
    assert [payload for *_, payload in net.sent] == [HELLO] * (10 * 2 * len(RING))


def test_spf_leaves_a_queue_and_returns_once_it_is_gone(bench):
    net = bench(RING, "spf")
    port = net.topology.channels[2]
    net.set_queue(port.node, port.number, 10)
    net.wait(16)
    assert (net.path(0, 2), net.path(2, 0)) == (LONG, SHORT[::-1])
    net.set_queue(port.node, port.number, 0)
    net.wait(60)
    assert net.path(0, 2) == SHORT


def test_spf_floods_unchanged_costs_only_to_refresh_them(bench):
    net = bench(RING, "spf")
    net.wait(59)
    assert {payload for *_, payload in net.sent} == {HELLO}
    net.wait(12)
    assert {
        channel for *_, sent in net.sent if sent[0] == UPDATE.kind for channel, *_ in UPDATE.read(sent)
    } == {port.channel for port in net.topology.channels}


def test_rip_spans_more_than_fifteen_hops(bench):
    net = bench([(node, node + 1) for node in range(20)], "rip")
    net.wait(3)
    assert net.path(0, 20) == list(range(21))


def test_records_too_many_for_one_message_are_split(bench):
    records = [(channel, 1, 0.5) for channel in range(200)]
    sends = list(UPDATE.send(bench(RING, "static").topology.channels[0], records))
    assert [len(send.payload) for send in sends] == [1457, 1457, 289]
    assert [record for send in sends for record in UPDATE.read(send.payload)] == records


@pytest.mark.parametrize("name", ["rip", "ospf"])
def test_the_table_names_each_next_hop(bench, name):
    net = bench(RING, name)
    net.wait(1)
    assert [line.split() for line in net.nodes[0].describe().splitlines()[1:3]] == [
        ["B", "B", "2", "1"],
        ["C", "B", "2", "2"],
    ]


@pytest.mark.parametrize(
    ("name", "wrong", "remedy"),
    [
        ("ospf", {"hello": "40s"}, "make dead longer"),
        ("rip", {"timeout": "30s"}, "at least twice"),
        ("lbr", {"table_size": 2}, "at least max_routes"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(name, wrong, remedy):
    with pytest.raises(ValidationError, match=remedy):
        AlgorithmSpec(name, wrong).parameters()
