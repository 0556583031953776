"""Whole runs, on either back end."""

from dataclasses import replace

import pytest
from pytest import approx

from routebed.testbed.controls import Routing
from routebed.testbed.play import run
from routebed.testbed.scenario import Flow, Reshape, Scenario, SetLink
from routebed.topologies.load import load_topology
from routebed.topologies.model import Link, Node, Shape, Topology


def test_nrei_splits_one_flow_and_leaves_a_slow_path(emulate, back_end):
    jgn = load_topology("jgn")
    sapporo, toyama, kochi = map(jgn.index, ["Sapporo", "Toyama", "Kochi"])
    [port] = (port for port in jgn.ports[kochi].values() if port.neighbour == toyama)
    scenario = Scenario(
        topology=jgn,
        control=Routing("nrei", {"window": 5, "update_period": "500ms"}),
        flows=(Flow(kochi, sapporo, 1e6, start_s=0.5),),
        events=(Reshape(1.5, port.channel, replace(port.shape, delay_s=0.2)),),
        duration_s=4,
        bin_s=0.5,
        record=frozenset({"paths", "link_series"}),
        links=back_end,
    )
    result = emulate(scenario)
    tables = result.tables
    assert (result.engine["links"], result.engine["datapath"]) == (
        back_end,
        "kernel" if back_end == "netem" else "userspace",
    )

    def paths(start_s, end_s):
        return {row["path"] for row in tables["paths"] if start_s <= row["time_s"] < end_s}

    assert paths(0, 1.5) >= {"Kochi>Toyama>Sapporo", "Kochi>Yamanashi>Sapporo"}
    assert paths(3.5, 4) == {"Kochi>Yamanashi>Sapporo"}
    [totals] = tables["totals"]
    assert totals["delivered"] == approx(3.5 * 125, abs=5)
    # Beside the flow's frames, the links carry the probes and nothing else.
    assert totals["control_packets"] > 500
    assert totals["data_bytes"] == approx(1042 * totals["hops"] * totals["delivered"], rel=0.03)


@pytest.mark.costly
def test_iperf3_yields_a_result_at_a_loss_of_a_fifth(emulate, back_end):
    lossy = Shape(1e7, 0.001, loss=0.2)
    scenario = Scenario(
        topology=Topology("pair", (Node("a"), Node("b")), (Link(0, 1, lossy, lossy),)),
        control=Routing("static"),
        flows=(Flow(0, 1, 4e6, tool="iperf3"),),
        duration_s=2,
        links=back_end,
    )
    [totals] = emulate(scenario).tables["totals"]
    assert totals["sent"] > 700
    assert totals["loss"] == approx(0.2, abs=0.06)
    assert totals["in_flight"] == 0


@pytest.mark.costly
def test_a_slowed_run_measures_its_queue_as_the_simulator_does(emulate, back_end, tmp_path):
    link = Shape(1e6, 0.01, queue_packets=5, overhead_bytes=-42)
    scenario = Scenario(
        topology=Topology("pair", (Node("a"), Node("b")), (Link(0, 1, link, link),)),
        control=Routing("static"),
        flows=(Flow(0, 1, 1.2e6, 500, "poisson"),),
        events=(SetLink(1.5, 0, False),),
        duration_s=2,
        links=back_end,
        time_scale=2,
    )
    real, simulated = emulate(scenario).tables, run(scenario, "sim", tmp_path).tables
    for table, columns in {
        "totals": ["sent", "delivered", "dropped", "delay_s", "outage_s"],
        "links": ["bytes", "utilisation", "queue_packets", "queue_time_s"],
    }.items():
        for column in columns:
            assert real[table][0][column] == approx(simulated[table][0][column], rel=0.15), column


@pytest.mark.costly
def test_a_half_duplex_link_shares_its_rate_as_in_the_simulator(emulate, back_end, tmp_path):
    hub = Shape(1e6, 0.005, queue_packets=10, overhead_bytes=-42, half_duplex=True)
    scenario = Scenario(
        topology=Topology("pair", (Node("a"), Node("b")), (Link(0, 1, hub, hub),)),
        control=Routing("static"),
        flows=(Flow(0, 1, 9e5), Flow(1, 0, 3e5)),
        duration_s=3,
        warmup_s=0.5,
        links=back_end,
    )
    real, simulated = emulate(scenario).tables, run(scenario, "sim", tmp_path).tables
    for tables in real, simulated:
        # Either flow alone would fit. Together they fill the link, and the heavier one's queue overflows.
        assert [flow["loss"] for flow in tables["flows"]] == approx([2 / 9, 0], abs=0.05)
        assert [link["utilisation"] for link in tables["links"]] == approx([0.7, 0.3], abs=0.04)
        assert [link["queue_drops"] > 30 for link in tables["links"]] == [True, False]


@pytest.mark.parametrize("link", [pytest.param(0, marks=pytest.mark.costly), 1], ids=["switches", "host"])
def test_packets_for_a_dead_link_are_lost_to_it_and_not_to_the_machine(emulate, back_end, tmp_path, link):
    topology = load_topology("linear:2,1,delay=20ms")
    scenario = Scenario(
        topology=topology,
        control=Routing("static"),
        flows=(Flow(2, 3, 8e5),),
        events=(SetLink(0.5, link, False), SetLink(1.5, link, True)),
        duration_s=2,
        links=back_end,
    )
    result, [simulated] = emulate(scenario), run(scenario, "sim", tmp_path).tables["totals"]
    [real] = result.tables["totals"]
    assert result.engine["stray_drops"] == real["in_flight"] == 0
    assert real["sent"] == simulated["sent"] and real["loss"] == approx(simulated["loss"], abs=0.1)
