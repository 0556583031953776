"""Counters, central algorithms and routes' backups, which every engine must offer alike."""

import pytest
from pytest import approx

from routebed import Link, Node, Shape, Topology
from routebed.testbed import play
from routebed.testbed.controls import Routing
from routebed.testbed.scenario import Flow, Scenario, SetLink

QUICK, SLOW = Shape(delay_s=0.001), Shape(4e5, queue_packets=5, overhead_bytes=-42)
"""The slow link sends 50 packets a second."""
LINKS = {"ab": QUICK, "bc": QUICK, "bd": QUICK, "dc": QUICK, "ae": SLOW, "af": QUICK}
CENTRAL = """
from routebed import *

class Centre(CentralAlgorithm):
    def on_start(self, now):
        yield At(0, SetEntry(2, (Route((2, 3), backup=Route((2, 4, 3))),)))
        yield At(0, SetEntry(4, (Choice(3),)))
        yield SetTimer("read", 1.5)

    def on_timer(self, now, name):
        yield ReadCounters()

    def on_counters(self, now, counters):
        a = counters[0]
        facts = {"heard": now, "read": a.time_s, "nodes": len(counters)}
        facts |= {f"to {node}": sent for node, sent in a.host_bytes.items()}
        facts |= {name: getattr(a.ports[3], name) for name in PortCounters.__slots__}
        facts["relayed"] = sum(counters[1].host_bytes.values())
        yield from (Count(*fact) for fact in facts.items())
        yield At(0, SetEntry(5, (Choice(4),)))

    def on_port(self, now, node, port, up):
        yield Count(f"down at {node}", now)
"""
KINDS = [
    "sim",
    *(pytest.param(kind, marks=pytest.mark.emulation) for kind in ("ovs", "native")),
    pytest.param("netem", marks=[pytest.mark.netem, pytest.mark.costly]),
]


@pytest.fixture(scope="module", params=KINDS)
def tables(request, tmp_path_factory):
    links = tuple(Link(*map("abcdef".index, ends), shape, shape) for ends, shape in LINKS.items())
    scenario = Scenario(
        topology=Topology("test", tuple(map(Node, "abcdef")), links),
        control=Routing("centre.py", {"control_delay": "300ms"}, source=CENTRAL),
        flows=(Flow(0, 2, 8e5), Flow(0, 4, 8e5), Flow(0, 5, 8e5)),
        events=(SetLink(1, 1, False),),
        duration_s=3,
        links="netem" if request.param == "netem" else "wire",
        switches="native" if request.param == "native" else "ovs",
    )
    engine = "sim" if request.param == "sim" else "mininet"
    return play.run(scenario, engine, tmp_path_factory.mktemp("run")).tables


@pytest.fixture
def facts(tables):
    return {row["name"]: row["value"] for row in tables["counters"]}


def test_a_ports_counters_add_up(facts):
    assert facts["offered_bytes"] == approx(1e5 * facts["read"], rel=0.08)
    assert facts["sent_bytes"] == approx(5e4 * facts["read"], rel=0.08)
    parts = facts["sent_bytes"] + facts["dropped_bytes"] + facts["queue_bytes"]
    assert parts == approx(facts["offered_bytes"], rel=0.05)
    assert facts["queue_bytes"] == 1000 * facts["queue_packets"] >= 3000


def test_a_node_counts_only_what_its_own_hosts_send(facts):
    assert [facts[f"to {node}"] for node in (2, 4, 5)] == approx([104_200 * facts["read"]] * 3, rel=0.08)
    assert facts["to 1"] == facts["to 3"] == facts["relayed"] == 0
    assert facts["nodes"] == 6


def test_each_way_takes_the_control_delay(facts, tables):
    times = [facts["down at 1"], facts["down at 2"], facts["read"], facts["heard"]]
    assert times == approx([1.4, 1.4, 1.9, 2.2], abs=0.101)
    assert tables["flows"][2]["delivered"] == approx(50, abs=11)  # The entry came at 2.4 s.


def test_a_switch_on_the_way_takes_a_routes_backup(tables):
    assert tables["flows"][0]["dropped"] <= 10
    assert tables["links"][4]["packets"] == approx(200, abs=10)
