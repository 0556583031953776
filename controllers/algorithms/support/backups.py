"""A primary and a backup next hop for each destination, worked out before any failure.

The primary hops to one destination form a tree. A node's link upwards carries its whole subtree, so a
detour must leave that subtree: it runs down the tree, and out by one link that is not in the tree.
The SBR paper does not say how it builds its backup table; this construction is reconstructed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

from routebed.controllers.algorithms.support.text_tables import columns
from routebed.controllers.paths import Paths, configured_paths
from routebed.topologies.model import Port, Topology


@dataclass(frozen=True, slots=True)
class Hops:
    """One node's ways to one destination. `last` is SBR's s label: the detour ends after this backup."""

    primary: Port
    backup: Port | None
    last: bool = False


@lru_cache(maxsize=8)
def backup_tables(topology: Topology) -> tuple[dict[int, Hops], ...]:
    """For each node, its hops by destination. Only a primary hop over a bridge has no backup."""
    paths = configured_paths(topology)
    tables: tuple[dict[int, Hops], ...] = tuple({} for _ in topology.nodes)
    for destination in range(len(topology.nodes)):
        for node, hops in _hops_towards(topology, paths, destination).items():
            tables[node][destination] = hops
    return tables


def _hops_towards(topology: Topology, paths: Paths, destination: int) -> dict[int, Hops]:
    distance = paths.distances(destination)
    root_first = sorted(distance.keys() - {destination}, key=distance.__getitem__)
    up = {node: paths.next_ports(node, destination)[0] for node in root_first}

    depth = {destination: 0.0}  # The cost down the tree, which may differ from the distance up it.
    for node, port in up.items():
        depth[node] = depth[port.neighbour] + topology.channels[port.channel ^ 1].cost

    # A detour from u by the link x-y costs depth(x) - depth(u) + cost + distance(y), so one order serves all.
    tree = {port.link for port in up.values()}
    others = [port for port in topology.channels if port.node in up and port.link not in tree]
    others.sort(key=lambda port: depth[port.node] + port.cost + distance[port.neighbour])
    exits: dict[int, Port] = {}
    for port in others:
        for node in _subtrees_left_by(port, up, distance):
            exits.setdefault(node, port)

    # A detour that leaves u's subtree leaves those within it too, so all nodes on the way share it.
    found: dict[int, Hops] = {}
    for top in root_first:
        if top in found:
            continue
        if top not in exits:
            found[top] = Hops(up[top], None)
            continue
        node = exits[top].node
        found[node] = Hops(up[node], exits[top], last=True)
        while node != top:
            down = topology.ports[up[node].neighbour][up[node].neighbour_port]
            node = down.node
            found[node] = Hops(up[node], down)
    return found


def _subtrees_left_by(port: Port, up: Mapping[int, Port], distance: Mapping[int, float]) -> Iterator[int]:
    """The nodes whose subtree holds the near end of `port` and not its far end."""
    near, far = port.node, port.neighbour
    while near != far:
        if distance[near] >= distance[far]:
            yield near
            near = up[near].neighbour
        else:
            far = up[far].neighbour


def describe_table(topology: Topology, table: Mapping[int, Hops]) -> str:
    def hop(port: Port) -> str:
        return f"{topology.nodes[port.neighbour].name} (port {port.number})"

    rows = [
        (
            topology.nodes[destination].name,
            hop(hops.primary),
            hop(hops.backup) + (" s" if hops.last else "") if hops.backup else "unprotected",
        )
        for destination, hops in table.items()
    ]
    return columns([("Dest", "Primary", "Backup"), *rows])
