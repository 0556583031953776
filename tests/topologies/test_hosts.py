"""Hosts in the model, the topology file and the generators. Never edit files/format-2.yaml."""

import json
from pathlib import Path

import pytest

from routebed.basics.errors import InputError
from routebed.topologies.demands import load_demands
from routebed.topologies.load import load_topology
from routebed.topologies.model import Demand, Host, Shape
from routebed.topologies.names import name_nodes
from routebed.topologies.writing import topology_data

FROZEN = Path(__file__).parent / "files" / "format-2.yaml"
USUAL = Shape(1e7, 1e-3)


def test_a_format_2_file_still_opens_whole():
    network = load_topology(FROZEN)
    assert network.hosts == (
        Host("web", 1, "192.168.1.80/24", "02:00:00:00:00:50", USUAL, USUAL, 8, 0, "192.168.1.1"),
        Host(
            "pc",
            2,
            "10.0.0.2/8",
            "00:00:00:00:00:02",
            Shape(2e6, 5e-3),
            Shape(1e7, 5e-3),
            None,
            1,
            None,
            (1, -1),
        ),
        Host("phone", 2, "10.0.0.3/8", "00:00:00:00:00:03", USUAL, USUAL),
    )
    assert [node.dpid for node in network.nodes] == [0xA1, None, None]
    assert network.real_ports == (3, 1, 1, 3, 0, 8, 1, 1, 0, 2)
    assert [list(ports) for ports in network.ports] == [[2, 3], [2], [2]]
    assert (network.demands, network.between_switches) == ((Demand(4, 3, 1e6),), (Demand(2, 1, 1e6),))


def test_what_is_written_reads_back_and_says_its_format(load):
    network = load_topology(FROZEN)
    again = load(json.dumps(data := topology_data(network)))
    assert (again.flattened, again.real_ports, topology_data(again)) == (
        network.flattened,
        network.real_ports,
        data,
    )
    assert (data["format"], topology_data(load_topology("jgn"))["format"]) == (3, 3)


def test_addresses_that_are_left_out_avoid_those_that_are_given(load):
    network = load("nodes: [s]\nhosts: [[a, s], {name: b, switch: s, address: 10.0.0.1, mac: '0:0:0:0:0:1'}]")
    assert [(host.ip, host.mac[-2:]) for host in network.hosts] == [("10.0.0.3", "03"), ("10.0.0.1", "01")]


def test_a_name_that_linux_would_not_take_stays_as_a_label(load):
    network = load("nodes: [東京, s1, lo]\nhosts: [[my pc, s1], [h1, s1]]")
    assert name_nodes(network) == (["s1_", "s1", "s3"], ["h1_", "h1"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hosts: [[h, c]]", "line 2, hosts.0: there is no node 'c'"),
        ("hosts: [[a, b]]", "the name 'a' is empty or taken"),
        ("hosts: [[h, a]]\nlinks: [[h, b]]", "'h' is a host, which has one link"),
        ("hosts: [[h, a], [g, b]]\ndemands: [{from: a, to: g, rate: 1M}]", "'a' is a switch; name a host"),
        (
            "hosts: [{name: h, switch: a, port: 1}]\nlinks: [{ends: [a, b], ports: [1, 1]}]",
            "port 1 of a leads to both",
        ),
        ("hosts: [{name: h, switch: a, address: 10.0.0}]", "not an IPv4 address"),
        ("hosts: [{name: h, switch: a, address: 198.19.0.1}]", "set aside"),
        ("hosts: [{name: h, switch: a, mac: '01:00:00:00:00:01'}]", "not the MAC address of one host"),
    ],
)
def test_refusals(refusal, text, message):
    assert message in refusal(f"nodes: [a, b]\n{text}")


@pytest.mark.parametrize("text", ["from,to,Mbps\npc,web,1", "pc left 1", "0 0 0\n1 0 0\n0 0 0"])
def test_a_matrix_is_between_hosts(write_file, text):
    assert load_demands(write_file(text), load_topology(FROZEN))[0] == (Demand(4, 3, 1e6),)


def test_a_switch_stands_for_its_only_host():
    network = load_topology(FROZEN)
    assert network.host_index("left") == network.host_index("web") == 3
    with pytest.raises(InputError, match="right is a switch with 2 hosts; name a host, like pc"):
        network.host_index("right")


def test_the_largest_part_keeps_its_hosts(write_file):
    text = "nodes: [a, b, c]\nlinks: [[b, c]]\nhosts: [[x, a], [y, b], [z, c]]\n"
    text += "demands: [{from: z, to: y, rate: 1M}]"
    network = load_topology(f"largest:{write_file(text)}")
    assert [(host.name, host.switch) for host in network.hosts] == [("y", 0), ("z", 1)]
    assert network.demands == (Demand(3, 2, 1e6),)


@pytest.mark.parametrize(
    ("text", "links", "switches_of_hosts"),
    [
        ("single:3", 0, [0, 0, 0]),
        ("linear:3", 2, [0, 1, 2]),
        ("linear:2,2", 1, [0, 0, 1, 1]),
        ("tree:3", 6, [2, 2, 3, 3, 5, 5, 6, 6]),
        ("dumbbell:2", 1, [0, 0, 1, 1]),
        ("fattree:4,hosts=2", 32, sorted([*range(8)] * 2)),
        ("fattree:4", 32, []),
    ],
)
def test_generators(text, links, switches_of_hosts):
    network = load_topology(text)
    assert (len(network.links), [host.switch for host in network.hosts]) == (links, switches_of_hosts)
    assert len({node.position for node in network.flattened.nodes}) == len(network.flattened.nodes)


@pytest.mark.parametrize("text", ["tree:30", "linear:9999,9999", "tree:2,50000"])
def test_a_vast_network_is_refused(text):
    with pytest.raises(InputError, match="over the limit"):
        load_topology(text)
