import json
from pathlib import Path

import pytest

from routebed.basics import text, yaml_reader
from routebed.basics.errors import InputError
from routebed.topologies import draft
from routebed.topologies.load import built_in, load_topology
from routebed.topologies.model import Demand, Link, Node, Shape, Topology
from routebed.topologies.parts import check_connected
from routebed.topologies.writing import topology_data

FROZEN = Path(__file__).parent / "files" / "format-1.yaml"
AB = "nodes: [a, b]\nlinks:\n  - "


def test_format_1_reads_as_it_always_did():
    usual, open_ended = Shape(10e6, queue_packets=50), Shape(queue_packets=None)
    forward, reverse = (
        Shape(1.5e6, 5e-3, 5e-4, 0.01, None, 64_000, -42),
        Shape(128e3, 5e-3, 5e-4, 0.01, 10, 3000, -42),
    )
    assert load_topology(FROZEN) == Topology(
        "frozen",
        (Node("東京"), Node("007", (0, 1.5)), Node("no")),
        (Link(0, 1, usual, usual, 2), Link(0, 1, open_ended, open_ended, 1), Link(1, 2, forward, reverse, 2)),
        (Demand(2, 0, 64e3),),
    )


@pytest.mark.parametrize("source", [FROZEN, "japan", "ring"])
def test_the_json_of_a_network_reads_back(load, source):
    network = load_topology(source)
    assert load(json.dumps(topology_data(network), indent="\t")) == network


def test_delay_follows_from_the_map(load):
    network = load(
        "nodes: [{name: a, latitude: 0, longitude: 0}, {name: b, latitude: 0, longitude: 90}]\n"
        "links: [[a, b]]"
    )
    assert network.links[0].reverse.delay_s == pytest.approx(10_000 / 200_000, rel=1e-3)
    assert network.notes == ("1 link: no delay; taken from the coordinates, at 200,000 km/s",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            AB + "{ends: [a, b], dealy: 5ms}",
            "line 3, links.0.dealy: unknown key 'dealy'; did you mean 'delay'?",
        ),
        (AB + "{ends: [a, b], reverse: {los: 1%}}", "did you mean 'loss'?"),
        (AB + "{ends: [a, b], delay:5ms}", "put a space after the colon"),
        (AB + "{ends: [a, b], rate: 10}", "line 3, links.0.rate: '10' is not a rate with a unit"),
        (AB + "{ends: [a, b], rate: 0}", "would carry nothing"),
        (AB + "{ends: [a, b], queue: 0}", "at least the frame being sent"),
        (AB + "{ends: [a, b], cost: -1}", "should be greater than 0"),
        (AB + "[a, B]", "line 3, links.0: there is no node 'B'; did you mean 'b'?"),
        ("node: [a]", "did you mean 'nodes'?"),
        ("nodes: [a, a]", "declared twice"),
        ("nodes: []", "there are no nodes"),
        ("format: 4\nsites: []", "reads up to format 3, not 4"),
        ("nodes: [a]\nnodes: [b]", "line 2: the key 'nodes' already stands on line 1"),
        ("nodes:\n\t- a", "line 2: not YAML"),
        ("nodes: !!python/name:os.getcwd", "is not supported"),
        ("nodes: &a [*a]", "no complete &a"),
        ("nodes: [a]\n---\nnodes: [b]", "line 3: a second document"),
        ("nodes: [{name: a, latitude: 3}]", "give both"),
        ("", "the file is empty"),
        (b"PK\x03\x04\x14\x00", "not a workbook"),
        ("nodes: [Zürich, Genève]\n".encode() + b"name: \xff", "line 2: the text is not Unicode"),
        ("nodes: [a]\nname: \x02", "line 2: '\\x02' is not text"),
    ],
)
def test_a_fault_is_named_with_its_place(refusal, content, message):
    assert message in refusal(content)


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [
        (text, "MAX_FILE_BYTES", "MB"),
        (draft, "MAX_NODES", "2 nodes"),
        (draft, "MAX_LINKS", "2 links"),
        (yaml_reader, "MAX_VALUES", "2 values"),
    ],
)
def test_sizes_are_limited(refusal, monkeypatch, module, limit, message):
    monkeypatch.setattr(module, limit, 2)
    assert message in refusal("a,b\nb,c\nc,d\nd,a\n")


def test_a_disconnected_network_loads_whole_and_offers_its_largest_part(write_file):
    path = write_file(
        "nodes: [x, a, b, c]\nlinks: [[a, b], [b, c]]\n"
        "demands: [{from: a, to: x, rate: 1M}, {from: c, to: a, rate: 2M}]"
    )
    with pytest.raises(
        InputError, match=r"no path for 3 pairs of nodes \(a and x.*largest:net .* 3 of the 4 nodes"
    ):
        check_connected(load_topology(path), "net")
    part = load_topology("largest:net", path.parent)
    assert [(link.a, link.b) for link in part.links] == [(0, 1), (1, 2)]
    assert part.demands == (Demand(2, 0, 2e6),)


@pytest.mark.parametrize("name", built_in())
def test_built_in_networks_are_connected_and_assume_nothing(name):
    network = load_topology(name)
    check_connected(network, name)
    assert network.notes == ()


@pytest.mark.parametrize(
    ("source", "message"), [("jpan", "did you mean 'japan'"), ("x/y.gml", "no such file"), (".", "directory")]
)
def test_an_unknown_source(source, message):
    with pytest.raises(InputError, match=message):
        load_topology(source)
