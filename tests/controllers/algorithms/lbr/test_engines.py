"""LBR and its baselines with packets, on both engines."""

from collections import Counter
from dataclasses import replace

import pytest

from routebed.testbed.controls import Routing
from routebed.testbed.play import run
from routebed.testbed.scenario import Flow, Scenario, SetLink
from routebed.topologies.model import Link, Node, Shape, Topology

both_engines = pytest.mark.parametrize(
    "engine", ["sim", pytest.param("mininet", marks=pytest.mark.emulation)]
)
EAGER = {"probe_every": 5, "breed_every": 1}


def fan(*delays_s):
    """Node 0 reaches node 1 by one relay for each delay. The first link starts the default route."""
    links = []
    for relay, delay_s in enumerate(delays_s, 2):
        shape = Shape(delay_s=delay_s / 2)
        links += [Link(0, relay, shape, shape), Link(relay, 1, shape, shape)]
    # Mutation goes by the neighbours of a route's inner nodes, so the relays must have some.
    links += [Link(relay, relay + 1, shape, shape) for relay in range(2, len(delays_s) + 1)]
    return Topology("fan", tuple(Node(str(index)) for index in range(len(delays_s) + 2)), tuple(links))


def scenario(topology, algorithm, packets_per_s, duration_s, destination=1, **more):
    flow = Flow(0, destination, 800 * packets_per_s, size_bytes=100)
    return Scenario(topology=topology, control=algorithm, flows=(flow,), duration_s=duration_s, **more)


@both_engines
def test_packets_split_within_2_points_of_the_weights(engine, tmp_path):
    lbr = Routing("lbr", {"probe_every": 100, "breed_every": 1})
    setup = scenario(fan(0.02, 0.04, 0.06), lbr, 800, 13, bin_s=0.25, record=frozenset({"paths", "weights"}))
    tables = run(setup, engine, tmp_path).tables
    asked, taken = Counter(), Counter()
    for row in tables["weights"]:
        if row["node"] == "0" and row["time_s"] >= 3:
            asked[row["next_hop"]] += row["percent"]
    for row in tables["paths"]:
        if row["time_s"] >= 3:
            taken[row["path"].split(">")[1]] += row["delivered"]
    assert len(taken) == 3
    assert taken["2"] > 1.3 * taken["3"] > 0
    for relay, percents in asked.items():
        assert taken[relay] / taken.total() == pytest.approx(percents / asked.total(), abs=0.02)


@both_engines
def test_routes_come_and_go_without_stranding_a_packet(engine, tmp_path):
    # Three routes want two places. A child of the quick one inherits its delay and so ousts the other.
    lbr = Routing("lbr", {**EAGER, "max_routes": 2})
    setup = scenario(fan(0.03, 0.01, 0.03), lbr, 100, 8, record=frozenset({"paths"}))
    tables = run(setup, engine, tmp_path).tables
    [totals] = tables["totals"]
    assert len({row["path"] for row in tables["paths"]}) == 3
    assert sum(row["value"] for row in tables["counters"] if row["name"] == "routes_evicted") > 10
    assert totals["delivered"] == totals["sent"] > 700
    assert totals["looped"] == 0


@both_engines
@pytest.mark.parametrize(("name", "settings"), [("lbr", EAGER), ("rip", {"interval": "0.5s"}), ("spf", {})])
def test_traffic_recovers_after_a_link_in_use_fails(engine, name, settings, tmp_path):
    setup = scenario(fan(0.02, 0.04), Routing(name, settings), 100, 3.5, record=frozenset({"paths"}))
    # The far link of the default route: the source has to be told.
    tables = run(replace(setup, events=(SetLink(1, 1, False),)), engine, tmp_path).tables
    before = {row["path"] for row in tables["paths"] if row["time_s"] < 1 and row["delivered"]}
    after = [row for row in tables["series"] if row["time_s"] >= 2]
    assert "0>2>1" in before
    assert tables["totals"][0]["dropped"] > 0
    assert sum(row["sent"] for row in after) > 100
    assert sum(row["dropped"] for row in after) == 0
