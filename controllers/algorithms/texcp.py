"""The load balancer of TeXCP (Kandula, Katabi, Davie and Charny: *Walking the Tightrope: Responsive Yet
Stable Traffic Engineering*).

Each ingress moves traffic among a few fixed paths, away from those whose busiest link is above their mean.
docs/algorithms/baselines.md says how this differs from the paper.
"""

from pydantic import Field

from routebed.controllers.algorithms.support.bulletins import BulletinParameters, Bulletins
from routebed.controllers.algorithms.support.quality import LOSSY, NEARLY_FULL


class TexcpParameters(BulletinParameters):
    paths: int = Field(20, ge=1, le=100)
    """The shortest paths to each destination that it may use."""
    gain: float = Field(2, gt=0, le=10)
    """Multiplies each step. It stands in for the feedback with which the paper's links limit the steps."""
    epsilon: float = Field(0.003, gt=0, le=1)
    """The share that the least used path gains in each round, so that an unused one can be taken up."""


class Texcp(Bulletins):
    """Distributed balancing of the paths' highest utilisations."""

    parameters = TexcpParameters
    params: TexcpParameters
    rounds_to_settle = 60

    def repair(self) -> None:
        for destination, split in self.splits.items():
            paths = self.router.shortest(self.node, destination, self.params.paths, self.down)
            shares = {path: split.get(path, 0.0) for path in paths}
            if paths and not any(shares.values()):
                shares[paths[0]] = 1.0
            self.splits[destination] = {path: share / sum(shares.values()) for path, share in shares.items()}

    def balance(self) -> dict[int, float]:
        links = zip(self.uses(), self.loss, strict=True)
        use = [max(own, NEARLY_FULL) if loss >= LOSSY else own for own, loss in links].__getitem__
        for destination, split in self.splits.items():
            if len(split) < 2 or not self.rates.demands[destination].bps:
                continue
            uses = {path: max(map(use, path)) for path in split}
            mean = sum(share * uses[path] for path, share in split.items())
            shares = {
                path: max(0, x + self.params.gain * x * (mean - uses[path])) for path, x in split.items()
            }
            shares[min(split, key=uses.__getitem__)] += self.params.epsilon  # a tie goes to the shortest
            self.splits[destination] = {path: share / sum(shares.values()) for path, share in shares.items()}
        return {}
