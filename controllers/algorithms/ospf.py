"""Link-state routing on fixed costs: the reconvergence that fast reroute is measured against, and the routing
that traffic engineering is measured against."""

from functools import cached_property
from typing import Literal

from routebed.controllers.algorithms.support.costs import Costs, link_costs
from routebed.controllers.algorithms.support.linkstate import LinkState, LinkStateParameters
from routebed.controllers.algorithms.support.splitting import Splitting
from routebed.controllers.api import Choice, SetEntry
from routebed.topologies.model import Port


class Ospf(LinkState):
    """One least-cost path, worked out again once news of a failure has been flooded."""

    parameters = LinkStateParameters


class OspfEcmpParameters(LinkStateParameters, Splitting):
    split: Literal["packet", "flowlet", "flow"] = "flow"
    """What is sent one way as a whole. Routers hash flows."""
    costs: Costs = "configured"
    """The link weights: `configured`, `unit`, or by `capacity`."""


class OspfEcmp(LinkState):
    """OSPF that splits evenly over all the least-cost next hops."""

    parameters = OspfEcmpParameters
    params: OspfEcmpParameters

    @cached_property
    def _weights(self) -> list[float]:
        return link_costs(self.topology, self.params.costs)

    def initial_cost(self, port: Port) -> float:
        return self._weights[port.channel]

    def entry(self, destination: int, ports: list[int]) -> SetEntry:
        return self.params.entry(destination, tuple(map(Choice, ports)))
