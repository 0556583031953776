"""The matrices that an environment's episodes draw from, with the optimum of each."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from hashlib import sha256
from typing import Any

import numpy as np

from routebed.basics.errors import InputError
from routebed.controllers.ttl import check_reach
from routebed.experiments.compare import workload
from routebed.experiments.learning.settings import EnvSettings
from routebed.experiments.optimum.goals import NO_HEADERS, least_load
from routebed.experiments.optimum.progress import in_turn
from routebed.experiments.optimum.public import read_demands
from routebed.topologies.model import Demand, Topology
from routebed.topologies.series import Series, load_series


@lru_cache(maxsize=16)
def _known_loads(
    network: Topology, matrices: bytes, size_bytes: float
) -> dict[tuple[int, frozenset[int]], float]:
    """By matrix and failed links. A process keeps them, since a vector environment makes many alike."""
    return {}


class Traffic:
    """`network` has the rates that the engine runs, and `factor` turns the `matrices` into its demands.

    Both depend on all the matrices, so that every part of them is played alike. `rows` are this part's.
    """

    def __init__(self, network: Topology, settings: EnvSettings) -> None:
        self._size_bytes = NO_HEADERS if settings.engine == "flow" else workload.SIZE_BYTES
        is_given = bool(settings.series or network.demands) or settings.demands is not None
        self.matrices = (
            _read(network, settings) if is_given else _stack([(workload.equal_demands(network), ())])
        )
        workload.check_pairs(network, len(self.matrices.pairs))
        check_reach(
            network, {(network.host_at(a).switch, network.host_at(b).switch) for a, b in self.matrices.pairs}
        )
        self.rows = _choose_part(len(self.matrices.rates_bps), settings.part)
        network = workload.add_notes(network, *self.matrices.notes)
        if not any(loads := self._find_loads(network)):
            loads = self._find_loads(network := workload.limit_rates(network))
        busiest = self.matrices.demands(loads.index(max(loads)))
        subject = "the demands" if len(loads) == 1 else "the busiest matrix's demands"
        wanted = sorted(set(settings.load or ()))
        network = workload.set_load(
            replace(network, demands=busiest if is_given else ()), wanted, self._size_bytes, subject
        )
        self._load_factor = _total_bps(network.demands) / _total_bps(busiest)
        self.network = workload.scale_network(network, _scale(network, settings), bool(settings.scale))
        self.factor = _total_bps(self.network.demands) / _total_bps(busiest)

    def optimum(self, row: int, down: frozenset[int]) -> float:
        """The least load of the busiest link under a matrix times `factor`, without the links `down`."""
        return self._load_factor * self._load(row, down)

    def _find_loads(self, network: Topology) -> list[float]:
        self._unscaled, matrices = replace(network, demands=(), notes=()), self.matrices
        digest = sha256(np.array(matrices.pairs).tobytes() + matrices.rates_bps.tobytes()).digest()
        self._loads = _known_loads(self._unscaled, digest, self._size_bytes)
        rows = in_turn("the load of matrix", range(len(matrices.rates_bps)))
        return [self._load(row, frozenset()) for row in rows]

    def _load(self, row: int, down: frozenset[int]) -> float:
        if (row, down) not in self._loads:
            network = replace(self._unscaled, demands=self.matrices.demands(row))
            self._loads[row, down] = (
                least_load(network, self._size_bytes, down=down) if network.demands else 0
            )
        return self._loads[row, down]


def _total_bps(demands: Sequence[Demand]) -> float:
    return sum(each.rate_bps for each in demands)


def _scale(network: Topology, settings: EnvSettings) -> float:
    if settings.scale or settings.engine == "flow":
        return settings.scale or 1
    on_ovs = settings.engine == "mininet" and settings.switches == "ovs"
    return workload.ovs_scale(network) if on_ovs else workload.sim_scale(network)


def _read(network: Topology, settings: EnvSettings) -> Series:
    if settings.series:
        return load_series(settings.series, network, settings.unit)
    given: Any = network.demands if settings.demands is None else settings.demands
    is_list = isinstance(given, list | tuple) and given and not isinstance(given[0], Demand)
    return _stack([read_demands(each, network) for each in (given if is_list else [given])])


def _stack(matrices: Sequence[tuple[Sequence[Demand], tuple[str, ...]]]) -> Series:
    """From the demands and the notes of each matrix."""
    pairs = sorted({(each.source, each.destination) for demands, _ in matrices for each in demands})
    columns, rates_bps = {pair: at for at, pair in enumerate(pairs)}, np.zeros((len(matrices), len(pairs)))
    for row, (demands, _) in zip(rates_bps, matrices, strict=True):
        for each in demands:
            row[columns[each.source, each.destination]] += each.rate_bps
    notes = dict.fromkeys(note for _, own in matrices for note in own)
    return Series(tuple(pairs), rates_bps, tuple(range(len(matrices) + 1)), notes=tuple(notes))


def _choose_part(count: int, part: tuple[float, float]) -> range:
    """Parts that meet, such as (0, 0.7) and (0.7, 1), share no matrix and leave none out."""
    if not (rows := range(*(round(count * end) for end in part))):
        raise InputError(
            f"make_env: part: {part} holds no matrix of {count}; widen it, or give more matrices"
        )
    return rows
