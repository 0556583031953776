import pytest

from routebed.basics.errors import InputError
from routebed.topologies.model import Link, Node, Topology
from routebed.topologies.names import links_called

NODES = Node("Kita-Kyushu"), Node("s1"), Node("s2")
NETWORK = Topology("three", NODES, (Link(0, 1), Link(1, 0), Link(1, 2)))


@pytest.mark.parametrize(
    ("text", "links"),
    [("Kita-Kyushu-s1", {0, 1}), ("s1-Kita-Kyushu", {0, 1}), ("1", {1}), ("s3-s2", {2}), ("s1-s2", {2})],
)
def test_a_link_goes_by_its_labels_or_else_by_its_switches(text, links):
    assert links_called(NETWORK, text, "--pcap") == links


@pytest.mark.parametrize(
    ("network", "remedy"),
    [
        (NETWORK, "like Kita-Kyushu-s1, or give its index"),
        (Topology("one", NODES[:1], ()), "no links at all"),
    ],
)
def test_an_unknown_link_is_refused(network, remedy):
    with pytest.raises(InputError, match=f"--pcap: {network.name} has no link '7'; .*{remedy}"):
        links_called(network, "7", "--pcap")
