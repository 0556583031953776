"""The best that any routing could do: multi-commodity flow, solved with HiGHS.

Traffic is a fluid that may split freely, and there is no control traffic. All demands from one node are one
commodity, which loses nothing, since a flow from a single source always splits into paths.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from routebed.basics.errors import InputError, RunError
from routebed.testbed.scenario import HEADER_BYTES
from routebed.topologies.model import Topology

MAX_VARIABLES = 200_000


@dataclass(frozen=True)
class Phase:
    """A part of the measured time, and the links that are down in it."""

    share: float = 1.0
    down: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Optimum:
    """The highest mean throughput, and the least that the busiest link can be used in carrying it."""

    throughput_bps: float
    utilisation: float


class _Program:
    """The linear program of a network's demands.

    Each phase's variables are each source's flow on each channel, then each demand's delivered rate.

    The last variable is the highest utilisation. Rates are in units of the mean demand, and utilisation in
    units of what that demand takes of the slowest link.
    """

    def __init__(self, topology: Topology, size_bytes: int, phases: Sequence[Phase]) -> None:
        topology = topology.flattened  # so that the hosts' links count too
        channels, demands, nodes = topology.channels, topology.demands, len(topology.nodes)
        sources = {node: index for index, node in enumerate(dict.fromkeys(d.source for d in demands))}
        flows = len(sources) * len(channels)
        if flows * len(phases) > MAX_VARIABLES:
            raise InputError(
                f"the optimum of {topology.name} has {flows * len(phases):,} unknowns, over the limit of"
                f" {MAX_VARIABLES:,}; give --demands from fewer nodes"
            )
        rates = np.array([demand.rate_bps for demand in demands])
        self.unit_bps = float(rates.mean())
        incidence = _incidence([(port.node, port.neighbour) for port in channels], nodes)
        offsets = [sources[demand.source] * nodes for demand in demands]
        ends = [(at + d.destination, at + d.source) for at, d in zip(offsets, demands, strict=True)]
        balance = [sparse.kron(sparse.eye(len(sources)), incidence), _incidence(ends, len(sources) * nodes)]
        self.balance = _append_column(sparse.kron(sparse.eye(len(phases)), sparse.hstack(balance)), 0)
        framed = [(size_bytes + HEADER_BYTES + port.shape.overhead_bytes) / size_bytes for port in channels]
        costs = np.array(framed) * self.unit_bps / [port.shape.rate_bps or np.inf for port in channels]
        use = sparse.kron(np.ones((1, len(sources))), sparse.diags(costs))
        use = sparse.hstack([use, sparse.csr_matrix((len(channels), len(demands)))])
        shares = np.array([phase.share for phase in phases])
        # Each direction of a half-duplex link has only the time that the other leaves.
        halves = sparse.diags([float(link.forward.half_duplex) for link in topology.links])
        medium_use = use + sparse.kron(halves, [[0, 1], [1, 0]]) @ use
        self.use_in_phase = _append_column(sparse.kron(sparse.eye(len(phases)), medium_use), 0)
        # HiGHS takes a coefficient under 1e-9 for 0, so a light load is measured in a unit of its own size.
        self.unit_use = float(costs.max()) or 1.0
        self.excess_medium_use = _append_column(sparse.kron(shares[None], medium_use) / self.unit_use, -1)
        self.excess_use = _append_column(sparse.kron(shares[None], use) / self.unit_use, -1)
        self.delivered = np.append(np.kron(shares, np.append(np.zeros(flows), np.ones(len(demands)))), 0)
        limits = [
            [
                *[0 if port.link in phase.down else np.inf for port in channels] * len(sources),
                *rates / self.unit_bps,
            ]
            for phase in phases
        ]
        self.upper = np.append(limits, np.inf)
        self.highest = np.append(np.zeros(len(self.upper) - 1), 1)

    def minimum(self, goal: Any, lower: Any, *constraints: tuple[Any, float]) -> float:
        """The least `goal`, where each constraint's rows are at most its number."""
        result = linprog(
            goal,
            sparse.vstack([rows for rows, _ in constraints]),
            np.concatenate([np.full(rows.shape[0], limit) for rows, limit in constraints]),
            self.balance,
            np.zeros(self.balance.shape[0]),
            np.column_stack(np.broadcast_arrays(lower, self.upper)),
            method="highs",
        )
        if not result.success:
            raise RunError(f"the optimum could not be found: {result.message}")
        return float(result.fun)


def _incidence(arcs: list[tuple[int, int]], nodes: int) -> Any:
    """A column for each arc, with 1 at its tail and -1 at its head."""
    places = np.ravel(arcs), np.repeat(np.arange(len(arcs)), 2)
    return sparse.csr_matrix((np.tile([1.0, -1.0], len(arcs)), places), (nodes, len(arcs)))


def _append_column(matrix: Any, value: float) -> Any:
    return sparse.hstack([matrix, np.full((matrix.shape[0], 1), value)]).tocsr()


def least_load(topology: Topology, size_bytes: int) -> float:
    """The lowest use of the busiest link at which all the demands are carried. Above 1 they do not fit."""
    program = _Program(topology, size_bytes, [Phase()])
    lower = np.where(program.delivered > 0, program.upper, 0)
    return program.minimum(program.highest, lower, (program.excess_medium_use, 0)) * program.unit_use


def optimum(topology: Topology, size_bytes: int, phases: Sequence[Phase] = (Phase(),)) -> Optimum:
    """Routes may change at once between phases. Utilisation is a mean over them all, as in a run."""
    program = _Program(topology, size_bytes, phases)
    fits = program.use_in_phase, 1
    most = -program.minimum(-program.delivered, 0, fits)
    carries = sparse.csr_matrix(-program.delivered), -most * (1 - 1e-9)
    utilisation = program.minimum(program.highest, 0, fits, carries, (program.excess_use, 0))
    return Optimum(most * program.unit_bps, utilisation * program.unit_use)
