"""What survives which failures, on random graphs with parallel links and unequal costs."""

from itertools import combinations, permutations

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

METHODS = ["sbr-lp", "sbr-hara", "sbr"]
quick = settings(max_examples=40, derandomize=True, deadline=None)


@st.composite
def meshes(draw, most=9):
    """A random tree and a few more links. Tenths make ties that floating point does not see as ties."""
    size = draw(st.integers(2, most))
    ends = [(draw(st.integers(1, node - 1)), node) for node in range(2, size + 1)]
    ends += draw(st.lists(st.sampled_from(list(permutations(range(1, size + 1), 2))), max_size=size))
    costs = st.sampled_from([0.1, 0.2, 0.3, 1, 1, 2, 7])
    return [(a, b, draw(costs)) for a, b in draw(st.permutations(ends))]


def pairs(topology):
    return permutations(range(1, len(topology.nodes) + 1), 2)


def without(topology, index):
    graph = topology.graph()
    graph.remove_edge(topology.links[index].a, topology.links[index].b, index)
    return graph


@pytest.mark.parametrize("method", METHODS)
@quick
@given(links=meshes())
def test_after_one_failure_every_pair_that_is_still_connected_is_delivered(network, switches, method, links):
    net = switches(network(links), method)
    for index in range(len(links)):
        net.down = {index}
        left = without(net.topology, index)
        for a, b in pairs(net.topology):
            assert net.send(a, b).delivered == nx.has_path(left, a - 1, b - 1)


@pytest.mark.parametrize("method", METHODS)
@quick
@given(links=meshes(most=7), rng=st.randoms())
def test_no_packet_loops_with_two_failures_and_any_queues(network, switches, method, links, rng):
    net = switches(network(links), method)
    for down in combinations(range(len(links)), 2):
        net.down = set(down)
        net.queues = {pair: rng.choice([0, 0, 0, 3, 26]) for pair in pairs(net.topology)}
        for a, b in pairs(net.topology):
            trip = net.send(a, b)
            assert trip.states == sorted(trip.states)
            assert len(trip.nodes) < 3 * len(net.topology.nodes)


@quick
@given(links=meshes())
def test_exactly_the_bridges_are_reported(network, switches, links):
    net = switches(network(links), "sbr")
    cut = [link for index, link in enumerate(links) if not nx.is_connected(without(net.topology, index))]
    for node, algorithm in enumerate(net.runtime.nodes):
        own = sum(node + 1 in link[:2] for link in cut)
        assert net.runtime.counters[node, "bridges"] == algorithm.describe().count("is a bridge") == own
        assert bool(net.runtime.counters[node, "unprotected"]) == bool(own)


@pytest.mark.parametrize("method", [*METHODS, "lfa"])
@quick
@given(links=meshes())
def test_with_no_failure_the_paths_are_those_of_static(network, switches, method, links):
    net, static = (switches(network(links), name) for name in (method, "static"))
    for a, b in pairs(net.topology):
        assert net.send(a, b) == static.send(a, b)


@quick
@given(links=meshes())
def test_lfa_delivers_after_one_failure_unless_it_reported_no_alternate(network, switches, links):
    net = switches(network(links), "lfa")
    lost = set()
    for index in range(len(links)):
        net.down = {index}
        lost |= {
            (trip.nodes[-1], b) for a, b in pairs(net.topology) if not (trip := net.send(a, b)).delivered
        }
    assert len(lost) == sum(net.runtime.counters.values())


def test_the_cheapest_way_out_is_the_backup(network, switches):
    net = switches(network([(1, 2), (1, 3, 9), (3, 2), (1, 4, 2), (4, 2, 2), (1, 5), (5, 2, 2.5)]), "sbr-lp")
    net.down = {0}
    assert net.send(1, 2).nodes == [1, 5, 2]


def test_lfa_prefers_an_alternate_that_avoids_the_next_node(network, switches):
    net = switches(network([(1, 2), (2, 3), (1, 4), (4, 2), (1, 5, 3), (5, 3, 2)]), "lfa")
    net.down = {0}
    assert net.send(1, 3).nodes == [1, 5, 3]


def test_lfa_uses_a_parallel_link(network, switches):
    net = switches(network([(1, 2), (1, 2, 5)]), "lfa")
    net.down = {0}
    assert net.send(1, 2).delivered


def test_a_network_in_two_pieces_is_routed_within_each(network, switches):
    for method in "sbr", "lfa":
        net = switches(network([(1, 2), (2, 3), (3, 1), (4, 5)]), method)
        net.down = {0}
        assert net.send(1, 2).nodes == [1, 3, 2]
        assert not net.send(1, 4).delivered
