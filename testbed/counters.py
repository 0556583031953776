"""An algorithm's `Counters`, from what the links and the switches count."""

from collections.abc import Mapping
from typing import Any

from routebed.controllers.api import Counters, PortCounters


def port_counters(link: Any) -> PortCounters:
    """From an rb_counters."""
    offered = link.bytes + link.dropped_bytes + link.queue_bytes
    return PortCounters(offered, link.bytes, link.dropped_bytes, link.level, link.queue_bytes)


def node_counters(
    node: int, time_s: float, links: Mapping[int, Any], host_bytes: Any, nodes: int
) -> Counters:
    """`links` has an rb_counters for each port, and `host_bytes` a row for each node."""
    sent = {other: host_bytes[node * nodes + other] for other in range(nodes) if other != node}
    return Counters(node, time_s, {port: port_counters(link) for port, link in links.items()}, sent)
