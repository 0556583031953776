"""`--against` fails a run whose claims have moved by more than their noise."""

import json
import math
from pathlib import Path
from statistics import stdev

import pytest

from routebed import Results
from routebed.experiments.reference import noise
from routebed.experiments.reference.__main__ import main

pytestmark = pytest.mark.slow

DELAY = {"id": "delay", "query": "SELECT avg(1000 * delay_s) FROM totals", "range": [0, 1], "unit": "ms"}
SLOWER = "--set", "topology.defaults.delay=100ms"
NARROWED = "--set", "part=load", "--set", "method=[static,nrei]"


def test_another_seed_passes_and_a_real_change_fails(write, simulate, command, summary):
    file = write(claims=[DELAY], repeats=5)
    simulate(file, out="before")
    same = simulate(file, "--seed", 2, "--against", "before")
    assert same.status == 0 and "Against before: 0 of 1 value moved" in same.out
    # The verdict plays no part, and the values are not simply equal.
    (now,), (then,) = summary()["claims"], summary("before")["claims"]
    assert now["verdict"] == "differs" and now["measured"] != pytest.approx(then["measured"], rel=0.02)
    changed = simulate(file, *SLOWER, "--against", "before", out="slower")
    assert changed.status == 1 and "--against fails this run (1 value moved)" in changed.err
    assert f"{then['measured']:.4g} ms" in changed.out
    assert [command("report", name, "--against", "before").status for name in ("out", "slower")] == [0, 1]


def test_the_noise_of_a_mean_is_its_standard_error(write, simulate):
    simulate(write(claims=[DELAY], repeats=4))
    results = Results("out")
    delays = [row["ms"] for row in results.query("SELECT 1000 * delay_s AS ms FROM totals")]
    assert noise.spread_of_repeats(results) == {("delay", ""): (pytest.approx(stdev(delays) / 2), 3, False)}


def test_one_repeat_has_an_assumed_noise_unless_the_claim_states_one(write, simulate):
    simulate(write(claims=[DELAY]), out="before")
    ended = simulate("line.yaml", *SLOWER, "--against", "before")
    assert ended.status == 1 and "delay: the noise is assumed to be 10%" in ended.err
    for out, stated, status in ("wide", 250, 0), ("narrow", "50%", 1):
        ended = simulate(write(claims=[DELAY | {"noise": stated}]), *SLOWER, "--against", "before", out=out)
        assert ended.status == status and "assumed" not in ended.err
    assert "write the noise like 15%" in simulate(write(claims=[DELAY | {"noise": -1}]), out="bad").err


def test_a_pass_says_what_it_could_not_see(write, simulate):
    simulate(write(claims=[DELAY | {"noise": 250}]), out="before")
    ended = simulate("line.yaml", *SLOWER, "--against", "before")
    assert ended.status == 0
    assert "delay: their noise is larger" in ended.err and "delay: changed within their noise" in ended.err
    assert "changed within" not in simulate("line.yaml", "--against", "before", out="same").err


@pytest.mark.parametrize("instead", ["NULL", "9e999"])
def test_a_value_that_goes_missing_or_is_never_reached_has_moved(write, simulate, instead):
    simulate(write(claims=[DELAY]), out="before")
    assert simulate(write(claims=[DELAY | {"query": f"SELECT {instead}"}]), "--against", "before").status == 1


def test_reruns_tell_which_values_come_and_go():
    runs = [
        {"steady": 1, "rare": 1, "late": 5},
        {"steady": 3, "rare": 1, "late": "never"},
        {"steady": 2, "late": 5},
    ]
    spreads = noise.spread_of_runs([noise.values_of(run) for run in runs])
    assert list(spreads.values()) == [(1, 2, False), (0, 1, True), (math.inf, 2, False)]


def test_each_mean_of_a_ranking_is_a_value():
    found = noise.values_of({"order": "plain spf -1.5e-05 < pu 2 = 3 2", "time": "never", "none": None})
    means = {("order", "plain spf"): -1.5e-5, ("order", "pu"): 2, ("order", "3"): 2}
    assert found == {**means, ("time", ""): math.inf}


def test_a_comparison_of_nothing_does_not_pass(write, simulate):
    claim = DELAY | {"query": DELAY["query"] + " WHERE n = 2"}
    simulate(write(claims=[claim], sweep={"n": [1, 2]}), out="before")
    ended = simulate("line.yaml", "--set", "n=1", "--against", "before")
    assert ended.status == 1 and "no claim could be compared" in ended.err


@pytest.mark.parametrize(
    ("against", "cause"),
    [
        ("nowhere", "no summary.json"),
        ("reference", "only the built-in"),
        ("other", "none of this experiment's"),
    ],
)
def test_a_wrong_baseline_is_refused_before_the_run(write, simulate, against, cause):
    simulate(write(claims=[DELAY | {"id": "other"}]), out="other")
    ended = simulate(write(claims=[DELAY]), "--against", against)
    assert ended.status == 2 and cause in ended.err
    assert not Path("out").exists()


def test_the_reference_holds_for_a_new_seed_and_not_for_a_lambda_of_0(simulate):
    ended = simulate("1", *NARROWED, "--seed", 99, "--against", "reference")
    assert ended.status == 0 and "0 of 4 values moved" in ended.out and "assumed" not in ended.err
    changed = simulate("1", *NARROWED, "--set", "parameters.nrei.lambda=0", "--against", "reference", out="0")
    assert changed.status == 1 and "Moved from the reference" in changed.out


def test_claims_that_a_narrowed_run_lacks_are_named_as_not_compared(simulate):
    ended = simulate("1", *NARROWED, "--set", "load=4", "--against", "reference")
    assert ended.status == 0 and "load-ratio, steady-delay: not compared" in ended.err


def test_only_a_plain_run_with_another_seed_is_kept_as_a_rerun(write, simulate, summary):
    simulate(write(claims=[DELAY]))
    simulate("line.yaml", "--seed", 2, out="rerun")
    simulate("line.yaml", "--seed", 3, *SLOWER, out="changed")
    assert main(["out"]) == 0
    assert [main(["--reruns", name]) for name in ("out", "changed", "rerun")] == [2, 2, 0]
    kept = json.loads(Path("results/reference/line/sim-quick/reruns.json").read_text())
    assert kept == {"2": {"delay": summary("rerun")["claims"][0]["measured"]}}
