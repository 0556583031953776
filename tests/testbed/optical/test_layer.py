"""Packet routing over lightpaths, in virtual time."""

from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from routebed import Demand, RunError, load_topology
from routebed.controllers.lightpath.oxc import Gate
from routebed.controllers.optical.api import Release
from routebed.controllers.registry import BUILT_IN
from routebed.testbed.scenario import Flow, OnFibre, Reshape, SetLink, StopController
from routebed.testbed.sim.simulator import Simulator
from routebed.topologies.model import HOST_PORT

EXPRESS = {"links": [["a", "b"], ["b", "c"], ["c", "d"], ["d", "a"], {"ends": ["a", "c"], "via": ["b"]}]}
PINGS = Flow(0, 1, 8 * 16 * 1000, 16)
"""A packet from a to b in each millisecond."""


def changes(tables, link):
    """When an IP link changed, and its lightpaths, rate and delay from then on."""
    rows = [row for row in tables["ip_links"] if row["link"] == link]
    return [row["time_s"] for row in rows], [(row["lit"], row["rate_bps"], row["delay_s"]) for row in rows]


@pytest.mark.parametrize("algorithm", BUILT_IN)
def test_with_no_cut_every_algorithm_measures_what_it_does_on_plain_links(layered, simulate, algorithm):
    scenario = layered("restore", algorithm, flows=(Flow(0, 2, 1.2e6, pattern="poisson"),), duration_s=3)
    over, plain = simulate(scenario), simulate(replace(scenario, optical=None))
    assert plain["totals"][0]["delivered"] > 100
    assert {name: over[name] for name in plain} == plain


@pytest.mark.parametrize("algorithm", BUILT_IN)
def test_every_algorithm_delivers_after_a_cut_and_beside_dark_bypasses(layered, simulate, algorithm):
    flows = Flow(0, 1, 1e5), Flow(2, 0, 1e5)
    scenario = layered("adapt", algorithm, cuts=[(0, 2)], flows=flows, warmup_s=40, duration_s=45)
    assert simulate(scenario)["totals"][0]["loss"] == 0


def test_an_ip_link_has_the_sum_of_its_lightpaths_rates(layered, simulate):
    tables = simulate(layered(optical={"lightpaths": 3}, flows=(Flow(0, 1, 4e6),), warmup_s=2, duration_s=12))
    assert tables["totals"][0]["loss"] == approx(0.25, abs=0.005)
    assert tables["phase_totals"][0]["peak_offered"] == approx(4 / 3, rel=0.01)


def test_one_cut_takes_down_every_ip_link_on_the_fibre_until_the_repair(layered, simulate):
    tables = simulate(layered("fixed", optical=EXPRESS, cuts=[(0, 1, 3)], flows=(PINGS,), duration_s=4))
    for link, delay_s in (0, 0.002), (4, 0.004):
        times_s, states = changes(tables, link)
        assert states == [(1, 1e6, delay_s), (0, 0, None), (1, 1e6, delay_s)]
        assert times_s[1] == 1 and 3 < times_s[2] < 3.2
    assert {row["link"] for row in tables["ip_links"] if row["time_s"]} == {0, 4}


def test_a_restored_link_returns_when_detection_signalling_and_the_oxcs_allow(layered, simulate):
    tables = simulate(layered(cuts=[(0, 1)], flows=(PINGS,), duration_s=3))
    # The news and the order each take 20 ms. Then come a round trip, and the two directions at the first OXC.
    implied_s = 0.01 + 2 * 0.02 + 2 * 0.012 + 0.000079 + 0.010913 + 0.006878
    assert changes(tables, 0) == (
        [0, 1, approx(1 + implied_s)],
        [(1, 1e6, 0.002), (0, 0, None), (1, 1e6, 0.012)],
    )
    # The packets that were in the fibre are lost too.
    assert tables["totals"][0]["dropped"] == approx(1000 * (implied_s + 0.002), abs=1)
    assert tables["series"][2]["delay_s"] == approx(0.012 + 16 * 8 / 1e6)


def test_reverting_loses_nothing_and_needs_no_spare_transceiver(layered, simulate):
    optical = {"lightpaths": 2, "transceivers": 4}
    flows = Flow(0, 1, 1.9e6), Flow(1, 0, 1.9e6)
    tables = simulate(layered(optical=optical, cuts=[(0, 1, 3)], flows=flows, warmup_s=2, duration_s=8))
    times_s, states = changes(tables, 0)
    assert states[-2:] == [(2, 2e6, 0.012), (2, 2e6, 0.002)] and times_s[-1] == approx(5.1, abs=0.1)
    assert (tables["totals"][0]["dropped"], tables["totals"][0]["reordered"]) == (0, 0)


def test_what_finds_no_wavelength_stays_dark_until_the_repair(layered, simulate):
    tables = simulate(layered(optical={"lightpaths": 2, "wavelengths": 3}, cuts=[(0, 1, 5)], duration_s=9))
    times_s, states = changes(tables, 0)
    assert max(lit for at_s, (lit, *_) in zip(times_s, states, strict=True) if 1 < at_s < 5) == 1
    assert states[-1] == (2, 2e6, 0.002)
    assert "blocked" in {row["state"] for row in tables["lightpaths"]}


@pytest.mark.parametrize("node", [0, 1, 2])
@pytest.mark.parametrize("direction", [0, 1])
def test_frames_pass_only_while_every_oxc_holds_the_cross_connect(layered, tmp_path, node, direction):
    with Simulator.start(layered("fixed", optical=EXPRESS, duration_s=9), tmp_path) as engine:
        [number] = engine.optical.bundles.carriers(4)
        branch = engine.optical.plane.nodes[node].branches[0, number][direction]
        for on in False, True:
            engine.optical.plane.on_gate(node, Gate(branch, on, 0))
            links = engine.observe().links
            assert [links[2 * link].up for link in range(5)] == [True, True, True, True, on]


def test_a_changed_fibre_changes_the_lightpaths_on_it(layered, simulate, square):
    slower = replace(square.links[1].forward, rate_bps=5e5, delay_s=0.03)
    tables = simulate(layered(optical=EXPRESS, events=(OnFibre(1, Reshape(1, 2, slower)),), duration_s=2))
    assert changes(tables, 4) == ([0, 1], [(1, 1e6, 0.004), (1, 5e5, 0.032)])


def test_the_optical_layer_goes_on_when_the_routing_controller_stops(layered, simulate):
    flows, stop = (PINGS,), (StopController(0.5),)
    tables = simulate(
        layered("restore", "ospf", cuts=[(0, 1)], events=stop, flows=flows, warmup_s=2, duration_s=3)
    )
    assert (tables["totals"][0]["loss"], tables["totals"][0]["hops"]) == (0, 1)


@pytest.mark.parametrize("algorithm", ["toll", "mcf", "texcp"])
def test_a_balancer_follows_the_rate_that_a_link_has_now(layered, simulate, algorithm):
    """After the cut a-b has room for one of its four lightpaths, and a-d-c-b is idle."""
    optical = {"lightpaths": 4, "wavelengths": 5}
    scenario = layered(
        "restore",
        algorithm,
        optical=optical,
        cuts=[(0, 1)],
        flows=(Flow(0, 1, 3e6),),
        warmup_s=60,
        duration_s=70,
    )
    assert simulate(scenario)["phase_totals"][0]["peak_offered"] == approx(3 / 5, abs=0.06)


def test_adapt_moves_transceivers_to_the_traffic_and_back(layered, simulate):
    flows = Flow(0, 1, 2.7e6, stop_s=20), Flow(0, 3, 2.7e6, start_s=20)
    scenario = layered("adapt", optical={"lightpaths": 2, "transceivers": 4}, flows=flows, duration_s=40)
    tables = simulate(scenario)
    assert max(lit for lit, *_ in changes(tables, 0)[1]) == changes(tables, 3)[1][-1][0] == 3
    assert [row["dropped"] for row in tables["series"] if row["time_s"] % 20 >= 14] == [0] * 12
    assert min(row["lit"] for row in tables["ip_links"]) == 1


def test_adapt_lights_a_bypass_for_traffic_that_passes_through(layered, simulate):
    """b has no transceiver to spare, so only a bypass from a to c can add capacity."""
    line = load_topology("grid:1,3,rate=1Mbps")
    optical = {"transceivers": 2}
    scenario = layered(
        "adapt", "toll", line, optical=optical, flows=(Flow(0, 2, 1.5e6),), warmup_s=15, duration_s=20
    )
    tables = simulate(scenario)
    assert [lit for lit, *_ in changes(tables, 2)[1]] == [0, 1]
    assert tables["totals"][0]["loss"] == 0


def test_adapt_gives_up_what_it_added_so_that_a_cut_link_can_be_restored(layered, simulate):
    """By the time of the cut, c-d has taken both wavelengths of the only other way from a to b."""
    scenario = layered(
        "adapt", optical={"wavelengths": 2}, cuts=[(0, 5)], flows=(Flow(2, 3, 9e5),), duration_s=12
    )
    tables = simulate(scenario)
    assert [lit for lit, *_ in changes(tables, 2)[1][-2:]] == [2, 1]
    assert [lit for lit, *_ in changes(tables, 0)[1]] == [1, 0, 1]


def test_adapt_reads_no_matrix_from_the_file(layered, simulate, square):
    fibres = replace(square, demands=(Demand(0, 2, 5e6),))
    tables = simulate(layered("adapt", "toll", fibres, flows=(Flow(1, 2, 1e5),), duration_s=15))
    assert not [row for row in tables["lightpaths"] if row["time_s"]]


def assert_nothing_is_used_twice(layer, design):
    for node, oxc in enumerate(layer.plane.oxcs):
        sent = Counter(
            (one.out_port, one.wavelength if one.out_wavelength is None else one.out_wavelength)
            for one in oxc.connections.values()
            if one.out_port != HOST_PORT
        )
        assert max(sent.values(), default=0) <= 1
        own = [at for at, link in enumerate(design.links) if node in (link.a, link.b)]
        assert sum(len(layer.bundles.carriers(at)) for at in own) <= design.transceivers[node]
        assert layer.runtime.network.spare(node) >= 0
    lit = [layer._orders[number].request for number in layer._orders if layer.bundles.is_lit(number)]
    paths = [(layer.plane.routes.path(one.last.route), one.wavelength) for one in lit]
    used = Counter((channel // 2, wavelength) for path, wavelength in paths for channel in path)
    assert max(used.values(), default=0) <= 1


@settings(max_examples=30)
@given(
    rng=st.randoms(use_true_random=True),
    policy=st.sampled_from(["fixed", "restore", "adapt"]),
    method=st.sampled_from(["forward", "backward", "hybrid"]),
    loss=st.sampled_from(["0%", "5%", "20%"]),
)
def test_cuts_repairs_and_lost_signals_neither_share_a_wavelength_nor_leak(
    layered, tmp_path_factory, rng, policy, method, loss
):
    fibres = load_topology(f"waxman:6,9,seed={rng.randrange(100)},rate=1Mbps")
    optical = {
        "lightpaths": 2,
        "wavelengths": rng.randint(3, 6),
        "method": method,
        "control_loss": loss,
        "refresh": "500ms",
    }
    flows = tuple(Flow(*rng.sample(range(6), 2), 1.5e6) for _ in range(3))
    parameters = {"adapt": {"period": "500ms", "wait": "500ms"}, "restore": {"wait": "500ms"}}.get(policy)
    scenario = layered(
        policy, "ospf", fibres, (), parameters, optical, flows=flows, duration_s=6, seed=rng.randrange(1000)
    )
    with Simulator.start(scenario, tmp_path_factory.getbasetemp()) as engine:
        layer, design = engine.optical, scenario.optical.design
        plane, known = layer.plane, layer.runtime.network.lightpaths
        while engine.now() < 6:
            engine.advance(engine.now() + rng.expovariate(50))
            if rng.random() < 0.1:
                fibre = rng.choice([*layer.bundles.cut, rng.randrange(9)])
                engine.apply(OnFibre(0, SetLink(0, fibre, fibre in layer.bundles.cut)))
            assert_nothing_is_used_twice(layer, design)

        for fibre in range(9):
            engine.apply(OnFibre(0, SetLink(0, fibre, True)))
        for channel in (plane.control_channel(port) for port in fibres.channels):
            engine.apply(Reshape(0, channel, replace(engine.graph.channels[channel].shape, loss=0)))
        engine.advance(engine.now() + 15)
        assert {each.state for each in known.values()} == {"up"}
        assert all(layer.bundles.carriers(link) for link in range(9))
        # Each node holds what the lightpaths that the policy knows of need there, and nothing more.
        for node in plane.nodes:
            crossing = {one.number for one in known.values() if fibres.nodes[node.index].name in one.route}
            assert {number for _, number in node.signaller.reservations.holds} == crossing
            assert len(plane.oxcs[node.index].connections) == 2 * len(crossing)

        layer.runtime._origin_s = None  # No hook is called from here on, or it would light them again.
        for number in list(known):
            layer.runtime.order(engine.now(), Release(number))
        engine.advance(engine.now() + 0.45)
        assert not any(node.signaller.reservations.holds or node._sending for node in plane.nodes)
        assert not any(oxc.connections for oxc in plane.oxcs)
        assert tuple(map(layer.runtime.network.spare, range(6))) == design.transceivers


POLICY = """
from routebed import *

class Own(OpticalPolicy):
    hook_limit_s = 1

    def on_start(self, now):
        yield SetTimer("go", 1)

    def on_timer(self, now, name):
        {}
"""


def test_a_users_policy_lights_a_path_of_its_own(layered, simulate, write_file):
    file = write_file(POLICY.format("yield Light(0, (7, 5, 3), 5)"), "own.py")
    last = simulate(layered(str(file), duration_s=2))["lightpaths"][-1]
    assert (last["state"], last["path"], last["fibres"], last["wavelength"]) == ("up", "a>d>c>b", "3 2 1", 5)


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("yield Light(9)", "there is no IP link 9"),
        ("yield Light(0, (2,))", "the path does not lead"),
        ("yield Light(0, wavelength=40)", "wavelengths run from 0 to 39"),
        ("yield from [Light(0)] * 3", "the node a has no spare transceiver"),
        ("yield Light(0, replaces=2)", "this IP link has no lightpath 2"),
        ("yield from [Light(0, replaces=1)] * 2", "being replaced already"),
        ("yield Release(77)", "there is no lightpath 77"),
        ("yield SetEntry(1, ())", "is no optical action"),
        ("1 / 0", r"(?s)the optical policy failed.*own\.py.*ZeroDivisionError"),
        ("while True: pass", "the optical policy's on_timer has not returned"),
    ],
)
def test_a_faulty_policy_fails_the_run_with_the_cause(layered, simulate, write_file, body, complaint):
    with pytest.raises(RunError, match=complaint):
        simulate(layered(str(write_file(POLICY.format(body), "own.py")), duration_s=2))
