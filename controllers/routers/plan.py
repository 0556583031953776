"""The addresses and costs of a network of routers. Configuration templates read these objects."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from ipaddress import IPv4Network
from math import gcd, isclose, lcm

from routebed.basics.errors import InputError
from routebed.controllers.openflow.addresses import switch_address
from routebed.topologies.graph import Graph

LINK_NETWORK = IPv4Network("198.19.128.0/17")
"""Each link has a /30 of it. The routers' own addresses are in the other half of `SWITCH_NETWORK`."""
MOST_LINKS = LINK_NETWORK.num_addresses // 4
HIGHEST_COST = 65_534
"""OSPF's highest is 65,535, which asks routers to avoid the link."""


@dataclass(frozen=True)
class RouterLink:
    """A router's end of a link to another router. Both addresses are in one /30."""

    interface: str
    ip: str
    cost: int
    neighbour: str
    neighbour_number: int
    neighbour_ip: str


@dataclass(frozen=True)
class RouterHost:
    """A host, and the router's interface towards it."""

    interface: str
    name: str
    ip: str
    mac: str


@dataclass(frozen=True)
class Router:
    """`name` is Mininet's, `label` is the topology's, and `number` counts from 1. `id` is its own address."""

    name: str
    label: str
    number: int
    id: str
    links: tuple[RouterLink, ...]
    hosts: tuple[RouterHost, ...]


def whole_costs(costs: Sequence[float]) -> list[int]:
    """Costs that OSPF takes. They keep their proportions if whole numbers can, and are otherwise rounded."""
    parts = [Fraction(cost).limit_denominator(HIGHEST_COST) for cost in costs]
    factor = Fraction(lcm(*(part.denominator for part in parts)))
    if max(parts, default=0) * factor > HIGHEST_COST:
        factor /= gcd(*(int(part * factor) for part in parts))
    whole = [int(part * factor) for part in parts]
    if all(0 < cost <= HIGHEST_COST for cost in whole) and are_proportional(whole, costs):
        return whole
    highest = max(costs)
    return [max(round(cost / highest * HIGHEST_COST), 1) for cost in costs]


def are_proportional(whole: Sequence[int], costs: Sequence[float]) -> bool:
    return all(isclose(one * costs[0], cost * whole[0]) for one, cost in zip(whole, costs, strict=True))


def plan_routers(graph: Graph) -> list[Router]:
    topology = graph.topology
    if len(topology.links) > MOST_LINKS:
        raise InputError(f"{topology.name}: routers have addresses for {MOST_LINKS:,} links; take fewer")
    costs = whole_costs([port.cost for port in topology.channels])
    hosts: list[list[RouterHost]] = [[] for _ in topology.nodes]
    for index, host in enumerate(topology.all_hosts):
        interface = graph.channels[graph.uplink(index) + 1].interface
        hosts[host.switch].append(RouterHost(interface, graph.hosts[index], host.ip, host.mac))
    routers = []
    for node, name in enumerate(graph.switches):
        links = tuple(
            RouterLink(
                interface=graph.channels[port.channel].interface,
                ip=_link_address(port.channel),
                cost=costs[port.channel],
                neighbour=graph.switches[port.neighbour],
                neighbour_number=port.neighbour + 1,
                neighbour_ip=_link_address(port.channel ^ 1),
            )
            for port in topology.ports[node].values()
        )
        label = topology.nodes[node].name
        routers.append(Router(name, label, node + 1, str(switch_address(node)), links, tuple(hosts[node])))
    return routers


def _link_address(channel: int) -> str:
    link, end = divmod(channel, 2)
    return str(LINK_NETWORK[4 * link + 1 + end])
