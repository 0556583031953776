"""Every file in examples/ runs, and prints what it is meant to show."""

import csv
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from routebed.experiments.running.plan import Plan
from routebed.experiments.spec.experiment import Experiment

EXAMPLES = Path(__file__).parents[2] / "examples"
PRINTS = {
    "bottleneck.py": r"beside [4-9]\.\d Mbit/s of TCP: \d\d+\.\d ms",
    "own_topo.py": r"core1 > web, delivered\nhello, 10\.7\.0\.2",
    "probes.py": r"kind += re(quest|ply)(.|\n)*to s1: \d+% by s2",
    "test_failover.py": "1 passed",
}


@pytest.mark.emulation
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_an_example(path, tmp_path):
    runner = ["-m", "pytest", "-p", "no:cacheprovider"] * path.name.startswith("test_")
    done = subprocess.run([sys.executable, *runner, path], capture_output=True, text=True, cwd=tmp_path)
    assert re.search(PRINTS[path.name], done.stdout), done.stdout + done.stderr


@pytest.mark.slow
def test_the_learning_example_beats_ecmp_on_matrices_that_it_has_not_seen(tmp_path):
    """The ring's demands crowd the shortest path from 1 to 3, and change at every step."""
    random = np.random.default_rng(1)
    day = random.uniform(0, 1, (60, 5, 5))
    day[:, 0, 2] = random.uniform(8, 12, 60)
    np.save(tmp_path / "day.npy", day)
    np.save(tmp_path / "rest.npy", day[40:])

    def run(*words):
        done = subprocess.run([sys.executable, *words], capture_output=True, text=True, cwd=tmp_path)
        return done.stdout + done.stderr

    network, folder = "ring:5,rate=10Mbps", EXAMPLES / "learning"
    training = folder / "train.py", network, "--series", "day.npy", "--unit", "Mbps", "--episodes", "100"
    learned, ecmp = map(float, re.search(r"learned (\S+), ECMP on hop counts (\S+)", run(*training)).groups())
    assert 1 <= learned < 1.2 < 1.6 < ecmp
    assert "policy.npy is here already" in run(*training)

    methods = "--algorithms", f"ospf-ecmp,{folder / 'learned.py'}"
    series = "--demands", "rest.npy", "--step", "1s", "--unit", "Mbps", "--load", "0.8"
    said = run("-m", "routebed.cli", "compare", network, *methods, *series, "--engine", "sim", "--out", "out")
    table = tmp_path / "out/tables/steps.csv"
    assert table.exists(), said
    medians = {
        Path(r["method"]).name: float(r["median"]) for r in csv.DictReader(table.read_text().splitlines())
    }
    assert medians == pytest.approx({"learned.py": learned, "ospf-ecmp": ecmp}, abs=0.1)


def test_the_tcp_checks_plan_as_the_manual_describes_them():
    plan = Plan(Experiment(str(EXAMPLES / "tcp-checks.yaml"), settings=[("part", "many")]), "mininet")
    assert sum(len(flow.transfers) for flow in plan.scenario(1).flows) == 10_000
