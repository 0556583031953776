"""Every file in examples/ runs, and prints what it is meant to show."""

import re
import subprocess
import sys
from pathlib import Path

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


def test_the_tcp_checks_plan_as_the_manual_describes_them():
    plan = Plan(Experiment(str(EXAMPLES / "tcp-checks.yaml"), settings=[("part", "many")]), "mininet")
    assert sum(len(flow.transfers) for flow in plan.scenario(1).flows) == 10_000
