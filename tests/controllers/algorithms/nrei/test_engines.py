"""NREI on the paper's network, with packets."""

import re
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from routebed.testbed.controls import Routing
from routebed.testbed.core import lib
from routebed.testbed.play import run
from routebed.testbed.scenario import Flow, Reshape, Scenario
from routebed.testbed.sim import algorithm as sim
from routebed.topologies.load import load_topology

JGN = load_topology("jgn")
SAPPORO, TOYAMA, KOCHI = map(JGN.index, ["Sapporo", "Toyama", "Kochi"])


def to_sapporo(algorithm, rate_bps, duration_s, **more):
    flow = Flow(KOCHI, SAPPORO, rate_bps, size_bytes=1470)
    return Scenario(topology=JGN, control=algorithm, flows=(flow,), duration_s=duration_s, **more)


@pytest.mark.parametrize(("rate_bps", "loses"), [(3.0e6, False), (3.2e6, True)])
def test_a_hub_passes_what_the_paper_measured(rate_bps, loses, tmp_path):
    [totals] = run(to_sapporo(Routing("static"), rate_bps, 20), "sim", tmp_path).tables["totals"]
    assert (totals["dropped"] > 0) == loses


@pytest.mark.parametrize(("relay", "delay_s"), [("Toyama", 0.0255), ("Yamanashi", 0.0297)])
def test_a_paths_delay_with_the_sending_time_is_the_papers(relay, delay_s, tmp_path):
    flows = (Flow(KOCHI, JGN.index(relay), 1e6, 1470), Flow(JGN.index(relay), SAPPORO, 1e6, 1470))
    setup = Scenario(topology=JGN, control=Routing("static"), flows=flows, duration_s=1)
    hops = run(setup, "sim", tmp_path).tables["flows"]
    assert sum(hop["delay_s"] for hop in hops) == pytest.approx(delay_s, abs=5e-5)


@pytest.mark.parametrize("duration_s", [10, 20, 30, 60, 200])
def test_the_defaults_use_both_paths_from_the_first_moment(duration_s, tmp_path):
    [totals] = run(to_sapporo(Routing("nrei"), 5e6, duration_s), "sim", tmp_path).tables["totals"]
    [fixed] = run(to_sapporo(Routing("static"), 5e6, duration_s), "sim", tmp_path).tables["totals"]
    assert totals["loss"] < 0.6 * fixed["loss"]


def test_probes_answered_in_c_give_what_the_runtimes_answers_do(tmp_path, monkeypatch):
    nrei = Routing("nrei", {"window": 5, "update_period": "200ms", "step": "1%"})
    setup = to_sapporo(nrei, 6e6, 3, bin_s=0.2, record=frozenset({"weights"}))
    in_c = run(setup, "sim", tmp_path).tables
    hands_all_over = Mock(side_effect=lambda echo, *rest: lib.rb_sim_run(echo.sim, *rest))
    monkeypatch.setattr(sim, "lib", SimpleNamespace(**vars(lib) | {"rb_echo_run": hands_all_over}))
    assert run(setup, "sim", tmp_path).tables == in_c
    assert hands_all_over.called and len({row["percent"] for row in in_c["weights"]}) > 10


@pytest.mark.parametrize("engine", ["sim", pytest.param("mininet", marks=pytest.mark.emulation)])
def test_probes_find_a_slow_path_and_the_packets_leave_it(engine, tmp_path):
    [port] = (port for port in JGN.ports[KOCHI].values() if port.neighbour == TOYAMA)
    slower = Reshape(1, port.channel, replace(port.shape, delay_s=0.2))
    nrei = Routing("nrei", {"window": 10, "update_period": "500ms"})
    setup = to_sapporo(nrei, 1e6, 5, events=(slower,), bin_s=0.5, record=frozenset({"paths"}))
    tables = run(setup, engine, tmp_path).tables
    assert {row["path"] for row in tables["paths"] if row["time_s"] < 1} >= {
        "Kochi>Toyama>Sapporo",
        "Kochi>Yamanashi>Sapporo",
    }
    # A stall of the machine delays probes on the good path too, which rightly splits the packets for a while.
    quiet = all if engine == "sim" else any
    assert quiet(
        {row["path"] for row in tables["paths"] if row["time_s"] == time_s} == {"Kochi>Yamanashi>Sapporo"}
        for time_s in (2.5, 3, 3.5, 4, 4.5)
    )
    assert tables["totals"][0]["control_packets"] > 1000


@pytest.mark.emulation
def test_at_the_prompt_every_ping_returns_and_the_table_shows_both_relays(prompt):
    text = prompt(["pingall", "table s4"], "jgn", "--algorithm", "nrei").stdout
    assert "12/12 received" in text
    assert re.search(r"Sapporo +Toyama +2 +\d+\.\d +\d+%\nSapporo +Yamanashi +3 ", text)
