"""Requests for lightpaths that the simulator serves in a second of processor time."""

import tempfile
import time
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path

from benchmarks.figure import Figure
from routebed import load_topology
from routebed.controllers.lightpath.settings import Signalling
from routebed.testbed import play
from routebed.testbed.controls import Gmpls
from routebed.testbed.gmpls.spec import Stream
from routebed.testbed.scenario import Scenario

_NETWORK, _ERLANGS = "waxman:14,22", 240


def speed() -> Iterator[Figure]:
    instant = _requests_per_s("instant", 300_000)
    yield Figure("Requests for lightpaths, `instant`", "a second", instant, "the target", 50_000, at_least=1)
    yield Figure(
        "The same, with `hybrid` signalling",
        "a second",
        _requests_per_s("hybrid", 3000),
        "`instant`",
        instant,
    )


def _requests_per_s(method: str, count: int) -> float:
    topology = load_topology(_NETWORK)
    pairs = list(permutations(range(len(topology.nodes)), 2))
    signalling = Signalling(
        method=method, wavelengths=40, paths=5, two_way=True, assignment="first-fit", retries=0
    )
    control = Gmpls(
        signalling=signalling, streams=tuple(Stream(*pair, _ERLANGS / len(pairs)) for pair in pairs)
    )
    scenario = Scenario(topology=topology, control=control, duration_s=count / _ERLANGS)
    with tempfile.TemporaryDirectory() as folder:
        began_s = time.process_time()
        served = len(play.run(scenario, "sim", Path(folder)).tables["requests"])
        return served / (time.process_time() - began_s)
