"""The tables that a Mininet reference keeps, and the trials of causes."""

import json
from pathlib import Path

import pytest

from routebed.experiments.reference.__main__ import main
from routebed.experiments.reference.trials import run_trials

DELAY = {"id": "delay", "query": "SELECT avg(ms) FROM delays", "range": [0, 5]}
VIEWS = {"delays": "SELECT 1000 * delay_s AS ms FROM totals"}


@pytest.fixture
def kept(write, simulate):
    """The reference of a simulated run that passes for Mininet's."""
    counted = {"id": "links", "query": "SELECT count(*) FROM links", "range": [1, 9]}
    simulate(write(claims=[DELAY, counted], views=VIEWS, repeats=2))
    summary = Path("out/summary.json")
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"engine": "mininet"}))
    for number, lag_s in (1, 0.002), (2, 0.001):
        path = Path(f"out/points/{number:04}.jsonl")
        ending, *tables = path.read_text().splitlines()
        facts = {"links": "wire", "datapath": "userspace", "sender_p99_s": lag_s}
        path.write_text("\n".join([json.dumps(json.loads(ending) | {"engine": facts}), *tables]))
    assert main(["out"]) == 0
    return Path("results/reference/line/mininet-quick/measurements.json")


def test_only_what_the_claims_read_is_kept_with_the_back_ends_and_lags(kept):
    first, second = json.loads(kept.read_text())["points"]
    assert set(first["tables"]) == {"totals", "links"}
    assert first["tables"]["totals"]["columns"] == ["delay_s"]
    assert second["engine"]["sender_p99_s"] == 0.001
    assert "| userspace datapath, wire links | sender_p99 2 |" in Path("results/README.md").read_text()


def test_the_check_notices_a_value_that_the_tables_do_not_give(kept, capsys):
    assert main(["--check"]) == 0
    data = json.loads(kept.read_text())
    data["points"][0]["tables"]["totals"]["rows"] = [[0.5]]
    kept.write_text(json.dumps(data))
    assert main(["--check"]) == 1
    assert capsys.readouterr().out.endswith("changed: delay\n")


def test_a_check_of_nothing_does_not_pass(write, capsys):
    assert main(["--check"]) == 2
    assert "holds no Mininet run" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "verdict", "moved"),
    [
        ({"topology.defaults.rate": "1Gbps"}, "reproduced", True),
        ({"topology.defaults.rate": "2Mbps"}, "differs", True),
        ({"topology.defaults.delay": "0.5ms"}, "differs", False),
    ],
)
def test_a_trial_counts_if_it_closes_half_of_the_gap(write, change, verdict, moved):
    claim = DELAY | {"cause": {"text": "The links.", "trial": {"set": change}}}
    _, [record] = run_trials(write(claims=[claim], views=VIEWS))
    [effect] = record["claims"]
    assert effect["with"] < effect["without"]
    assert (effect["verdict"], effect["moved"]) == (verdict, moved)
