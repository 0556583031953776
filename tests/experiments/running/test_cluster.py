"""Sweeps on a real Dask scheduler, with workers in processes of their own, all on loopback."""

import json
import os
import signal
import socket
import subprocess
import threading
from pathlib import Path

import pytest

from routebed.experiments.running import cluster
from routebed.experiments.store.results import Results

pytestmark = pytest.mark.slow
pytest.importorskip("distributed")


@pytest.fixture
def start(write, spawn, eventually, tmp_path):
    """Starts a scheduler and workers, which run in an empty folder. Returns the scheduler's address."""

    def start(workers):
        (away := tmp_path / "away").mkdir()
        options = {"cwd": away, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        shared += ["--scheduler-file", file := away / "scheduler.json"]
        start.scheduler = spawn("distributed.cli.dask_scheduler", *shared, "--port", 0, **options)
        for _ in range(workers):
            alone = ["--no-nanny", "--nthreads", 1, "--local-directory", away]
            spawn("distributed.cli.dask_worker", *shared, *alone, **options)
        eventually(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        with cluster.connect(address) as client:
            client.wait_for_workers(workers, timeout=90)
        return address

    return start


def test_a_sweep_survives_a_killed_worker(start, gated, spawn, eventually, simulate, measurements):
    address = start(workers=2)
    process = spawn(
        "routebed.cli", "run", gated.file, "--engine", "sim", "--scheduler", address, "--out", "far"
    )
    eventually(lambda: any(n > 2 for n, _ in gated.started()))
    struck, victim = max(gated.started())
    os.kill(victim, signal.SIGKILL)
    gated.gate.unlink()
    _, said = process.communicate(timeout=120)
    assert process.returncode == 0, said
    assert len({pid for n, pid in gated.started() if n == struck}) == 2
    simulate(gated.file, out="near")
    assert measurements("far") == measurements("near")


def test_a_failure_study_gives_the_same_on_workers(start, command):
    words = "compare", "ring:4", "--algorithms=ospf-ecmp", "--fail=each-link", "--engine=flow"
    assert command(*words, "--scheduler", start(workers=1), "--out=far").status == 0
    assert command(*words, "--out=near").status == 0
    far, near = (Path(folder, "tables/failures.csv").read_text().splitlines() for folder in ("far", "near"))
    assert far == near and len(far) == 6


def test_a_sweep_stops_and_resumes_if_its_scheduler_dies(start, gated, eventually, simulate, monkeypatch):
    address = start(workers=1)
    monkeypatch.setattr(cluster, "CONNECT_S", 3)

    def strike():
        eventually(lambda: len(list(Path("out/points").glob("0*.jsonl"))) == 2)
        start.scheduler.kill()

    threading.Thread(target=strike).start()
    ended = simulate(gated.file, "--scheduler", address)
    assert ended.status == 1 and "the Dask scheduler stopped answering" in ended.err
    gated.gate.unlink()
    assert "after the 2 already there" in simulate(gated.file).err


@pytest.mark.emulation
def test_a_worker_emulates_and_sends_its_capture_back(start, write, command):
    file = write(duration="0.5s", traffic={"from": "a", "to": "c", "rate": "400kbps"})
    ended = command("run", file, "--scheduler", start(workers=1), "--pcap", "b-c", "--out", "out")
    assert ended.status == 0, ended.err
    (totals,) = Results("out").query("SELECT delivered, hops FROM totals")
    assert totals["hops"] == 2
    (capture,) = Path("out/logs/0001").glob("*.pcap")
    assert capture.stat().st_size > 50 * totals["delivered"] > 0


def test_a_scheduler_that_does_not_answer_is_named(write, simulate, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_S", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        ended = simulate(write(), "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert ended.status == 1 and "no Dask scheduler answers" in ended.err
    assert not Path("out").exists()
