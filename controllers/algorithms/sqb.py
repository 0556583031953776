"""Shortest Queue plus Bias, the ALF paper's local baseline. Any neighbour may be chosen, so it can loop."""

import random
from collections.abc import Iterable
from typing import Any

from pydantic import Field

from routebed.controllers.algorithms.support.hops import HopLearner, HopParameters
from routebed.controllers.algorithms.support.text_tables import next_hop_table
from routebed.controllers.api import Actions, Choice, SetEntry
from routebed.topologies.model import Topology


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
        self.chosen: dict[int, int] = {}

    def classify(self, destination: int, beyond: dict[int, int]) -> Iterable[int]:
        # The nearest neighbours come first, so they win a tie.
        self.beyond[destination] = dict(sorted(beyond.items(), key=lambda item: item[::-1]))
        bias = self.params.bias
        self.onward[destination] = {
            port: bias * (hops + 1) for port, hops in self.beyond[destination].items()
        }
        return beyond if len(beyond) > 1 else ()

    def choose(self, destination: int) -> Actions:
        onward, beyond, queues = self.onward[destination], self.beyond[destination], self.queues
        before = self.chosen.get(destination, 0)
        best, least = 0, float("inf")
        for port, cost in onward.items():
            cost += queues[port]
            # Between equally near neighbours a tie leaves the entry as it is.
            if cost < least or (cost == least and port == before and beyond[port] == beyond[best]):
                best, least = port, cost
        if best == before:
            return ()
        self.chosen[destination] = best
        return (SetEntry(destination, (Choice(best),) if best else ()),)

    def routes(self) -> dict[int, tuple[int, float]]:
        """The chosen port and its cost, for each destination that can be reached."""
        return {
            to: (port, self.queues[port] + self.onward[to][port]) for to, port in self.chosen.items() if port
        }

    def describe(self) -> str:
        return next_hop_table(self, "Cost", self.routes())
