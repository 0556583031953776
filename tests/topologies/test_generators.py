import math
from statistics import fmean

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from routebed.basics.errors import InputError
from routebed.topologies.load import load_topology
from routebed.topologies.model import Shape


def pairs(source):
    return [(link.a, link.b) for link in load_topology(source).links]


def test_regular_shapes():
    assert pairs("ring:6") == pairs("ring")
    assert pairs("ladder:6") == pairs("ladder")
    assert nx.is_isomorphic(nx.Graph(pairs("grid:3,4")), nx.grid_2d_graph(3, 4))


def test_a_fat_tree_has_a_path_through_each_core_switch():
    graph = nx.Graph(pairs("fattree:6"))
    assert [graph.degree[node] for node in sorted(graph)] == [3] * 18 + [6] * 27
    assert {path[2] for path in nx.all_shortest_paths(graph, 0, 17)} == set(range(36, 45))


@given(st.integers(2, 25), st.integers(), st.data())
def test_waxman_is_connected_with_exactly_the_size_asked(nodes, seed, data):
    links = data.draw(st.integers(nodes - 1, nodes * (nodes - 1) // 2))
    graph = nx.Graph(pairs(f"waxman:{nodes},{links},seed={seed}"))
    assert (len(graph), graph.size(), nx.number_of_selfloops(graph)) == (nodes, links, 0)
    assert nx.is_connected(graph)
    assert links < 2 * nodes or not nx.has_bridges(graph)


def test_waxman_follows_its_seed_and_prefers_short_links():
    def mean_length(beta):
        network = load_topology(f"waxman:100,200,beta={beta}")
        return fmean(
            math.dist(network.nodes[e.a].position, network.nodes[e.b].position) for e in network.links
        )

    assert (
        pairs("waxman:30,60,seed=3")
        == pairs("waxman:links=60,nodes=30,seed=3")
        != pairs("waxman:30,60,seed=4")
    )
    assert mean_length(0.05) < mean_length(0.2) < mean_length(100)


def test_link_properties_may_follow():
    assert load_topology("ring:3,rate=1Mbps,queue=50").links[2].reverse == Shape(1e6, 1e-3, queue_packets=50)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("waxman:5,11", "4 to 10 links"),
        ("waxman:5,6,sed=1", "did you mean 'seed'"),
        ("grid", "grid:ROWS,COLUMNS"),
        ("ring:3,4", "one value too many"),
        ("fattree:3", "multiple of 2"),
        ("grid:100000,100000", "over the limit"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(InputError, match=message):
        load_topology(source)
