"""The best that any routing could do: a multi-commodity flow.

Traffic is a fluid that may split freely, and there is no control traffic. This module states the goals, and
`search.py` reaches them. Only this module and `progress.py` know of anything above `topologies/`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from routebed.basics.errors import RunError
from routebed.experiments.compare.optimum.paths import Matrix, Routing, Traffic
from routebed.experiments.compare.optimum.progress import Progress, show_gap
from routebed.experiments.compare.optimum.search import Bounds, Goal, minimise
from routebed.testbed.scenario import HEADER_BYTES
from routebed.topologies.model import Topology


@dataclass(frozen=True)
class Phase:
    """A part of the measured time, and the links that are down in it."""

    share: float = 1.0
    down: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Optimum:
    """The highest mean throughput, and the least that the busiest link can be used in carrying it.

    A figure whose gap is not 0 is a bound: no routing does better, and one is that close to both.
    """

    throughput_bps: float
    utilisation: float
    throughput_gap: float = 0.0
    utilisation_gap: float = 0.0


def least_load(topology: Topology, size_bytes: int, note: Callable[[str], None] = lambda text: None) -> float:
    """The lowest use of the busiest link at which all the demands are carried. Above 1 they do not fit.

    On a very large network it is the lowest that was found, and `note` is told how far off that can be.
    """
    with Progress("the load") as progress:
        network = _Network(topology, size_bytes, [Phase()], progress)
        if network.traffic.cut_off:
            raise RunError(f"the load could not be found: a demand of {topology.name} has no path")
        load = network.find_load()
    if load.doubt:
        note(f"the load is a bound: the best routing's may be up to {show_gap(load.doubt)} lower")
    return load.high


def optimum(topology: Topology, size_bytes: int, phases: Sequence[Phase] = (Phase(),)) -> Optimum:
    """Routes may change at once between phases. Utilisation is a mean over them all, as in a run."""
    with Progress("the optimum") as progress:
        network = _Network(topology, size_bytes, phases, progress)
        traffic, medium_use = network.traffic, network.medium_use
        offered_bps = float(traffic.rates_bps.sum())
        # With one phase and no half-duplex link, the load is the utilisation. Otherwise it need only tell
        # whether the demands fit.
        plain = len(phases) == 1 and medium_use.shape == network.mean_use.shape
        load = network.find_load(lambda found: found.low > 1 or (found.high <= 1 and not plain))
        if load.high <= 1:
            if not plain:
                load = minimise(traffic, Goal(network.mean_use, medium_use), load.routing, progress.show)
            return Optimum(offered_bps, load.answer, 0, load.doubt)
        progress.subject = "the optimum's throughput"
        most = minimise(traffic, Goal(-traffic.delivery, medium_use, 0), load.routing, progress.show)
        most_bps = min(offered_bps, -most.answer)
        if plain and load.low > 1:
            return Optimum(most_bps, 1, most.doubt)  # Traffic is left over, so some link is full.
        progress.subject = "the optimum's utilisation"
        use = minimise(traffic, Goal(network.mean_use, medium_use, -most.high), most.routing, progress.show)
        gap = (1 + most.doubt) * (1 + use.doubt) - 1
        return Optimum(most_bps, use.answer, gap, gap)


class _Network:
    """The demands, and the rows that turn the flows on the arcs into utilisations."""

    def __init__(
        self, topology: Topology, size_bytes: int, phases: Sequence[Phase], progress: Progress
    ) -> None:
        topology = topology.flattened  # so that the hosts' links count too
        shares = np.array([phase.share for phase in phases])
        self.traffic = Traffic(topology, shares, [phase.down for phase in phases])
        self._progress = progress
        costs, media = [], []
        for port in topology.channels:
            framed = (size_bytes + HEADER_BYTES + port.shape.overhead_bytes) / size_bytes
            costs.append(framed / (port.shape.rate_bps or math.inf))
            # Each direction of a half-duplex link has only the time that the other leaves.
            media.append(2 * port.link if topology.links[port.link].forward.half_duplex else port.channel)
        places = np.unique(media, return_inverse=True)[1], np.arange(len(costs))
        self.medium_use = self._over_phases(sparse.diags(1 / shares), sparse.csr_matrix((costs, places)))
        """Of each medium in each phase."""
        self.mean_use = self._over_phases(np.ones((1, len(phases))), sparse.diags(costs))
        """Of each channel over the whole time."""

    def _over_phases(self, weights: Matrix, by_channel: Matrix) -> Matrix:
        rows = sparse.kron(weights, by_channel, format="csr")
        rows.resize(rows.shape[0], self.traffic.arcs)
        return rows

    def find_load(self, settled: Callable[[Bounds], bool] = lambda found: False) -> Bounds:
        lengths = self.mean_use.T @ np.ones(self.mean_use.shape[0])
        start = Routing.unsplit(self.traffic.cheapest_paths(lengths, lambda: self._progress.show(math.inf)))
        goal = Goal(self.medium_use, capacities=self.medium_use[:0])
        return minimise(self.traffic, goal, start, self._progress.show, settled)
