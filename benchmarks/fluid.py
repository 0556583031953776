"""The flow engine: a failure study beside the simulator's, and one run beside one of ten times the size."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.figure import Figure
from routebed.basics.errors import RunError
from routebed.testbed import play
from routebed.testbed.controls import Routing
from routebed.testbed.scenario import Flow, Scenario, SetLink
from routebed.topologies.load import load_topology

GEANT_VARIABLE = "ROUTEBED_GEANT"
METHODS = "ospf-ecmp,weights,segments,smore,toll"
SMALL, LARGE = 20, 200


def study() -> Iterator[Figure]:
    """Without GEANT's file, a random network of its size stands in, and the figures say so."""
    network = os.environ.get(GEANT_VARIABLE) or "waxman:22,36,rate=10Gbps"
    name = "GEANT" if os.environ.get(GEANT_VARIABLE) else "a random network of GEANT's size"
    measure = f"Every link failure of {name} under five methods, on the flow engine"
    flow_s = _compare_s(network, "flow")
    yield Figure(measure, "s", flow_s, "the limit", 30, at_most=1)
    yield Figure("The same", "s", flow_s, "the simulator", _compare_s(network, "sim"), at_most=1 / 20)


def _compare_s(network: str, engine: str) -> float:
    with TemporaryDirectory() as folder:
        words = f"--algorithms {METHODS} --fail each-link --load 0.6 --engine {engine} --out".split()
        began_s = time.monotonic()
        command = [sys.executable, "-m", "routebed.cli", "compare", network, *words, f"{folder}/out"]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            raise RunError(done.stderr.strip())
        return time.monotonic() - began_s


def growth() -> Iterator[Figure]:
    _run(5)  # so that no import is timed
    (small_s, small_hops), (large_s, large_hops) = min(_run(SMALL) for _ in range(3)), _run(LARGE)
    work = large_hops / small_hops
    measure = f"Flow engine's time, {LARGE} nodes, whose demands cross {work:.0f} times as many links"
    yield Figure(measure, "s", large_s, f"{SMALL} nodes", small_s, at_most=work)


def _run(nodes: int) -> tuple[float, float]:
    """The processor time of `ospf-ecmp` through one failure, and the sum of the demands' path lengths."""
    scenario = Scenario(
        topology=load_topology(f"waxman:{nodes},{2 * nodes},seed=1,rate=100Gbps"),
        control=Routing("ospf-ecmp"),
        flows=tuple(Flow(*pair, 1e6) for pair in permutations(range(nodes), 2)),
        events=(SetLink(5, 0, False),),
        duration_s=20,
    )
    began_s = time.process_time()
    flows = play.run(scenario, "flow", Path()).tables["flows"]
    return time.process_time() - began_s, sum(float(row["hops"] or 0) for row in flows)
