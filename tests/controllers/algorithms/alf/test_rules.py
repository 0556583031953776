import random

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from routebed.controllers.algorithms.alf import DETOURED, FREE, SPECIAL
from routebed.controllers.api import Packet

TRIANGLE = [(0, 1), (0, 2), (1, 2)]
RING = [(node, (node + 1) % 6) for node in range(6)]
quickly = settings(max_examples=60, derandomize=True, deadline=None, database=None)


@st.composite
def graphs(draw):
    count = draw(st.integers(3, 9))
    tree = [(draw(st.integers(0, node - 1)), node) for node in range(1, count)]
    pairs = st.permutations(range(count)).map(lambda nodes: nodes[:2])
    return tree + draw(st.lists(pairs, min_size=1, max_size=2 * count))


def distances(net):
    graph = net.topology.graph()
    graph.remove_edges_from((net.topology.links[k].a, net.topology.links[k].b, k) for k in net.down)
    return dict(nx.all_pairs_shortest_path_length(graph))


def estimate(net, node, destination):
    """The one peer's estimate, as the node shows it at the prompt."""
    rows = net.runtime.nodes[node].describe().splitlines()
    return float(next(row for row in rows if row.startswith(f"n{destination}")).split("+")[1].strip(" )"))


@quickly
@given(graphs(), st.integers(0, 1000))
def test_alf_meets_no_node_twice_and_takes_at_most_2n_hops(desk, links, seed):
    rng = random.Random(seed)
    net = desk(links, "alf", interval="1s")
    for link in rng.sample(range(len(links)), rng.randrange(3)):
        net.toggle(link)
    net.wait(0)

    def shake(node):
        for port in net.topology.ports[node]:
            net.set_length(node, port, rng.choice([0, 0, 1, 2, 5, 300]))
        net.wait(rng.random() / 10)

    for source, reached in distances(net).items():
        for destination, hops in reached.items():
            path = net.path(source, destination, shake)
            assert path[-1] == destination
            assert len(set(path)) == len(path) <= 2 * hops + 1


@quickly
@given(graphs(), st.sampled_from(["alf", "sqb", "pu"]), st.integers(0, 1000))
def test_distances_are_relearnt_though_messages_are_lost(desk, links, name, seed):
    rng = random.Random(seed)
    net = desk(links, name, lose=lambda: rng.random() < 0.2, retransmit="10ms")
    for _ in range(6):
        net.toggle(rng.randrange(len(links)))
        net.wait(rng.random() / 50)
    net.wait(3)
    for source, reached in distances(net).items():
        assert net.runtime.nodes[source].hops == reached
        for destination in range(len(net.topology.nodes)):
            assert len(net.path(source, destination)) - 1 == reached.get(destination, 0)


def test_a_star_too_large_for_one_message_is_learnt(desk, monkeypatch):
    monkeypatch.setattr("routebed.controllers.algorithms.support.hops._ROOM", 3)
    monkeypatch.setattr("routebed.controllers.algorithms.pu._ROOM", 3)
    net = desk([*((0, leaf) for leaf in range(1, 11)), (1, 11), (11, 10)], "pu", bias=1, interval="1s")
    assert net.path(2, 9) == [2, 0, 9]
    net.queue(0, 10, 5)
    net.queue(0, 1, 5)
    net.wait(2)
    assert net.path(1, 10) == [1, 11, 10]


@pytest.mark.parametrize("name", ["alf", "sqb"])
def test_an_idle_network_falls_silent(desk, name):
    net = desk(TRIANGLE, name)
    learning = len(net.sent)
    net.wait(100)
    assert len(net.sent) == learning > 0


def test_equation_6_detours_only_when_that_is_strictly_quicker(desk):
    net = desk(TRIANGLE, "alf", theta=0, interval="1s")
    net.queue(0, 1, 1)
    net.queue(1, 2, 2)
    net.wait(3)
    for straight, path in (3, [0, 2]), (4, [0, 1, 2]), (3, [0, 2]):
        net.queue(0, 2, straight)
        assert net.path(0, 2) == path


def test_a_detoured_message_goes_straight_on_and_may_then_detour_again(desk):
    net = desk([*TRIANGLE, (2, 3), (2, 4), (3, 4)], "alf")
    for node, neighbour in (0, 2), (1, 2), (2, 4):
        net.queue(node, neighbour, 9)
    assert net.path(0, 4) == [0, 1, 2, 3, 4]
    assert net.path(1, 4) == [1, 0, 2, 3, 4]


def test_a_detour_tells_the_peer_the_shortest_straight_queue_in_8_bits(desk):
    net = desk(TRIANGLE, "alf", theta=0, interval="1s")
    for packets, told in (3, 3), (4, 4), (999, 255):
        net.queue(0, 2, packets)
        mark = net.choice(0, 2).mark
        net.queue(0, 2, 0)
        net.runtime.packet(net.now, 1, Packet(2, DETOURED, mark, net.port(1, 0), net.port(1, 2), False))
        net.wait(1)
        assert estimate(net, 1, 2) == told


def test_only_a_steps_first_detour_calls_its_sender(desk):
    net = desk(TRIANGLE, "alf", interval="1s")
    net.queue(0, 2, 3)
    assert net.choice(0, 2).notify
    net.runtime.packet(0, 0, Packet(2, FREE, 0, 1, net.port(0, 1), False))
    assert not net.choice(0, 2).notify
    net.wait(1)
    assert net.choice(0, 2).notify


def test_equation_7_smooths_the_last_carried_value_and_reads_silence_as_zero(desk):
    net = desk(TRIANGLE, "alf", theta=0.75, interval="1s")
    for mark in 3, 8:
        net.runtime.packet(0, 0, Packet(2, DETOURED, mark, net.port(0, 1), net.port(0, 2), False))
    net.wait(1)
    assert estimate(net, 0, 2) == 2
    net.wait(1)
    assert estimate(net, 0, 2) == 1.5


def test_the_special_message_is_sent_only_for_a_queue_that_no_detour_has_told_of(desk):
    net = desk(TRIANGLE, "alf", interval="1s")
    net.sent.clear()
    net.queue(1, 2, 4)
    net.runtime.packet(0, 1, Packet(2, FREE, 0, 1, net.port(1, 0), False))
    net.wait(1)
    assert net.sent == []
    net.wait(1)
    assert [(a, b, [*SPECIAL.read(payload)]) for a, b, payload in net.sent] == [(1, 0, [(2, 4)])]


def test_sqb_turns_aside_past_its_bias_and_then_loops(desk):
    net = desk(TRIANGLE, "sqb", bias=2)
    net.queue(0, 2, 2)
    assert net.path(0, 2) == [0, 2]
    net.queue(0, 2, 3)
    assert net.path(0, 2) == [0, 1, 2]
    net.queue(1, 2, 3)
    assert net.path(0, 2)[:4] == [0, 1, 0, 1]


def test_pu_gives_a_tie_to_the_nearer_neighbour_though_it_has_the_larger_bias(desk):
    net = desk([(0, 1), (1, 3), (0, 2), (2, 4), (4, 3)], "pu", bias=1, interval="1s")
    net.queue(1, 3, 2)
    net.wait(3)
    assert net.path(0, 3)[1] == 2
    net.queue(0, 2, 1)
    assert net.path(0, 3)[1] == 1


@pytest.mark.parametrize(("name", "first_hop"), [("pu", 4), ("sqb", 2), ("alf", 2)])
def test_only_pu_avoids_a_queue_two_hops_away(desk, name, first_hop):
    net = desk(RING, name)
    net.queue(3, 4, 1)
    net.queue(3, 4, 0)
    net.queue(1, 0, 2)
    net.wait(20)
    assert net.path(3, 0)[1] == first_hop
