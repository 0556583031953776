"""Routers on netem's links. Debian 12's own kernel, under QEMU, also has no hash seed for each router."""

from dataclasses import replace

import pytest

from routebed.experiments.running.live import live_scenario
from routebed.testbed.scenario import Flow


@pytest.mark.netem
@pytest.mark.costly
def test_flows_take_every_equal_path_and_hellos_count_as_control(emulate, load):
    network = load("source,target\na,b\na,c\nb,d\nc,d\nd,e\nd,f\ne,g\nf,g\n", "diamonds.csv")
    live = live_scenario(network, "bird-ospf", {"hello": "1s", "dead": "20s"}, "--set", links="netem")
    flows = (Flow(0, 6, 1600, 100),) * 64
    result = emulate(replace(live, duration_s=3, flows=flows, record=frozenset(["paths"])))
    totals = result.tables["totals"][0]
    assert (result.engine["links"], result.engine["datapath"]) == ("netem", "linux")
    assert totals["delivered"] == totals["sent"] > 300 and 16 * 2 <= totals["control_packets"] <= 16 * 5
    assert len({row["path"] for row in result.tables["paths"]}) == 4
