import json
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
import yaml

from routebed import cli
from routebed.experiments.running.plan import Plan
from routebed.experiments.spec.experiment import Experiment

LINE = {
    "topology": {
        "nodes": ["a", "b", "c"],
        "defaults": {"rate": "1Mbps", "delay": "1ms", "queue": 10},
        "links": [["a", "b"], ["b", "c"]],
    },
    "algorithm": "static",
    "traffic": [{"from": "a", "to": "c", "rate": "900kbps", "pattern": "poisson"}],
    "duration": "2s",
    "tables": [{"id": "loss", "query": "SELECT point, loss FROM totals"}],
}

# Each point leaves a mark as it starts. While the file `gate` exists, those with a high `n` wait or fail.
GATED = """
import os, time
from pathlib import Path
from routebed import Parameters
from routebed.controllers.algorithms.shortest import Static

class Settings(Parameters):
    n: int
    folder: str

class Gated(Static):
    parameters = Settings

    def on_start(self, now):
        folder = Path(self.params.folder)
        if self.node == 0:
            with (folder / "started").open("a") as marks:
                print(self.params.n, os.getpid(), file=marks)
            while self.params.n > 2 and (folder / "gate").exists():
                if (folder / "gate").read_text() == "raise":
                    raise ValueError("the gate is shut")
                time.sleep(0.02)
        return super().on_start(now)
"""


class Ended(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a small experiment with some keys changed, in a new current folder. None removes a key."""
    monkeypatch.chdir(tmp_path)

    def write(name="line.yaml", **changes):
        data = {key: value for key, value in (LINE | changes).items() if value is not None}
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(yaml.safe_dump(data, sort_keys=False, allow_unicode=True), encoding="utf-8")
        return name

    return write


@pytest.fixture
def plan(write):
    def plan(*settings, profile="quick", engine="sim", seed=1, algorithms=(), **changes):
        return Plan(Experiment(write(**changes), profile, settings, algorithms), engine, seed)

    return plan


@pytest.fixture
def command(write, monkeypatch, capsys):
    """Runs the command line in this process."""

    def command(*words):
        monkeypatch.setattr(sys, "argv", ["routebed", *map(str, words)])
        before = signal.getsignal(signal.SIGTERM)
        with pytest.raises(SystemExit) as ending:
            cli.main()
        signal.signal(signal.SIGTERM, before)
        return Ended(ending.value.code, *capsys.readouterr())

    return command


@pytest.fixture
def simulate(command):
    return lambda file, *words, out="out": command("run", file, "--engine", "sim", "--out", out, *words)


@pytest.fixture
def summary():
    return lambda folder="out": json.loads(Path(folder, "summary.json").read_bytes())


@pytest.fixture
def measurements():
    """The CSV files of a run, but for the facts about the engine, which hold timings."""
    return lambda folder: {
        path.name: path.read_text() for path in Path(folder, "data").iterdir() if path.name != "engine.csv"
    }


@pytest.fixture
def spawn():
    """Starts `python -m ...` in a process group of its own, and ends it with the test."""
    started = []

    def spawn(*words, **options):
        process = subprocess.Popen(
            [sys.executable, "-m", *map(str, words)],
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options},
            text=True,
            start_new_session=True,
        )
        started.append(process)
        return process

    yield spawn
    for process in started:
        process.kill()
        process.communicate()


class Gated(NamedTuple):
    file: str
    gate: Path

    def started(self):
        """The `n` and the process of each point that has started."""
        marks = self.gate.with_name("started")
        return [tuple(map(int, line.split())) for line in marks.read_text().splitlines()]


@pytest.fixture
def gated(write, tmp_path):
    """A sweep over n = 1..5, of which only 1 and 2 can finish until the gate is removed."""
    Path("gated.py").write_text(GATED)
    Path("gate").touch()
    Path("started").touch()
    claim = {"id": "sent", "query": "SELECT min(sent) FROM totals", "range": [1, None]}
    file = write(
        algorithm="gated.py",
        sweep={"n": {"from": 1, "to": 5}},
        parameters={"n": "$n", "folder": str(tmp_path)},
        traffic={"from": "a", "to": "c", "rate": "$(300 * n)kbps", "pattern": "poisson"},
        claims=[claim],
    )
    return Gated(file, tmp_path / "gate")
