"""Segment routing: a demand may be sent by way of up to two waypoints, and follows ECMP between them.

It follows Gay, Hartert and Vissicchio's *Expect the Unexpected: Sub-Second Optimization for Segment Routing*.
A controller measures the demands, and searches for the waypoints in `support/waypoint_search.py`.

A packet's state stands for the waypoints that it has left. The ingress alone sees state 0.
"""

import random
from typing import Any

import numpy as np
from pydantic import Field

from routebed.controllers.algorithms.support.costs import Costs, link_costs
from routebed.controllers.algorithms.support.searching import Entries, Problem, Searching, SearchParameters
from routebed.controllers.algorithms.support.text_tables import columns
from routebed.controllers.algorithms.support.waypoint_search import Waypoints, best_waypoints
from routebed.controllers.api import Actions, Choice, SetTimer
from routebed.topologies.model import Topology

_STEER_AFTER_S = 0.05
"""New waypoints are used this long after their entries were sent, so that no packet outruns those."""


class SegmentsParameters(SearchParameters):
    waypoints: int = Field(2, ge=1, le=2)
    """The most that a demand may have."""
    costs: Costs = "unit"
    """The link weights of the shortest paths: `configured`, `unit`, or by `capacity`."""
    steps: int = Field(10_000, ge=1, le=10_000_000)
    """The length of a search. Each step finds the best waypoints for one demand."""
    follow_failures: bool = True
    """Whether it searches again after a link has failed or come back."""


class Segments(Searching):
    """Waypoints from a local search, with ECMP between them."""

    parameters = SegmentsParameters
    params: SegmentsParameters

    def __init__(self, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(topology, params, rng)
        self._weights = np.array(link_costs(topology, self.params.costs))
        self._steered: Waypoints = {}
        self._spare: Waypoints = {}
        """The next waypoints or the last ones, whose entries are kept but for those at the ingress."""
        self._states: list[dict[tuple[int, ...], int]] = [{} for _ in topology.nodes]

    def search(self, problem: Problem) -> Actions:
        limits = self.params.steps, self.params.waypoints, self.rng.getrandbits(32)
        self._spare = best_waypoints(self.ecmp, problem, self._weights, self._steered, *limits)
        yield from self.repair()
        yield SetTimer("steer", min(_STEER_AFTER_S, self.params.period / 2))

    def on_timer(self, now: float, name: Any) -> Actions:
        if name != "steer":
            return super().on_timer(now, name)
        self._steered, self._spare = self._spare, self._steered
        return self.repair()

    def repair(self) -> Actions:
        ports, entries = self.next_ports(self._weights), Entries()

        def lay(node: int, destination: int, left: tuple[int, ...], state: int) -> None:
            """The entry at `node` and those after it. A waypoint that cannot be reached is passed over."""
            while left and not ports[left[0]][node]:
                left = left[1:]
            states = self._states[destination]
            onward, own = (
                states.setdefault(left, len(states) + 1),
                ports[left[0] if left else destination][node],
            )
            entries[node, destination, state] = tuple(Choice(port, state=onward) for port in own)
            for neighbour in (self.topology.ports[node][port].neighbour for port in own):
                if neighbour != destination and (neighbour, destination, onward) not in entries:
                    waiting.append((neighbour, destination, left, onward))

        nodes = range(len(ports))
        # The entries of state 0 that are laid last are the ones that count.
        waiting = [(a, b, left, 0) for (a, b), left in self._spare.items()]
        for plan in (), [(a, b, self._steered.get((a, b), ()), 0) for a in nodes for b in nodes if a != b]:
            waiting += plan
            while waiting:
                lay(*waiting.pop())
        return self.install(entries)

    def describe(self, node: int) -> str:
        names = [each.name for each in self.topology.nodes]
        own = ((b, left) for (a, b), left in sorted(self._steered.items()) if a == node)
        rows = [(names[b], " ".join(names[each] for each in left)) for b, left in own]
        return columns([("Destination", "Waypoints"), *rows])
