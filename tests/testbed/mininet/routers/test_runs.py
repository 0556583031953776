"""Measured runs under routing daemons."""

from dataclasses import replace
from pathlib import Path

import pytest

from routebed import RunError, load_topology
from routebed.experiments.running.live import live_scenario
from routebed.testbed import play
from routebed.testbed.scenario import Flow, OnFibre, SetLink, StopController, Transfer

pytestmark = [pytest.mark.emulation, pytest.mark.untimed]

BGP = f"frr:{Path(__file__).parents[4] / 'examples/bgp.conf.j2'}"
FAST = {"hello": "1s", "dead": "4s"}
TWO_DIAMONDS = "source,target\n" + "\n".join(
    ",".join(ends) for ends in ["ab", "ac", "bd", "cd", "de", "df", "eg", "fg"]
)


def scenario(method, network, parameters=FAST, optical=None, **settings):
    live = live_scenario(load_topology(network), method, parameters, "--set", optical, links="wire")
    return replace(live, **{"duration_s": 2, "flows": (Flow(0, 2, 8e4, 100),)} | settings)


@pytest.fixture(scope="module")
def runs(pool, tmp_path_factory):
    (diamonds := tmp_path_factory.mktemp("input") / "diamonds.csv").write_text(TWO_DIAMONDS)
    transfers = tuple(Transfer(0.3 * number, 20_000) for number in range(1, 6))
    scenarios = {
        "steady": scenario(
            "frr-isis",
            diamonds,
            flows=(Flow(0, 6, 8e3, 100),) * 64,
            record=frozenset(["paths", "link_series"]),
            duration_s=3,
        ),
        "bgp": scenario(BGP, "ring:4", {}, flows=(Flow(0, 2, 0, protocol="tcp", transfers=transfers),)),
        "cut off": scenario("frr-isis", "grid:1,3", events=(SetLink(1, 1, False),)),
        "stopped": scenario(
            "frr-isis", "ring:5", FAST | {"dead": "2s"}, events=(StopController(0),), duration_s=4
        ),
        "optical": scenario(
            "frr-isis",
            "ring:5",
            optical={"policy": "fixed"},
            events=(OnFibre(1, SetLink(1, 0, False)),),
            duration_s=5,
            record=frozenset(["paths"]),
        ),
        "impatient": scenario("bird-ospf", "ring:3", {"patience": "1s"}),
    }
    started = {name: (each, tmp_path_factory.mktemp("run")) for name, each in scenarios.items()}
    futures = {
        name: pool.submit(play.run, each, "mininet", folder) for name, (each, folder) in started.items()
    }
    return lambda name: futures[name].result()


def test_a_run_starts_converged_and_says_how_long_that_took(runs):
    result = runs("steady")
    totals, took_s = result.tables["totals"][0], result.engine["convergence_s"]
    assert totals["delivered"] == totals["sent"] >= 64 * 29 and totals["hops"] == 4
    assert took_s > 0 and f"the routes of frr-isis converged in {took_s:.0f} s" in result.notes
    assert result.engine["switches"] == "linux" and result.engine["controller"].startswith("FRR ")


def test_routing_packets_are_control_and_those_before_time_0_are_left_out(runs):
    totals = runs("steady").tables["totals"][0]
    assert totals["data_bytes"] == pytest.approx(totals["sent"] * 4 * 142, rel=0.04)
    # Each direction of 8 links has a hello a second, with a quarter of jitter, and a rare summary.
    assert 16 * 2 <= totals["control_packets"] <= 16 * 6


def test_each_router_hashes_flows_in_its_own_way(runs):
    paths = {(row["flow"], row["path"]) for row in runs("steady").tables["paths"]}
    assert len(paths) == 64 and len({path for _, path in paths}) == 4


def test_the_bgp_example_carries_tcp(runs):
    totals = runs("bgp").tables["totals"][0]
    assert (totals["finished"], totals["unfinished"], totals["hops"]) == (5, 0, 2)


def test_packets_with_no_route_are_the_network_s_loss_and_not_the_machine_s(runs):
    result = runs("cut off")
    totals = result.tables["totals"][0]
    assert 0 < totals["loss"] <= 0.55 and totals["in_flight"] == 0
    assert result.engine["stray_drops"] == 0


def test_the_routes_outlast_a_stopped_controller(runs):
    totals = runs("stopped").tables["totals"][0]
    assert totals["loss"] == 0 and totals["control_packets"] <= 10


def test_routers_run_over_lightpaths_and_route_round_a_cut_fibre(runs):
    delivered = [row["path"] for row in runs("optical").tables["paths"] if row["delivered"]]
    assert (delivered[0], delivered[-1]) == ("1>2>3", "1>5>4>3")


def test_a_run_that_does_not_converge_fails_and_says_what_is_lacking(runs):
    with pytest.raises(RunError, match=r"after 1 s, bird-ospf has not converged: .*raise its parameter"):
        runs("impatient")
