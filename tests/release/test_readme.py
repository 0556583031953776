"""The README's commands and the manual's links."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("results/*.md"), *ROOT.glob("docs/**/*.md")]


def test_the_readme_opens_with_the_main_job_and_the_tests():
    (block,) = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    commands = [line.partition("#")[0].strip() for line in block.splitlines()]
    assert commands == ["sudo make experiment-1", "sudo make test"]


def make(target, arguments="", **options):
    """The tests' own environment is the installed one, so that step is left out."""
    if not (ROOT / ".venv/bin/routebed").exists():
        pytest.skip("there is no .venv; run `make test`")
    command = ["make", "--assume-old=install", target, f"ARGS={arguments}"]
    env = {**os.environ, "MAKEFLAGS": ""}
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.emulation
def test_make_experiment_1(tmp_path):
    """One short run at the load of the paper's main claim, so that retries fit in the time limit."""
    printed = make("experiment-1", f"--set part=load --set load=4 --set nrei_seconds=100 --out {tmp_path}")
    claims = {claim["id"]: claim for claim in json.loads((tmp_path / "summary.json").read_text())["claims"]}
    assert "loss-at-4" in printed
    assert 0 <= claims["loss-at-4"]["measured"] < 50
    assert (tmp_path / "report.html").exists()


@pytest.mark.emulation
def test_make_cli():
    printed = make("cli", input="h4 ping -c 1 -w 10 h1\ntable s4\n")
    assert "1 received" in printed
    assert re.search(r"to h1: \d+% s2, \d+% s3", printed)


def test_the_architecture_page_names_files_that_exist():
    text = (ROOT / "docs/architecture.md").read_text()
    paths = re.findall(r"\b(?:routebed|experiments|testbed|controllers|topologies|tests)/[\w/.-]*[\w/]", text)
    assert paths and not [path for path in paths if not (ROOT / path).exists()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
