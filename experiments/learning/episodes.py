"""Draws an episode by seed: its matrices, its load, and the failure that it meets."""

import os
from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np

from routebed.basics.errors import InputError
from routebed.controllers.algorithms.support.igp import Array
from routebed.experiments.compare.risk_groups import Failure
from routebed.experiments.compare.study import list_failures
from routebed.experiments.compare.workload import SIZE_BYTES
from routebed.experiments.learning.settings import EnvSettings
from routebed.experiments.learning.stepping import Episode
from routebed.experiments.learning.traffic import Traffic
from routebed.testbed.control import Control
from routebed.testbed.scenario import Flow, Scenario, StepArray
from routebed.topologies.model import Topology
from routebed.topologies.names import links_called


class Draw(NamedTuple):
    """The matrices `rows` begin at the steps `starts`, with their rates times `gain`."""

    episode: Episode
    rows: list[int]
    starts: list[int]
    gain: float
    failure: str

    def row_at(self, step: int) -> int:
        return self.rows[bisect_right(self.starts, step) - 1]

    def down_at(self, step: int) -> frozenset[int]:
        return self.episode.failing if step >= self.episode.failure_step else frozenset()


class Episodes:
    def __init__(self, traffic: Traffic, settings: EnvSettings, control: Control) -> None:
        self._traffic, self._settings, self._control = traffic, settings, control
        self._failures, self.notes = _read_failures(traffic.network, settings.failures)
        self.steps = settings.steps
        if settings.series:
            edges = traffic.matrices.edges[traffic.rows.start : traffic.rows.stop + 1]
            self._edges = np.ceil(settings.hold * (np.array(edges) - edges[0]) - 1e-9).astype(int)
            """The step at which each matrix of the part begins, and the last one ends."""
            self.steps = min(self.steps, int(self._edges[-1]) - 1)
            if not self.steps:
                raise InputError(
                    f"{settings.series}: there is only one matrix to play, and an episode needs two steps;"
                    " widen `part`, or raise `hold`"
                )

    def draw(self, random: np.random.Generator) -> Draw:
        settings, failure = self._settings, Failure("", frozenset())
        rows, starts = self._draw_matrices(random)
        gain = random.uniform(*settings.load) / settings.load[1] if settings.load else 1.0
        if self._failures and random.random() < settings.failure_chance:
            odds = np.array([each.odds for each in self._failures])
            failure = self._failures[random.choice(len(odds), p=odds / odds.sum())]
        duration_s = (self.steps + 1) * settings.step
        scenario = Scenario(
            topology=self._traffic.network,
            control=self._control,
            flows=self._flows(rows, starts, gain),
            duration_s=duration_s,
            bin_s=duration_s,
            seed=int(random.integers(2**31)),
            time_scale=settings.time_scale,
            links=settings.links,
            switches=settings.switches,
        )
        failure_step = int(random.integers(1, self.steps + 1))
        episode = Episode(scenario, settings.step, self.steps, failure.links, failure_step)
        return Draw(episode, rows.tolist(), starts.tolist(), gain, failure.name)

    def _draw_matrices(self, random: np.random.Generator) -> tuple[Array, Array]:
        part = self._traffic.rows
        if not self._settings.series:
            return random.integers(part.start, part.stop, 1), np.zeros(1, int)
        edges = self._edges - random.integers(self._edges[-1] - self.steps)
        starts = np.maximum(edges, 0)
        played = np.flatnonzero((starts[:-1] < starts[1:]) & (starts[:-1] <= self.steps))
        return part.start + played, starts[played]

    def _flows(self, rows: Array, starts: Array, gain: float) -> tuple[Flow, ...]:
        matrices = self._traffic.matrices
        rates_bps = gain * self._traffic.factor * matrices.rates_bps[rows].T
        steps = np.stack(np.broadcast_arrays(starts * self._settings.step, rates_bps), axis=2)
        return tuple(
            Flow(*pair, mean_bps, SIZE_BYTES, steps=StepArray(own) if len(rows) > 1 else ())
            for pair, mean_bps, own in zip(
                matrices.pairs, rates_bps.mean(axis=1).tolist(), steps, strict=True
            )
        )


def _read_failures(network: Topology, wanted: Any) -> tuple[list[Failure], tuple[str, ...]]:
    """Those that can happen, and what was assumed while reading them."""
    if isinstance(wanted, list | tuple):
        place = "make_env: failures"
        return [
            Failure(str(n), frozenset(links_called(network.flattened, str(n), place))) for n in wanted
        ], ()
    if wanted is None:
        return [], ()
    is_file = isinstance(wanted, str | os.PathLike) and os.path.isfile(wanted)  # noqa: PTH113
    if not (is_file or wanted in ("each-link", "each-node")):
        raise InputError(
            f"make_env: failures: there is no file {wanted!r:.60}; give a file of groups, each-link,"
            " each-node or a list of links"
        )
    (_, *failures), notes = list_failures(network, os.fspath(wanted), has_fibres=False)
    return [each for each in failures if each.probability], notes
