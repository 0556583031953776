"""Every `result` of the papers can fail: with the method's baseline in its place, it is not reproduced."""

import json
from contextlib import closing
from typing import NamedTuple

import pytest

from routebed.experiments.analysis.claims import judge
from routebed.experiments.running import recorder
from routebed.experiments.running.plan import Plan
from routebed.experiments.spec.catalogue import built_in
from routebed.experiments.spec.experiment import Experiment
from routebed.experiments.store.results import Results, point_file
from routebed.testbed.engines import run


class Swap(NamedTuple):
    """The points of `method` take the measurements of `stand_in`, all but the tables that they `keep`."""

    method: str
    stand_in: str
    keep: tuple[str, ...] = ()


# For each experiment: the settings, which leave out what no result reads, and the swaps to try.
ABLATIONS = {
    "1": ({"part": "load", "method": ["static", "nrei"]}, [Swap("nrei", "static")]),
    # This one has no baseline of its own, so the whole run uses a fixed path.
    "2": ({"part": "timeline", "algorithm": "static", "repeats": 5}, [None]),
    "3": ({"part": ["uniform", "biased"]}, [Swap("alf", "sqb"), Swap("alf", "pu"), Swap("sqb", "alf")]),
    # The states pick the cases that count. Without a second stage there are none, and no gain to judge.
    "4": (
        {"part": ["case", "survey", "sample"]},
        [Swap("sbr", "sbr-lp"), Swap("sbr", "sbr-lp", keep=("states",))],
    ),
    "5": ({"part": "load", "method": ["rip", "spf", "lbr"]}, [Swap("lbr", "rip")]),
    "7": ({"part": "load", "method": ["backward", "hybrid"]}, [Swap("hybrid", "backward")]),
}


def results_of(experiment):
    return [claim for claim in experiment.outputs.claims if claim.kind == "result"]


def identity(point, **changes):
    swept = {name: point["variables"][name] for name in point["swept"]}
    return repr((point["part"], point["repeat"], swept | changes))


class Runs:
    """Simulates each point of a plan once, and only if it is asked for."""

    def __init__(self, plan, folder):
        self.plan, self.folder = plan, folder
        self.numbers = {identity(point): point["point"] for point in plan.points}

    def lines(self, point, **changes):
        number = self.numbers[identity(point, **changes)]
        if not point_file(self.folder, number).exists():
            outcome = run(self.plan.setup(number), "sim", self.folder)
            attempts = [recorder.describe_attempt(outcome, 1)]
            recorder.save_point(self.folder, number, outcome, self.plan.facts[number].compress, attempts)
        return point_file(self.folder, number).read_text().splitlines()

    def swapped(self, point, swap):
        if not swap or point["variables"]["method"] != swap.method:
            return self.lines(point)

        def is_kept(line):
            return json.loads(line).get("table") in swap.keep

        own = filter(is_kept, self.lines(point)) if swap.keep else ()
        return [*(line for line in self.lines(point, method=swap.stand_in) if not is_kept(line)), *own]


def judge_swapped(runs, swap, folder):
    recorder.begin(folder, runs.plan)
    (folder / "points").mkdir()
    for point in runs.plan.points:
        point_file(folder, point["point"]).write_text("\n".join(runs.swapped(point, swap)))
    with closing(Results(folder).viewed) as data:
        return [each for claim in results_of(runs.plan.experiment) for _, each in judge(claim, data, {})]


def test_every_experiment_with_a_result_is_tried():
    assert {number for number in built_in() if results_of(Experiment(number))} == set(ABLATIONS)


@pytest.mark.timeout(400)
@pytest.mark.parametrize("number", ABLATIONS)
def test_no_result_survives_without_its_method(number, tmp_path):
    settings, swaps = ABLATIONS[number]
    runs = Runs(Plan(Experiment(number, settings=settings.items()), "sim"), tmp_path)
    judged = [each for n, swap in enumerate(swaps) for each in judge_swapped(runs, swap, tmp_path / str(n))]
    # Having no data is not failing.
    failed = {each.id for each in judged if each.measured is not None and each.verdict != "reproduced"}
    assert judged and {each.id for each in judged} == failed
