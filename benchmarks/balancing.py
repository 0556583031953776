"""How soon a method comes near the optimum, and whether it stays there. See docs/algorithms/toll.md.

    python -m benchmarks.balancing toll networks/*.graph [--poisson] [--set steepness=20]

Each `X.graph` has its demands in `X.0000.demands`, as REPETITA's do. A simulated run has three phases:
the start, the failure of the link that shortest paths load most, and then a doubling of the largest tenth of
the demands.
"""

import argparse
import statistics
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np

from routebed import Demand, Topology, load_topology
from routebed.controllers.paths import configured_paths
from routebed.experiments.compare import workload
from routebed.experiments.compare.workload import SIZE_BYTES
from routebed.experiments.optimum.goals import least_load
from routebed.testbed import play
from routebed.testbed.controls import Routing
from routebed.testbed.scenario import HEADER_BYTES, Flow, Scenario, SetLink, Step

PHASE_S, SETTLED_S, WINDOW_S = 45, 30, 5
LOAD, NEAR = 0.8, 1.1
PHASES = "start", "failure", "doubling"


class Outcome(NamedTuple):
    """One phase. `swing` is the busiest links' deviation from second to second, over a Poisson stream's."""

    seconds: float
    distance: float
    loss: float
    swing: float


def _link_to_fail(network: Topology) -> int:
    use = Counter[int]()
    for demand in network.demands:
        for port in configured_paths(network).route(demand.source, demand.destination):
            use[port.link] += demand.rate_bps / (port.shape.rate_bps or np.inf)  # type: ignore[assignment]
    return next(link for link, _ in use.most_common() if nx.is_connected(_without(network, link).graph()))


def _without(network: Topology, link: int) -> Topology:
    return replace(network, links=network.links[:link] + network.links[link + 1 :])


def _judge(use: np.ndarray, best: float, frames_at_full: np.ndarray, loss: float) -> Outcome:
    """`use` has a row for each second. The time is that of the first window after which all are near."""
    windows = np.lib.stride_tricks.sliding_window_view(use, WINDOW_S, axis=0).mean(axis=2).max(axis=1)
    far = np.flatnonzero(windows > NEAR * best)
    seconds = 0 if not len(far) else np.inf if far[-1] == len(windows) - 1 else far[-1] + 1
    mean = use[SETTLED_S:].mean(axis=0)
    busy = mean > 0.9 * mean.max()
    swing = use[SETTLED_S:, busy].std(axis=0, ddof=1) / np.sqrt(mean[busy] / frames_at_full[busy])
    return Outcome(float(seconds), mean.max() / best - 1, loss, float(swing.mean()))


def measure(spec: Routing, poisson: bool, file: Path) -> list[Outcome]:
    demands = file.with_suffix(".0000.demands")
    network = workload.steady_demands(load_topology(str(file)), demands, [LOAD], SIZE_BYTES)
    factor = workload.sim_scale(network)
    network = workload.scale_network(network, factor, True)
    link = _link_to_fail(network)
    least_doubled = np.quantile([demand.rate_bps for demand in network.demands], 0.9)
    later = [
        Demand(d.source, d.destination, d.rate_bps * (1 + (d.rate_bps >= least_doubled)))
        for d in network.demands
    ]
    broken = _without(network, link)
    loads = [
        least_load(each, SIZE_BYTES) for each in (network, broken, replace(broken, demands=tuple(later)))
    ]
    part = LOAD / max(loads)
    flows = tuple(
        Flow(
            first.source,
            first.destination,
            part * first.rate_bps,
            pattern="poisson" if poisson else "constant",
            steps=(Step(0, part * first.rate_bps), Step(2 * PHASE_S, part * float(last.rate_bps))),
        )
        for first, last in zip(network.demands, later, strict=True)
    )
    scenario = Scenario(
        topology=network,
        control=spec,
        flows=flows,
        events=(SetLink(PHASE_S, link, False),),
        duration_s=3 * PHASE_S,
        control_scale=min(factor, 1),
        record=frozenset({"link_series"}),
    )
    tables = play.run(scenario, "sim", Path()).tables
    use = np.array([row["utilisation"] for row in tables["link_series"]]).reshape(3, PHASE_S, -1)
    counts = np.array([[row["dropped"], row["sent"]] for row in tables["series"]]).reshape(3, PHASE_S, 2)
    frames = np.array([port.shape.rate_bps for port in network.channels]) / 8 / (SIZE_BYTES + HEADER_BYTES)
    dropped, sent = counts[:, SETTLED_S:].sum(axis=1).T
    return [_judge(use[at], part * loads[at], frames, dropped[at] / sent[at]) for at in range(3)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method")
    parser.add_argument("networks", nargs="+", type=Path)
    parser.add_argument("--poisson", action="store_true")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    asked = parser.parse_args()
    spec = Routing.find(asked.method, dict(pair.split("=") for pair in asked.set))
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(partial(measure, spec, asked.poisson), asked.networks))
    print("phase: median and worst of the seconds to come within 10%, distance (%), loss (%) and swing")
    for at, phase in enumerate(PHASES):
        columns = zip(*(outcomes[at] for outcomes in found), strict=True)
        scaled = (
            [unit * value for value in each] for unit, each in zip((1, 100, 100, 1), columns, strict=True)
        )
        print(f"{phase:9}", *(f"{statistics.median(each):8.3g} {max(each):6.3g} |" for each in scaled))


if __name__ == "__main__":
    main()
