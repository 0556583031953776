"""Whatever networkx writes reads back as the same network."""

import json
from collections import Counter
from typing import NamedTuple

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from routebed.topologies.load import load_topology

ALL = ("weight", "bandwidth", "delay")
NAMES = [*map(str, range(12)), "1.1", "1.10", "007", "a", "b", "node1", "node2", "東京", "a&b", "r-1", "NA"]


class Writer(NamedTuple):
    write: object
    keeps: tuple = ALL
    parallel: bool = True


def as_json(data):
    return Writer(lambda graph, path: path.write_text(json.dumps(data(graph))))


def write_labelled_matrix(graph, path):
    rows = [["cost", *graph], *([a, *row] for a, row in zip(graph, nx.to_numpy_array(graph), strict=True))]
    path.write_text("\n".join(",".join(map(str, row)) for row in rows))


WRITERS = {
    "edgelist": Writer(nx.write_edgelist),
    "edgelist, commas": Writer(lambda graph, path: nx.write_edgelist(graph, path, delimiter=",")),
    "edgelist, no data": Writer(lambda graph, path: nx.write_edgelist(graph, path, data=False), ()),
    "weighted edgelist": Writer(nx.write_weighted_edgelist, ("weight",)),
    "adjlist": Writer(nx.write_adjlist, ()),
    "multiline adjlist": Writer(nx.write_multiline_adjlist),
    "gexf": Writer(nx.write_gexf),
    "gml": Writer(nx.write_gml),
    "graphml": Writer(nx.write_graphml),
    "pajek": Writer(nx.write_pajek, ("weight",)),
    "node-link": as_json(nx.node_link_data),
    "adjacency": as_json(nx.adjacency_data),
    "cytoscape": as_json(nx.cytoscape_data),
    "matrix": Writer(write_labelled_matrix, ("weight",), parallel=False),
}


@st.composite
def graphs(draw, kinds=(nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph)):
    """A connected graph, and its links. In a directed one, some links have both directions."""
    graph, links = draw(st.sampled_from(kinds))(), []
    names = draw(st.lists(st.sampled_from(NAMES), min_size=3, max_size=8, unique=True))
    pairs = [(name, draw(st.sampled_from(names[:index]))) for index, name in enumerate(names) if index]
    pairs += draw(st.lists(st.permutations(names).map(lambda order: tuple(order[:2])), max_size=6))
    graph.add_nodes_from(draw(st.permutations(names)))
    for a, b in pairs:
        if (graph.has_edge(a, b) or graph.has_edge(b, a)) and type(graph) is not nx.MultiGraph:
            continue
        values = {key: draw(st.integers(1, 999)) / 4 for key in ALL}
        for ends in [(a, b), (b, a)][: 1 + (graph.is_directed() and draw(st.booleans()))]:
            graph.add_edge(*ends, **values)
        links.append((a, b, values))
    return graph, links


def read_back(path, keeps=()):
    network = load_topology(path)
    found = Counter()
    for link in network.links:
        assert link.forward == link.reverse
        values = {"weight": link.cost, "bandwidth": link.forward.rate_bps / 1e6}
        values["delay"] = round(link.forward.delay_s * 1e3, 9)
        found[frozenset(network.nodes[end].name for end in (link.a, link.b)), *map(values.get, keeps)] += 1
    return {node.name for node in network.nodes}, found


def expected(graph, links, keeps=()):
    return set(map(str, graph)), Counter(
        (frozenset(map(str, (a, b))), *map(values.get, keeps)) for a, b, values in links
    )


@pytest.mark.filterwarnings("ignore:Edge attribute")
@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=40)
@given(data=st.data())
def test_a_random_network_reads_back(tmp_path_factory, name, data):
    writer = WRITERS[name]
    graph, links = data.draw(graphs() if writer.parallel else graphs((nx.Graph, nx.DiGraph)))
    writer.write(graph, path := tmp_path_factory.getbasetemp() / "written")
    assert read_back(path, writer.keeps) == expected(graph, links, writer.keeps)


@pytest.mark.parametrize(
    ("write", "kinds"),
    [
        (nx.write_graph6, [nx.Graph]),
        (nx.write_sparse6, [nx.Graph, nx.MultiGraph]),
        (
            lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph, weight=None)),
            [nx.Graph, nx.DiGraph],
        ),
    ],
    ids=["graph6", "sparse6", "numpy"],
)
@settings(max_examples=30)
@given(data=st.data())
def test_formats_that_number_the_nodes(tmp_path_factory, write, kinds, data):
    graph, links = data.draw(graphs(kinds))
    numbers = {name: number for number, name in enumerate(graph)}
    write(graph := nx.relabel_nodes(graph, numbers), path := tmp_path_factory.getbasetemp() / "written")
    assert read_back(path) == expected(graph, [(numbers[a], numbers[b], {}) for a, b, _ in links])


@settings(max_examples=20)
@given(graphs([nx.Graph]))
def test_a_tree(tmp_path_factory, drawn):
    tree = nx.bfs_tree(drawn[0], root := next(iter(drawn[0])))
    (path := tmp_path_factory.getbasetemp() / "written").write_text(json.dumps(nx.tree_data(tree, root)))
    assert read_back(path) == expected(tree, tree.edges(data=True))


@pytest.mark.parametrize("name", ["edgelist", "edgelist, no data", "adjlist", "multiline adjlist", "gexf"])
@pytest.mark.parametrize("suffix", ["", ".gz", ".bz2"])
def test_a_grid_with_numpy_numbers_in_a_compressed_file(tmp_path, name, suffix):
    graph = nx.grid_2d_graph(2, 3)
    nx.set_edge_attributes(graph, np.float64(2.5), "weight")
    writer = WRITERS[name]
    writer.write(graph, path := tmp_path / f"grid{suffix}")
    keeps = writer.keeps[:1]
    assert read_back(path, keeps) == expected(graph, graph.edges(data=True), keeps)
