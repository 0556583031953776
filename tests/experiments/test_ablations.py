"""Every `result` of the papers depends on its method: a baseline in its place moves the value, and fails."""

import json
from contextlib import closing
from typing import NamedTuple

import pytest
from pytest import approx

from routebed.experiments.analysis.claims import judge
from routebed.experiments.reference.noise import values_of
from routebed.experiments.running import recorder
from routebed.experiments.running.plan import Plan
from routebed.experiments.spec.catalogue import built_in
from routebed.experiments.spec.experiment import Experiment
from routebed.experiments.store.results import Results, point_file
from routebed.testbed.play import run

pytestmark = pytest.mark.slow


class Swap(NamedTuple):
    """The points of `method` take the measurements of `stand_in`, all but the tables that they `keep`."""

    method: str
    stand_in: str
    keep: tuple[str, ...] = ()


# For each experiment: the settings, and the swaps to try. The settings leave out what no result reads. Where
# a method ties with its baseline in the experiment itself, they also give it a case in which it does not.
ABLATIONS = {
    "1": ({"part": "load", "algorithm": "$method"}, [Swap("nrei", "static")]),
    "2": ({"part": ["timeline", "heavy"], "repeats": 5}, [Swap("nrei", "static")]),
    "3": (
        {"part": ["uniform", "biased"], "compress": 1}
        | {"parameters": {"sqb": {"bias": 0.75}, "pu": {"bias": 1, "interval": "0.5s"}}},
        [Swap("alf", "sqb"), Swap("alf", "pu"), Swap("sqb", "alf")],
    ),
    # The states pick the cases that count. Without a second stage there are none, and no gain to judge.
    "4": (
        {"part": ["case", "survey"], "parts.survey.sweep.graph": [1, 3], "parts.survey.repeats": 2},
        [Swap("sbr", "sbr-lp"), Swap("sbr", "sbr-lp", keep=("states",))],
    ),
    "5": ({"part": ["load", "load-spf", "load-rip"]}, [Swap("lbr", "rip")]),
    "7": (
        {"part": "load", "method": ["backward", "hybrid"], "rate": [1.2, 2.4], "seconds": 60}
        | {"rtt_ms": 400, "lightpaths.requests.holding": "400ms"},
        [Swap("hybrid", "backward")],
    ),
}


def results_of(experiment):
    """Without their intervals, so that a noisy value does not pass for one that fails."""
    claims = experiment.outputs.claims
    return [claim.model_copy(update={"samples": ""}) for claim in claims if claim.kind == "result"]


class Runs:
    """Simulates the points of a plan when they are asked for, and each set-up only once."""

    def __init__(self, plan, folder):
        self.plan, self.folder, self.done = plan, folder, {}

    def lines(self, point, method=None):
        """What the point measures, with its own method or with `method` in its place."""
        number = point["point"]
        facts = self.plan.facts[number]
        if method:
            self.plan.facts[number] = facts._replace(variables=facts.variables | {"method": method})
        setup = self.plan.scenario(number)
        self.plan.facts[number] = facts
        if (key := repr(setup)) not in self.done:
            outcome = run(setup, "sim", self.folder)
            attempts = [recorder.describe_attempt(outcome, 1)]
            recorder.save_point(self.folder, number, outcome, facts.compress, attempts)
            self.done[key] = point_file(self.folder, number).read_text().splitlines()
        return self.done[key]

    def swapped(self, point, swap):
        if point["variables"]["method"] != swap.method:
            return self.lines(point)

        def is_kept(line):
            return json.loads(line).get("table") in swap.keep

        own = filter(is_kept, self.lines(point)) if swap.keep else ()
        return [*(line for line in self.lines(point, swap.stand_in) if not is_kept(line)), *own]


def judge_swapped(runs, swap, folder):
    recorder.begin(folder, runs.plan)
    (folder / "points").mkdir()
    for point in runs.plan.points:
        point_file(folder, point["point"]).write_text("\n".join(runs.swapped(point, swap)))
    with closing(Results(folder).viewed) as data:
        return [each for claim in results_of(runs.plan.experiment) for _, each in judge(claim, data, {})]


def sunk(real, swapped):
    """The claims that fail after a swap, and whose value it has moved. Having no data is neither."""
    before = values_of({each.id: each.measured for each in real})
    after = values_of({each.id: each.measured for each in swapped if each.verdict != "reproduced"})
    return {key[0] for key in before.keys() & after.keys() if after[key] != approx(before[key], rel=0.001)}


def test_every_experiment_with_a_result_is_tried():
    assert {number for number in built_in() if results_of(Experiment(number))} == set(ABLATIONS)


@pytest.mark.timeout(400)
@pytest.mark.parametrize("number", ABLATIONS)
def test_a_swap_moves_every_result_and_fails_it(number, tmp_path):
    settings, swaps = ABLATIONS[number]
    runs = Runs(Plan(Experiment(number, settings=settings.items()), "sim"), tmp_path)
    real = judge_swapped(runs, Swap("none", "none"), tmp_path / "real")
    outcomes = [sunk(real, judge_swapped(runs, swap, tmp_path / str(n))) for n, swap in enumerate(swaps)]
    assert real and set().union(*outcomes) == {each.id for each in real}
    idle = Swap(swaps[0].method, swaps[0].method)
    assert not sunk(real, judge_swapped(runs, idle, tmp_path / "idle"))
