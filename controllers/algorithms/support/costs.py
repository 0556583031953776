"""The usual ways to give links their weights."""

from functools import lru_cache
from typing import Literal

from routebed.topologies.model import Topology

Costs = Literal["configured", "unit", "capacity"]


@lru_cache(maxsize=4)
def link_costs(topology: Topology, kind: Costs) -> list[float]:
    """By channel. By `capacity` it is the fastest rate over the channel's own, as routers do by default."""
    if kind == "capacity":
        fastest_bps = max((port.shape.rate_bps or 1 for port in topology.channels), default=1)
        return [
            float(round(fastest_bps / (port.shape.rate_bps or fastest_bps))) for port in topology.channels
        ]
    return [port.cost if kind == "configured" else 1.0 for port in topology.channels]
