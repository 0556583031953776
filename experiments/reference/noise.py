"""How much the values of a run's claims vary from one run to the next."""

from __future__ import annotations

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import pvariance, stdev
from typing import NamedTuple

from routebed.experiments.analysis.claims import NEVER, judge
from routebed.experiments.store.database import QueryError
from routebed.experiments.store.results import Results

RERUNS = "reruns.json"
"""Beside a reference run: for other seeds, each claim's `measured`."""
_MOST_GROUPS = 10

Measured = float | str | None
Values = dict[tuple[str, str], float]
"""Numbers by claim and label. Only the means in a ranking have a label, and `never` is infinite."""


class Spread(NamedTuple):
    """An estimate of one run's standard deviation, with its degrees of freedom."""

    deviation: float
    freedom: int
    may_vanish: bool = False
    """Whether some runs gave no value at all."""


Spreads = dict[tuple[str, str], Spread]


def values_of(measured: Mapping[str, Measured]) -> Values:
    values: Values = {}
    for claim, value in measured.items():
        if value == NEVER:
            values[claim, ""] = math.inf
        elif isinstance(value, str):
            for label, mean in re.findall(r"(.+?) (-?[\d.]+(?:e[+-]\d+)?)(?: [<=] |$)", value):
                values[claim, label] = float(mean)
        elif value is not None:
            values[claim, ""] = value
    return values


def _samples(runs: Iterable[Values]) -> dict[tuple[str, str], list[float]]:
    samples = defaultdict(list)
    for run in runs:
        for key, value in run.items():
            samples[key].append(value)
    return samples


def _deviation(values: list[float]) -> float:
    """`never` every time is steady, and `never` at times leaves no bound."""
    if math.inf in values:
        return 0 if min(values) == math.inf else math.inf
    return stdev(values)


def spread_of_runs(runs: Sequence[Values]) -> Spreads:
    """From whole runs with different seeds."""
    spreads = {}
    for key, values in _samples(runs).items():
        if len(values) > 1:
            spreads[key] = Spread(_deviation(values), len(values) - 1, may_vanish=len(values) < len(runs))
    return spreads


def read_reruns(folder: Path) -> dict[str, dict[str, Measured]]:
    """The reruns kept beside a reference run, by seed."""
    return dict(json.loads((folder / RERUNS).read_bytes())) if (folder / RERUNS).exists() else {}


def spread_of_repeats(results: Results) -> Spreads:
    """By the jackknife: each claim is worked out again without each repeat in turn."""
    groups = defaultdict(list)
    for point in results.points:
        groups[point["repeat"] % _MOST_GROUPS].append(point["point"])
    if (count := len(groups)) < 2:
        return {}
    data, trials = results.viewed, []
    for hidden in groups.values():
        measured: dict[str, Measured] = {}
        with data.without(hidden):
            for claim in results.outputs.claims:
                with suppress(QueryError):
                    measured |= {each.id: each.measured for _, each in judge(claim, data, {})}
        trials.append(values_of(measured))
    return {
        key: Spread(math.sqrt((count - 1) * pvariance(values)), count - 1)
        for key, values in _samples(trials).items()
        # A value that goes missing rests on a part with a single repeat.
        if len(values) == count and math.inf not in values
    }
