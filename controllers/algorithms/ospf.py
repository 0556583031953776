"""Link-state routing on the configured costs: the reconvergence that fast reroute is measured against."""

from routebed.controllers.algorithms.support.linkstate import LinkState, LinkStateParameters


class Ospf(LinkState):
    """One least-cost path, worked out again once news of a failure has been flooded."""

    parameters = LinkStateParameters
