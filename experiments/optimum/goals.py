"""The optimum's goals, which `search.py` reaches.

Traffic is a fluid that may split freely, and there is no control traffic. `size_bytes` is the payload of a
packet, which decides what its headers cost.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from routebed.basics.errors import RunError
from routebed.experiments.optimum.paths import Indexes, Matrix, Routing, Traffic
from routebed.experiments.optimum.progress import Progress, show_gap
from routebed.experiments.optimum.search import Bounds, Goal, minimise
from routebed.testbed.scenario import HEADER_BYTES
from routebed.topologies.model import Topology

NO_HEADERS = math.inf
"""The `size_bytes` of a fluid."""


@dataclass(frozen=True)
class Optimum:
    """The best figures for one set of demands. Those that have no path are left out of all of them.

    A figure whose gap is not 0 is a bound: no routing does better, and one is that close.
    """

    load: float
    """The least that the busiest link is offered, over its capacity, if nothing is dropped."""
    routable_bps: float
    """The sum of the demands that have a path."""
    throughput_bps: float
    utilisation: float
    """The least that the busiest link direction can be used at that throughput."""
    throughput_gap: float = 0.0
    utilisation_gap: float = 0.0
    """Of the load too."""


def least_load(
    topology: Topology,
    size_bytes: float,
    note: Callable[[str], None] = lambda text: None,
    down: Collection[int] = (),
) -> float:
    """The lowest use of the busiest link at which all the demands are carried. Above 1 they do not fit.

    On a very large network it is the lowest that was found, and `note` is told how far off that can be.
    Demands that the failed links `down` cut off are left out.
    """
    with Progress("the load") as progress:
        network = _Network(topology, size_bytes, down)
        if network.traffic.cut_off and not down:
            raise RunError(f"the load could not be found: a demand of {topology.name} has no path")
        load = network.find_load(progress.show)
    if load.doubt:
        note(f"the load is a bound: the best routing's may be up to {show_gap(load.doubt)} lower")
    return load.high


def find_optimum(topology: Topology, size_bytes: float, down: Collection[int] = ()) -> Optimum:
    """The optimum while the links `down` have failed."""
    network = _Network(topology, size_bytes, down)
    traffic, medium_use, channel_use = network.traffic, network.medium_use, network.channel_use
    routable_bps = float(traffic.rates_bps.sum())
    full_duplex = medium_use.shape == channel_use.shape
    use = load = network.find_load(_quietly)
    if load.high <= 1:
        if not full_duplex:
            use = minimise(traffic, Goal(channel_use, medium_use), load.routing, _quietly)
        return Optimum(load.answer, routable_bps, routable_bps, use.answer, 0, max(use.doubt, load.doubt))
    most = minimise(traffic, Goal(-traffic.delivery, medium_use, 0), load.routing, _quietly)
    most_bps = min(routable_bps, -most.answer)
    if full_duplex and load.low > 1:  # Traffic is left over, so some link is full.
        return Optimum(load.answer, routable_bps, most_bps, 1, most.doubt, load.doubt)
    use = minimise(traffic, Goal(channel_use, medium_use, -most.high), most.routing, _quietly)
    gap = (1 + most.doubt) * (1 + use.doubt) - 1
    return Optimum(load.answer, routable_bps, most_bps, use.answer, gap, max(gap, load.doubt))


def _quietly(gap: float) -> None:
    """Takes the reports of a search whose progress nobody is shown."""


class _Network:
    """The demands, and the rows that turn the flows on the arcs into utilisations."""

    def __init__(self, topology: Topology, size_bytes: float, down: Collection[int] = ()) -> None:
        topology = topology.flattened  # so that the hosts' links count too
        self.traffic = Traffic(topology, down)
        costs, media = [], []
        for port in topology.channels:
            framed = 1 + (HEADER_BYTES + port.shape.overhead_bytes) / size_bytes
            costs.append(framed / (port.shape.rate_bps or math.inf))
            # Each direction of a half-duplex link has only the time that the other leaves.
            media.append(2 * port.link if topology.links[port.link].forward.half_duplex else port.channel)

        def sum_by(rows: Indexes) -> Matrix:
            return sparse.csr_matrix(
                (costs, (rows, np.arange(len(costs)))), (rows.max() + 1, self.traffic.arcs)
            )

        self.medium_use = sum_by(np.unique(media, return_inverse=True)[1])
        self.channel_use = sum_by(np.arange(len(costs)))

    def find_load(self, show: Callable[[float], None]) -> Bounds:
        lengths = self.channel_use.T @ np.ones(self.channel_use.shape[0])
        start = Routing.unsplit(self.traffic.cheapest_paths(lengths, lambda: show(math.inf)))
        return minimise(self.traffic, Goal(self.medium_use, capacities=self.medium_use[:0]), start, show)
