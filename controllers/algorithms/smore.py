"""Semi-oblivious routing, after Kumar and others' *Semi-Oblivious Traffic Engineering: The Road Not Taken*.

Each pair has a few paths from Räcke's oblivious routing, which are chosen without the demands and never
change. `mcf`'s linear program adapts the rates on them.
"""

from functools import cached_property

from pydantic import Field

from routebed.basics.units import Fraction
from routebed.controllers.algorithms.mcf import Mcf, McfParameters
from routebed.controllers.algorithms.support.oblivious import ObliviousRouting, oblivious_routing
from routebed.controllers.paths import Path


class SmoreParameters(McfParameters):
    paths: int = Field(8, ge=1, le=100)
    """Each pair may use this many of its most likely paths."""
    light: Fraction = 0
    """As for `mcf`. The paper balances at every load."""
    trees: int = Field(64, ge=1, le=10_000)
    """The routing trees that the oblivious routing mixes."""
    growth: float = Field(0.5, gt=0, le=10)
    """How strongly a tree avoids the links that earlier trees have loaded."""


class Smore(Mcf):
    """Räcke's paths, with rates from a central linear program."""

    parameters = SmoreParameters
    params: SmoreParameters

    @cached_property
    def _routing(self) -> ObliviousRouting:
        return oblivious_routing(self.topology, self.params.trees, self.params.growth)

    def candidates(self, source: int, destination: int, count: int) -> list[Path]:
        """A pair that has lost all its paths gets the shortest one that is left."""
        own = self._routing.paths(source, destination)[: self.params.paths]
        return [path for path in own if self.down.isdisjoint(path)] or super().candidates(
            source, destination, 1
        )
