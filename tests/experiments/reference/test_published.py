"""What results/ and the README publish follows from the reference runs and today's experiments."""

import re
from pathlib import Path

import pytest

from routebed.experiments.analysis.follow_ups import trial_command
from routebed.experiments.reference import keeping, noise
from routebed.experiments.reference.__main__ import main
from routebed.experiments.reference.trials import trials_of
from routebed.experiments.spec.catalogue import built_in
from routebed.experiments.spec.experiment import Experiment

ROOT = Path(__file__).parents[3]
RESULTS = ROOT / "results"
RUNS = {(run["name"], run["engine"], run["profile"]): run for run in keeping.read_summaries(RESULTS)}
NUMBERS = [number for number in built_in() if number.isdigit()]


def runs_of(number):
    return [run for (name, *_), run in RUNS.items() if name == f"experiment-{number}"]


def test_the_pages_are_those_of_the_reference_results():
    pages = {path.name: path.read_text() for path in RESULTS.glob("*.md")}
    assert pages == keeping.pages(RESULTS), "run: python -m routebed.experiments.reference"
    shown = {RESULTS / link for link in re.findall(r"\]\((reference/.*?)\)", "".join(pages.values()))}
    assert shown == set(RESULTS.glob("reference/*/*/*.png"))
    assert 0 < sum(path.stat().st_size for path in RESULTS.glob("reference/*/*/*")) <= keeping.MAX_BYTES


def test_each_mininet_run_can_be_judged_again_and_names_its_back_ends(capsys):
    assert main(["--check", "--into", str(RESULTS)]) == 0
    assert capsys.readouterr().out.count("as published") == len(NUMBERS)
    for (_, engine, _), run in RUNS.items():
        assert engine == "sim" or (
            len({*run["run"]["back_ends"]} - {"linux datapath"}) == 2 and run["run"]["lags"]
        )


@pytest.mark.parametrize("number", NUMBERS)
def test_every_difference_has_a_cause_and_every_cause_a_difference(number):
    differing = [claim for run in runs_of(number) for claim in run["claims"] if claim["verdict"] == "differs"]
    assert all(claim["note"] for claim in differing)
    written = {
        (claim.id, cause.text, cause.trial and trial_command(number, cause.trial))
        for claim in Experiment(number).outputs.claims
        for *_, cause in claim.entries()
        if cause.text
    }
    assert written == {(each["id"].partition("/")[0], each["note"], each["evidence"]) for each in differing}


@pytest.mark.parametrize("number", NUMBERS)
def test_every_trial_has_moved_each_claim_that_cites_it(number):
    records = keeping.read_trials(RESULTS).get(f"experiment-{number}", [])
    written = trials_of(number, Experiment(number).outputs.claims)
    assert [record["command"] for record in records] == list(written), f"run it with --trials {number}"
    moved = {
        (record["command"], each["id"]) for record in records for each in record["claims"] if each["moved"]
    }
    cited = {
        (each["evidence"], each["id"])
        for run in runs_of(number)
        for each in run["claims"]
        if each["evidence"]
    }
    assert cited <= moved


def test_no_reference_claim_merely_lacks_data():
    assert not [claim["id"] for run in RUNS.values() for claim in run["claims"] if lacks_data(claim)]


def lacks_data(claim):
    return claim["measured"] is None and not claim["answered_by"]


def test_the_readme_gives_each_papers_main_result_as_measured():
    rows = re.findall(
        r"^\|.*<!-- (\d) ([\w/-]+) -->.*\|(.*)\|(.*)\|$", (ROOT / "README.md").read_text(), re.M
    )
    assert len({RUNS[f"experiment-{number}", "sim", "paper"]["paper"] for number, *_ in rows}) == 5
    for number, name, *cells in rows:
        for cell, run in zip(cells, (("mininet", "quick"), ("sim", "paper")), strict=True):
            [claim] = (each for each in RUNS[(f"experiment-{number}", *run)]["claims"] if each["id"] == name)
            assert claim["kind"] == "result"
            if claim["answered_by"]:
                assert "not attempted" in cell
            else:
                value = re.search(r"-?\d+\.?(\d*)", cell)
                assert float(value[0]) == round(claim["measured"], len(value[1])) and claim["verdict"] in cell


def test_each_quick_reference_has_reruns_that_tell_the_noise_of_its_claims():
    for (name, engine, profile), run in RUNS.items():
        if profile == "quick":
            reruns = noise.read_reruns(RESULTS / "reference" / name / f"{engine}-quick").values()
            answered = {claim["id"] for claim in run["claims"] if claim["measured"] is not None}
            assert len(reruns) >= 2 and answered <= set().union(*reruns), (name, engine)
