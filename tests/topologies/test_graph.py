import pytest
from hypothesis import given
from hypothesis import strategies as st

from routebed.basics.errors import InputError
from routebed.topologies.graph import Graph
from routebed.topologies.load import load_topology
from routebed.topologies.model import Host, Link


@pytest.mark.parametrize("source", ["ring:4", "linear:4"])
def test_without_spare_ids_a_link_has_its_index_in_the_results(source):
    topology = load_topology(source)
    graph = Graph(topology)
    names = [*graph.switches, *graph.hosts]
    shown = {number: each.node for number, each in graph.channels.items() if graph.is_shown(number)}
    assert shown == {port.channel: names[port.node] for port in topology.flattened.channels}


@given(
    st.sampled_from(["ring:4", "linear:4"]),
    st.lists(st.sets(st.integers(0, 3), min_size=1, max_size=2), max_size=8),
)
def test_growth_moves_no_link_port_name_or_address(source, additions):
    graph = Graph(load_topology(source), spare=8)
    for serial, ends in enumerate(additions):
        before = dict(graph.channels)
        link = (
            graph.add_link(Link(*ends))
            if len(ends) == 2
            else graph.add_host(Host(f"n{serial}", *ends, "", ""))
        )
        assert {number: each for number, each in graph.channels.items() if number // 2 != link} == before
        ports = [each.port for _, each in sorted(graph.channels.items())]
        assert ports == list(graph.topology.real_ports)
    assert len({(each.node, each.port) for each in graph.channels.values()}) == len(graph.channels)
    assert len({host.ip for host in graph.topology.all_hosts}) == len(graph.hosts)


def test_the_spare_ids_run_out_with_a_message():
    graph = Graph(load_topology("ring:4"), spare=1)
    graph.add_link(Link(0, 2))
    with pytest.raises(InputError, match="at most 1 hosts and as many links"):
        graph.add_link(Link(1, 3))
