"""Packet routing over lightpaths, on real packets."""

import re
from dataclasses import replace
from pathlib import Path

import pytest
from pytest import approx

import routebed
from routebed.controllers.ryu_apps import method_name
from routebed.testbed.controls import Ryu
from routebed.testbed.scenario import Flow

# Every delay is long, so that a busy machine's own is a small part of what is measured.
SLOW = {"detection": "200ms", "oxc": {"add": "150ms", "add_ack": "200ms"}}
IMPLIED_S = 0.2 + 2 * 0.02 + 2 * 0.012 + 0.2 + 0.15
LEARNING = Path(__file__).parents[1] / "mininet" / "ryu" / "files" / "learning_switch.py"


@pytest.mark.emulation
def test_a_ping_resumes_when_it_should_and_with_the_new_routes_delay(square, eventually):
    with routebed.emulate(
        square, optical={"policy": "restore", "parameters": {"wait": "300ms"}, **SLOW}
    ) as net:
        pinging = net.start_ping("a", "b")
        eventually(lambda: net.link("a", "b").counters().packets > 5)
        net.link("a", "b").down()
        eventually(lambda: net.lightpaths()[-1].route == tuple("adcb") and net.lightpaths()[-1].state == "up")
        assert 0.0235 <= min(net.ping("a", "b").rtts_s) < 0.034
        assert pinging.stop().outage_s == approx(IMPLIED_S, rel=0.2)

        pinging = net.start_ping("a", "b")
        net.link("a", "b").up()
        eventually(lambda: net.link("a", "b").shape.delay_s == 0.002)
        assert 0.0035 <= min(net.ping("a", "b").rtts_s) < 0.014
        assert pinging.stop().loss == 0


@pytest.mark.parametrize(
    ("switches", "links"),
    [
        pytest.param("ovs", "wire", marks=pytest.mark.emulation),
        pytest.param("native", "wire", marks=pytest.mark.emulation),
        pytest.param("ovs", "netem", marks=[pytest.mark.netem, pytest.mark.costly]),
    ],
)
def test_the_engines_agree_on_a_cut_and_on_what_adapt_does(layered, emulate, simulate, switches, links):
    flows = Flow(0, 1, 8e4, 100), Flow(2, 3, 6e5)
    scenario = layered(
        "adapt",
        "static",
        optical=SLOW | {"reach": 2},
        parameters={"period": "2s", "moves": 1},
        cuts=[(0, 0.5)],
        flows=flows,
        duration_s=3.5,
    )
    slowed = {"time_scale": 5} if links == "netem" else {}
    real, simulated = (
        emulate(replace(scenario, switches=switches, links=links, **slowed)).tables,
        simulate(scenario),
    )
    assert real["flows"][0]["outage_s"] == approx(simulated["flows"][0]["outage_s"], rel=0.2)
    assert simulated["flows"][0]["outage_s"] == approx(IMPLIED_S, rel=0.03)

    def story(tables):
        return [(row["link"], row["lit"], row["delay_s"]) for row in tables["ip_links"]]

    assert story(real) == story(simulated)
    assert story(real)[-1] == (2, 2, 0.005)


@pytest.mark.emulation
@pytest.mark.parametrize("switches", ["ovs", "native"])
def test_toll_takes_up_a_bypass_that_adapt_lights(layered, emulate, switches):
    line, flows = routebed.load_topology("grid:1,3,rate=500kbps"), (Flow(0, 2, 7e5),)
    toll = replace(layered().control, name="toll", settings={"period": "200ms"})
    scenario = layered(
        "adapt",
        toll,
        line,
        (),
        {"period": "1s"},
        {"transceivers": 2},
        flows=flows,
        switches=switches,
        warmup_s=3,
        duration_s=5,
    )
    totals = emulate(scenario).tables["totals"][0]
    assert totals["loss"] < 0.02 and totals["hops"] < 1.7


@pytest.mark.emulation
def test_a_ryu_app_runs_over_a_restored_link(layered, emulate, real_ryu):
    """The IP links are a tree, as a learning switch needs, though the fibres are a ring."""
    tree = {"links": [["a", "b"], ["b", "c"], ["c", "d"]]}
    app = Ryu.find(method_name([LEARNING], ()))
    scenario = layered(
        "restore", app, optical=tree, cuts=[(0, 1)], flows=(Flow(0, 2, 8e4, 100),), duration_s=3
    )
    series = emulate(scenario).tables["series"]
    assert series[1]["dropped"] > 0 == series[2]["dropped"]
    assert series[2]["delay_s"] - series[0]["delay_s"] == approx(0.010, abs=0.004)


@pytest.mark.emulation
@pytest.mark.untimed
def test_the_prompt_shows_both_layers(prompt, write_file):
    """The host has the name that the first signalling node would take."""
    network = "nodes: [a, b, c]\nhosts: [[c1, a], [far, c]]\nlinks: [[a, b], [b, c], [c, a]]\n"
    commands = [
        "link a b down",
        "c1 ping -c1 -w20 far",
        "trace c1 far",
        "link a c down",
        "setup b c",
        "release 2",
        "lightpaths",
        "change c a delay=7ms",
        "table b",
        "release 99",
    ]
    links = "optical.links=[{ends: [a, c], via: [b]}, [b, c]]"
    done = prompt(commands, write_file(network, "net.yaml"), "--optical", "restore", "--set", links)
    assert "1 received" in done.stdout, done.stdout + done.stderr
    assert re.search(r"a > c by port \d\n +over lightpath 3: a-c on wavelength 0\n", done.stdout)
    assert re.search(r"\d: b>c: up on wavelength \d", done.stdout) and "2: released" in done.stdout
    assert "link to a: down" in done.stdout
    assert (done.returncode, "there is no lightpath '99'" in done.stderr) == (2, True)
