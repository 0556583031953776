"""ECMP on optimised link weights, after Fortz and Thorup's *Internet Traffic Engineering by Optimizing OSPF
Weights*. A controller measures the demands, and searches for the weights in `support/weight_search.py`.
"""

import random
from typing import Any

import numpy as np
from pydantic import Field

from routebed.controllers.algorithms.support.costs import link_costs
from routebed.controllers.algorithms.support.searching import Problem, Searching, SearchParameters
from routebed.controllers.algorithms.support.text_tables import columns
from routebed.controllers.algorithms.support.weight_search import best_weights
from routebed.controllers.api import Actions, Choice
from routebed.topologies.model import Topology


class WeightsParameters(SearchParameters):
    steps: int = Field(300, ge=1, le=1_000_000)
    """The length of a search. Each step tries a few dozen changes. A large network gets fewer steps."""
    highest: int = Field(20, ge=2, le=65_535)
    """Weights are whole numbers from 1 to this."""


class Weights(Searching):
    """Shortest paths and even splits, on link weights from a local search."""

    parameters = WeightsParameters
    params: WeightsParameters

    def __init__(self, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(topology, params, rng)
        self._weights = np.array(link_costs(topology, "configured"))

    def search(self, problem: Problem) -> Actions:
        limits = self.params.steps, self.params.highest
        self._weights = best_weights(self.ecmp, problem, self._weights, *limits, self.rng.getrandbits(32))
        return self.repair()

    def repair(self) -> Actions:
        return self.install(
            {
                (node, destination, 0): tuple(map(Choice, ports))
                for destination, own in enumerate(self.next_ports(self._weights))
                for node, ports in enumerate(own)
            }
        )

    def describe(self, node: int) -> str:
        rows = [
            (self.topology.nodes[port.neighbour].name, str(number), f"{self._weights[port.channel]:g}")
            for number, port in self.topology.ports[node].items()
        ]
        return columns([("Neighbour", "Port", "Weight"), *rows])
