"""What a user is told about kinds, causes and claims that a run did not attempt."""

import shlex
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
QUICK = {"id": "quick", "query": "SELECT 1000 * avg(delay_s) FROM totals", "range": [0, 5]}
HOPS = {"id": "hops", "query": "SELECT avg(hops) FROM totals", "paper": 2, "tolerance": 0}
FAST_LINKS = {"set": {"topology.defaults.rate": "1Gbps"}}


def verdicts(summary):
    return {claim["id"]: claim["verdict"] for claim in summary["claims"]}


def test_kinds_are_counted_apart(write, simulate):
    claims = [QUICK, HOPS | {"kind": "calibration"}, HOPS | {"id": "ours", "kind": "extension"}]
    lines = simulate(write(claims=claims)).out.splitlines()
    assert [line for line in lines if line.startswith("Claims")] == [
        "Claims (result): 1 differs",
        "Claims (calibration): 1 reproduced",
        "Claims (extension): 1 reproduced",
    ]
    page = Path("out/report.html").read_text()
    assert "2 reproduced" not in page and "<h3>Calibration (configured or fitted)</h3>" in page


def test_a_file_without_kinds_has_one_count(write, simulate):
    assert "Claims: 1 reproduced, 1 differs" in simulate(write(claims=[QUICK, HOPS])).out.splitlines()


def test_a_cause_without_a_trial_is_a_guess(write, simulate):
    assert "(1) A guess: Slow links." in simulate(write(claims=[QUICK | {"cause": "Slow links."}])).out


def test_the_command_of_a_trial_runs_and_moves_the_claim(write, simulate, command, summary):
    printed = simulate(write(claims=[QUICK | {"cause": {"text": "Slow links.", "trial": FAST_LINKS}}])).out
    evidence = summary()["claims"][0]["evidence"]
    assert f"(1) Slow links. Try: {evidence}" in printed
    assert command(*shlex.split(evidence)[1:], "--out", "trial").status == 0
    assert verdicts(summary("trial")) == {"quick": "reproduced"}


@pytest.mark.parametrize(
    ("flags", "needs"), [(["--set", "part=a"], {}), ([], {"profile": "paper"})], ids=["set", "profile"]
)
def test_claims_not_attempted_take_one_line_whose_command_answers_them(
    write, simulate, command, summary, flags, needs
):
    of_b = [
        HOPS | {"id": name, "query": f"{HOPS['query']} WHERE part = 'b'", "needs": needs} for name in "xy"
    ]
    profiles = {"quick": {"parts": {"b": None}}, "paper": {}} if needs else None
    file = write(parts={"a": {}, "b": {}}, profiles=profiles, claims=[HOPS, *of_b])
    printed = simulate(file, *flags).out
    [line] = (line for line in printed.splitlines() if line.startswith("Not attempted: x, y. Run: routebed "))
    assert "inconclusive" not in printed
    assert command(*shlex.split(line.partition("routebed ")[2]), "--out", "whole").status == 0
    assert set(verdicts(summary("whole")).values()) == {"reproduced"}


def test_a_part_of_the_other_engine_points_to_that_engine(write, simulate):
    claim = HOPS | {"query": f"{HOPS['query']} WHERE part = 'b'"}
    printed = simulate(write(parts={"a": {}, "b": {"engine": "mininet"}}, claims=[claim])).out
    assert "Not attempted: hops. Run: routebed run line.yaml" in printed.splitlines()


def test_a_query_that_finds_nothing_in_a_whole_run_stays_inconclusive(write, simulate):
    printed = simulate(write(claims=[HOPS | {"query": f"{HOPS['query']} WHERE hops = 9"}])).out
    assert "Claims: 1 inconclusive" in printed and "Not attempted" not in printed


def test_the_recovery_of_nrei_does_not_depend_on_the_bin(simulate, summary):
    def recovery(bin):
        simulate("2", "--set", "part=timeline", "--set", "load=3", "--set", f"bin={bin}", out=bin)
        return next(claim["measured"] for claim in summary(bin)["claims"] if claim["id"] == "recovery")

    seconds = recovery("5s")
    assert seconds == recovery("0.5s")
    assert seconds % 10 == 0  # shares change only that often
