"""The time that `routebed compare` spends on its optimum, with every node sending to every other."""

import os
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figure import Figure
from routebed.basics.errors import InputError
from routebed.experiments.compare.workload import SIZE_BYTES, steady_demands
from routebed.experiments.optimum.goals import find_optimum
from routebed.topologies.load import load_topology

COGENTCO_VARIABLE = "ROUTEBED_COGENTCO"


def speed() -> Iterator[Figure]:
    yield _measure("100 nodes", "waxman:100,200", 10)
    if not Path(file := os.environ.get(COGENTCO_VARIABLE, "")).is_file():
        raise InputError(
            f"Cogentco is missing; set {COGENTCO_VARIABLE} to the Internet Topology Zoo's Cogentco.graphml"
        )
    yield _measure("Cogentco", file, 60)


def _measure(name: str, topology: str, limit_s: float) -> Figure:
    """The processor time of the two searches that a comparison makes: for the load, and for the optimum."""
    network, began_s = load_topology(topology), time.process_time()
    network = steady_demands(network, None, (), SIZE_BYTES)
    best = find_optimum(network, SIZE_BYTES)
    spent_s = time.process_time() - began_s
    is_bound = best.utilisation_gap or any("is a bound" in note for note in network.notes)
    measure = f"The optimum, {name}, all pairs ({'a bound' if is_bound else 'exact'})"
    return Figure(measure, "s", spent_s, "the limit", limit_s, at_most=1)
