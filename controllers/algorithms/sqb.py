"""Shortest Queue plus Bias, the ALF paper's local baseline. Any neighbour may be chosen, so it can loop."""

import random
from typing import Any

from pydantic import Field

from routebed.controllers.algorithms.support.hops import HopLearner, HopParameters
from routebed.controllers.algorithms.support.text_tables import next_hop_table
from routebed.controllers.api import Actions, Choice, SetShortestQueue
from routebed.topologies.model import Topology

_TIE_BREAK = 2**-20
"""Added for each hop, so that of two equal costs the nearer neighbour's wins."""


class SqbParameters(HopParameters):
    bias: float = Field(1.0, gt=0)
    """What one more hop costs, in queued messages."""


class ShortestQueuePlusBias(HopLearner):
    """The port with the least queue plus a fixed bias for each hop that remains."""

    parameters = SqbParameters
    params: SqbParameters

    def __init__(self, node: int, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(node, topology, params, rng)
        self.beyond: dict[int, dict[int, int]] = {}
        """For each destination and port, the neighbour's distance."""
        self.onward: dict[int, dict[int, float]] = {}
        """For each destination and port, the cost of all but this node's own queue."""

    def on_distances(self, destination: int, beyond: dict[int, int]) -> Actions:
        self.beyond[destination] = beyond
        self.onward[destination] = {port: self.params.bias * (beyond[port] + 1) for port in sorted(beyond)}
        yield self.entry(destination)

    def entry(self, destination: int) -> SetShortestQueue:
        onward, beyond = self.onward[destination], self.beyond[destination]
        choices = [Choice(port, bias=cost + _TIE_BREAK * beyond[port]) for port, cost in onward.items()]
        return SetShortestQueue(destination, tuple(choices))

    def routes(self) -> dict[int, tuple[int, float]]:
        """A port of least cost now, and that cost, for each destination that can be reached."""
        queues = {port: self.queue_length(port) for port in self.ports}
        found = {}
        for destination, onward in self.onward.items():
            if onward:
                cost, _, port = min((queues[port] + bias, bias, port) for port, bias in onward.items())
                found[destination] = port, cost
        return found

    def describe(self) -> str:
        return next_hop_table(self, "Cost", ((node, *route) for node, route in self.routes().items()))
