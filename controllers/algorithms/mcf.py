"""Central traffic engineering, as in Hong and others' *Achieving High Utilization with Software-Driven WAN*.

Each period a controller measures the demands, and a linear program splits each among its shortest few paths
so that the busiest link is as idle as can be. Among the splits that achieve this, a second program
finds the one with the shortest paths. It buys no balance with delay while the links are light.
"""

import random
from typing import Any, ClassVar

import numpy as np
from pydantic import Field
from scipy import sparse

from routebed.basics.units import Fraction
from routebed.controllers.algorithms.support.measuring import Measuring, MeasuringParameters
from routebed.controllers.algorithms.support.programs import best_shares, round_shares
from routebed.controllers.algorithms.support.quality import LOSSY
from routebed.controllers.algorithms.support.routes import Metric, RouteParameters, shared_router
from routebed.controllers.api import Actions, At, Count
from routebed.controllers.paths import Path
from routebed.controllers.shares import SHARES
from routebed.topologies.model import Topology

_SAME, _SAME_BPS = 1e-3, 16
"""A measurement within this part and this amount of the last program's calls for no new one."""

Pair = tuple[int, int]


class McfParameters(MeasuringParameters, RouteParameters, Metric):
    paths: int = Field(8, ge=1, le=100)
    """The paths that each pair may use."""
    light: Fraction = 0.5
    """A link is not relieved below this utilisation by longer paths."""


class Mcf(Measuring):
    """A central linear program on the measured demands, each period."""

    parameters: ClassVar[type[McfParameters]] = McfParameters
    params: McfParameters

    def __init__(self, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(topology, params, rng)
        self.router = shared_router(topology)
        self._lengths = self.params.lengths(self.router)
        self._splits: list[dict[int, dict[Path, float]]] = [{} for _ in topology.nodes]
        self._planned_for = self._measurements()

    def candidates(self, source: int, destination: int, count: int) -> list[Path]:
        """About that many paths that are up, the best first."""
        return self.router.shortest(source, destination, count, self.down)

    def balance(self) -> Actions:
        is_same = np.allclose(self._measurements(), self._planned_for, _SAME, _SAME_BPS)
        return () if is_same else self.repair()

    def repair(self) -> Actions:
        self._planned_for = self._measurements()
        pairs = [(a, b) for a, b in np.argwhere(self.demands_bps).tolist()]
        paths = {pair: own for pair in pairs if (own := self.candidates(*pair, self.params.paths))}
        solved = self._solve(paths) if paths else {}
        yield Count("programs", bool(solved))
        for a, splits in enumerate(self._splits):
            for b in (b for b in range(len(self._splits)) if b != a):
                split = solved.get((a, b)) or dict.fromkeys(self.candidates(a, b, 1)[:1], SHARES)
                if split != splits.get(b):
                    splits[b] = split
                    yield At(a, self.params.entry(self.router, b, split))

    def describe(self, node: int) -> str:
        return self.router.describe(self._splits[node])

    def _measurements(self) -> Any:
        """A lossy link shows as a negative capacity, so that one comparison finds any change."""
        return np.append(self.demands_bps, np.where(self.loss < LOSSY, self.capacity_bps, -self.capacity_bps))

    def _solve(self, paths: dict[Pair, list[Path]]) -> dict[Pair, dict[Path, float]]:
        """Each pair's paths, with their shares in whole percent."""
        options = [path for own in paths.values() for path in own]
        owners = np.repeat(range(len(paths)), [len(own) for own in paths.values()])
        rates_bps = np.array([self.demands_bps[pair] for pair in paths])[owners]
        channels, places = np.concatenate(options), np.repeat(range(len(options)), [*map(len, options)])
        uses = rates_bps[places] / self.capacity_bps[channels]
        use = sparse.csc_matrix((uses, (self.media[channels], places)), (len(self.media), len(options)))
        lengths, losses = (
            rates_bps * np.bincount(places, np.asarray(each)[channels])
            for each in (self._lengths, np.where(self.loss < LOSSY, 0, self.loss))
        )
        percents = iter(
            round_shares(use, owners, best_shares(use, owners, lengths, self.params.light, losses))
        )
        return {
            pair: {path: share for path in own if (share := next(percents))} for pair, own in paths.items()
        }
