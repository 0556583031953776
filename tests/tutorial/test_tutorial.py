"""Runs the tutorial's own files and commands."""

import csv
import json
import re
import shlex
from pathlib import Path

import pytest

import routebed as package

pytestmark = pytest.mark.slow


@pytest.fixture
def follow(blocks, routebed):
    """Runs the one command that holds `words`, with what the tutorial types at its prompt."""

    def run(words):
        [(line, typed)] = [command for command in commands(blocks) if words in command[0]]
        return routebed(*shlex.split(line.removeprefix("sudo "))[1:], typed=typed).stdout

    return run


def commands(blocks):
    for language, text in blocks:
        if language == "console":
            for line, typed in re.findall(r"^\$ (.*)\n((?:mininet> .*\n)*)", text, re.MULTILINE):
                yield line, typed.replace("mininet> ", "")


def verdicts(folder):
    return [claim["verdict"] for claim in json.loads((folder / "summary.json").read_text())["claims"]]


def test_every_command_is_followed_by_a_test(blocks):
    followed = re.findall(r'follow\("(.+?)"\)', Path(__file__).read_text())
    assert [line for line, _ in commands(blocks) if not any(words in line for words in followed)] == []


def test_running_an_experiment(follow, folder):
    assert "alf" in follow("routebed list")
    follow("run 3")
    assert {"reproduced", "inconclusive"} <= set(verdicts(folder / "first"))
    assert (folder / "first" / "report.html").is_file()


@pytest.mark.emulation
def test_the_prompt(follow):
    output = follow("shell jgn")
    before, after = (float(least) for least in re.findall(r"rtt min\S+ = ([\d.]+)", output))
    assert before > 43
    assert after > 51
    assert "s4 > s3" in output


def test_an_own_network(follow):
    assert "north" in follow("topology show")


def test_the_algorithm_is_short_and_keeps_to_the_public_api(folder):
    code = (folder / "widest.py").read_text()
    assert len(code.splitlines()) < 40
    assert "routebed." not in code
    assert set(re.search(r"from routebed import (.*)", code)[1].split(", ")) <= set(package.__all__)


def test_an_own_algorithm_in_the_simulator(follow, folder):
    assert "valid" in follow("check split.yaml")
    follow("--out simulated")
    assert verdicts(folder / "simulated") == ["reproduced"] * 2


@pytest.mark.emulation
def test_an_own_algorithm_on_mininet(follow, folder):
    follow("--out emulated")
    claims = json.loads((folder / "emulated" / "summary.json").read_text())["claims"]
    equal, by_rate = (claim["measured"] for claim in claims)
    assert by_rate < 10 < equal


@pytest.mark.emulation
def test_an_own_algorithm_at_the_prompt(follow):
    output = follow("shell diamond.yaml")
    assert "2 received" in output
    assert "10% s2, 90% s3" in output


def test_comparing(follow, folder):
    assert "widest.py" in follow("routebed compare")
    with (folder / "compared" / "data" / "totals.csv").open() as file:
        loss = {row["method"]: float(row["loss"]) for row in csv.DictReader(file)}
    assert loss["widest.py"] < 0.02 < min(loss["static"], loss["ecmp"])


def test_the_api_page_documents_exactly_the_public_names():
    page = (Path(__file__).parents[2] / "docs" / "api.md").read_text()
    assert sorted(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)) == sorted(package.__all__)
    assert all(getattr(package, name) for name in package.__all__)
    hooks = [name for name in vars(package.Algorithm) if name.startswith("on_")]
    assert [hook for hook in hooks if f"| `{hook}(" not in page] == []
