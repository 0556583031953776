"""The IP addresses by which switches route."""

from ipaddress import IPv4Address

from routebed.topologies.hosts import SWITCH_NETWORK
from routebed.topologies.model import Topology


def switch_address(node: int) -> IPv4Address:
    """The address from which a switch answers traceroute."""
    return SWITCH_NETWORK[node + 1]


def control_address(topology: Topology, node: int) -> IPv4Address:
    """Where a node's control messages go. In a network without hosts of its own, a node shares its host's."""
    return switch_address(node) if topology.hosts else IPv4Address(topology.all_hosts[node].ip)


def nodes_by_address(topology: Topology) -> dict[int, int]:
    """The node that each address, as a number, is routed to."""
    found = {int(control_address(topology, node)): node for node in range(len(topology.nodes))}
    return found | {int(IPv4Address(host.ip)): host.switch for host in topology.hosts}
