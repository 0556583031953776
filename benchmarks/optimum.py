"""The time that `routebed compare` spends on its optimum, with every node sending to every other."""

import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from benchmarks.figure import Figure
from routebed.basics.errors import InputError
from routebed.experiments.compare import case, plan, workload
from routebed.experiments.compare.request import Comparison

COGENTCO_VARIABLE = "ROUTEBED_COGENTCO"


def speed() -> Iterator[Figure]:
    yield _measure("100 nodes", "waxman:100,200", 10)
    if not Path(file := os.environ.get(COGENTCO_VARIABLE, "")).is_file():
        raise InputError(
            f"Cogentco is missing; set {COGENTCO_VARIABLE} to the Internet Topology Zoo's Cogentco.graphml"
        )
    yield _measure("Cogentco", file, 60)


def _measure(name: str, topology: str, limit_s: float) -> Figure:
    """Plan a real comparison, and add up the processor time of its calls for the load and the optimum."""
    spent_s = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            began_s = time.process_time()
            result = function(*arguments, **keywords)
            spent_s.append(time.process_time() - began_s)
            return result

        return call

    with (
        mock.patch.object(workload, "least_load", timed(workload.least_load)),
        mock.patch.object(case, "optimum", timed(case.optimum)),
    ):
        notes = plan.plan_comparison(Comparison([topology], ["static"], 0), "sim").notes
    kind = "a bound" if any("is a bound" in note for note in notes) else "exact"
    return Figure(
        f"The optimum, {name}, all pairs ({kind})", "s", sum(spent_s), "the limit", limit_s, at_most=1
    )
