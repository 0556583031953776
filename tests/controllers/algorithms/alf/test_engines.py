import re
from dataclasses import replace

import networkx as nx
import pytest

from routebed.testbed.controls import Routing
from routebed.testbed.play import run
from routebed.testbed.scenario import Flow, Scenario, SetLink
from routebed.topologies.load import load_topology
from routebed.topologies.model import Shape

ENGINES = ["sim", pytest.param("mininet", marks=pytest.mark.emulation)]
TOKYO, SENDAI, NAGOYA, KANAZAWA, _, OSAKA, HIROSHIMA, KITAKYUSHU = range(8)


def japan(rate_bps):
    topology, shape = load_topology("japan"), Shape(rate_bps, overhead_bytes=-42)
    return replace(
        topology, links=tuple(replace(link, forward=shape, reverse=shape) for link in topology.links)
    )


def overloaded(name, engine, folder):
    """The paths of messages that crowd the two links out of the west, and each one's fewest hops."""
    pairs = [(OSAKA, NAGOYA), (HIROSHIMA, KANAZAWA), (KITAKYUSHU, SENDAI), (HIROSHIMA, TOKYO), (OSAKA, TOKYO)]
    flows = tuple(Flow(a, b, 20_000, 125, "poisson", start_s=0.5) for a, b in pairs)
    topology = japan(50_000)
    scenario = Scenario(
        topology=topology,
        control=Routing(name),
        flows=flows,
        duration_s=3,
        record=frozenset({"paths"}),
    )
    tables = run(scenario, engine, folder).tables
    fewest = [nx.shortest_path_length(topology.graph(), *pair) for pair in pairs]
    return tables["totals"][0], [(row["path"].split(">"), fewest[row["flow"]]) for row in tables["paths"]]


@pytest.mark.parametrize("engine", ENGINES)
def test_alf_detours_but_never_loops(engine, tmp_path):
    totals, paths = overloaded("alf", engine, tmp_path)
    assert totals["delivered"] == totals["sent"] > 200
    assert totals["looped"] == 0
    assert all(len(set(path)) == len(path) <= 2 * fewest + 1 for path, fewest in paths)
    assert any(len(path) > fewest + 1 for path, fewest in paths)


@pytest.mark.parametrize("engine", ENGINES)
def test_sqb_loops_under_the_same_load(engine, tmp_path):
    totals, paths = overloaded("sqb", engine, tmp_path)
    assert totals["looped"] > 0
    assert any(len(set(path)) < len(path) for path, _ in paths)


@pytest.mark.parametrize("name", ["alf", "sqb", "pu"])
def test_the_defaults_follow_a_link_down_and_up_at_megabit_rates(name, tmp_path):
    topology = japan(10e6)
    link = next(port.link for port in topology.ports[OSAKA].values() if port.neighbour == NAGOYA)
    scenario = Scenario(
        topology=topology,
        control=Routing(name),
        flows=(Flow(OSAKA, NAGOYA, 2e6, start_s=0.1),),
        events=(SetLink(1, link, up=False), SetLink(3, link, up=True)),
        duration_s=5,
        record=frozenset({"paths"}),
    )
    result = run(scenario, "sim", tmp_path)
    tables = result.tables
    assert result.engine["follows_queues"] == result.engine["picks_queues"] == 1
    assert result.engine["entry_changes"] < tables["totals"][0]["sent"]
    assert tables["totals"][0]["outage_s"] < 0.05
    used = {time_s: {row["path"] for row in tables["paths"] if row["time_s"] == time_s} for time_s in (2, 4)}
    assert used[2] >= {"Osaka>Hiroshima>Kanazawa>Tokyo>Nagoya"}
    assert used[4] == {"Osaka>Nagoya"}


@pytest.mark.emulation
def test_traffic_recovers_at_the_prompt(prompt):
    typed = ["h6 ping -c 1 -w 10 h3", "link s6 s3 down", "h6 ping -c 1 -w 30 h3", "table s7"]
    output = prompt(typed, "japan", "--algorithm", "alf").stdout
    ttls = [int(ttl) for ttl in re.findall(r"bytes from .* ttl=(\d+)", output)]
    assert len(ttls) > 1, output
    assert ttls[-1] <= ttls[0] - 3
    assert re.search(r"to h8: the shortest queue of s8; detours s6 as state 1.*; now 100% s[68]", output)
