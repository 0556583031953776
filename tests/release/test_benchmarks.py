"""The benchmarks use the emulator's inner interfaces. These tests run them small, and judge no speed."""

from importlib import import_module
from pathlib import Path

import pytest


@pytest.mark.emulation
@pytest.mark.untimed
def test_the_benchmarks_can_build_their_networks(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    import_module("benchmarks.__main__")
    switches, scale = import_module("benchmarks.switches"), import_module("benchmarks.scale")
    assert switches._time_ours(2, "native")[1] > 0
    assert switches._time_ours(2, "ovs")[0] > 0
    assert scale.run_isolated(scale._measure, 4).round_trip_ms >= 3.9
    assert scale.run_isolated(import_module("benchmarks.routers")._measure, "frr-isis", 6).added_mb > 6


def test_the_learning_benchmark_runs(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    learning = import_module("benchmarks.learning")
    assert min(learning._beside_simulator(learning._make("sim", "splits", steps=2), 1)) > 0
    assert [figure.unit for figure in learning._endurance(300)] == ["MB", "B"]


def test_the_flow_benchmark_counts_its_work(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    assert import_module("benchmarks.fluid")._run(5)[1] >= 5 * 4
