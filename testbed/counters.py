"""The `Counters` that an algorithm reads, and the table of what it counts itself."""

from collections.abc import Mapping
from typing import Any

from routebed.controllers.api import Counters, PortCounters
from routebed.testbed.result import Row
from routebed.topologies.model import Topology


def port_counters(link: Any) -> PortCounters:
    """From an rb_counters."""
    offered = link.bytes + link.dropped_bytes + link.queue_bytes
    now = link.level, link.queue_bytes, link.rate_bps or None
    return PortCounters(offered, link.bytes, link.dropped_bytes, *now, link.lost_bytes, link.busy_s)


def node_counters(
    node: int, time_s: float, links: Mapping[int, Any], host_bytes: Any, nodes: int
) -> Counters:
    """`links` has an rb_counters for each port, and `host_bytes` a row for each node."""
    sent = {other: host_bytes[node * nodes + other] for other in range(nodes) if other != node}
    return Counters(node, time_s, {port: port_counters(link) for port, link in links.items()}, sent)


def counter_rows(topology: Topology, counters: Mapping[tuple[int, str], float]) -> list[Row]:
    """The table `counters`, from a Runtime's."""
    counted = sorted(counters.items())
    return [
        {"node": topology.nodes[node].name, "name": name, "value": value} for (node, name), value in counted
    ]
