"""The simulator against queueing theory and its own invariants."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from routebed.testbed.scenario import Flow, Reshape, SetLink, StopController
from routebed.testbed.tables import OPTIONAL, TABLES
from routebed.topologies.model import Shape

SERVICE_S = 0.008
LINK = Shape(1e6, queue_packets=None, overhead_bytes=-42)


@pytest.mark.parametrize("load", [0.3, 0.6, 0.8])
def test_md1_mean_wait(network, simulate, load):
    flow = Flow(0, 1, load * 1e6, pattern="poisson")
    tables = simulate(network("ab", LINK), flows=(flow,), duration_s=20_000, bin_s=1000)
    wait_s = load * SERVICE_S / (2 * (1 - load))
    assert tables["totals"][0]["delay_s"] - SERVICE_S == approx(wait_s, rel=0.03)
    link = tables["links"][0]
    assert link["utilisation"] == approx(load, rel=0.01)
    assert link["queue_time_s"] == approx(wait_s + SERVICE_S, rel=0.03)
    assert link["queue_packets"] == approx(load * (1 + wait_s / SERVICE_S), rel=0.03)


def test_one_place_in_the_queue_loses_as_erlang_says(network, simulate):
    link = Shape(1e6, queue_packets=1, overhead_bytes=-42)
    tables = simulate(network("ab", link), flows=(Flow(0, 1, 5e5, pattern="poisson"),), duration_s=2000)
    assert tables["totals"][0]["loss"] == approx(0.5 / 1.5, rel=0.02)


@pytest.mark.parametrize(("pattern", "part"), [("constant", 1), ("poisson", 1), ("onoff", 0.25)])
def test_sources_keep_their_mean_rate(network, simulate, pattern, part):
    # On periods shorter than a packet's interval are the hard case.
    flow = Flow(0, 1, 1e6, pattern=pattern, on_s=0.005, off_s=0.015, start_s=100, stop_s=900)
    tables = simulate(network("ab"), flows=(flow,), duration_s=1000, bin_s=100)
    assert tables["totals"][0]["offered_bps"] == approx(0.8 * part * 1e6, rel=0.02)
    assert [row["sent"] > 0 for row in tables["series"]] == [False, *[True] * 8, False]


shapes = st.builds(
    Shape,
    rate_bps=st.sampled_from([None, 4800, 2e5, 1e7]),
    delay_s=st.sampled_from([0, 0.001, 0.7]),
    jitter_s=st.sampled_from([0, 0.01]),
    loss=st.sampled_from([0, 0, 0.2, 1]),
    queue_packets=st.sampled_from([None, 1, 20]),
    queue_bytes=st.sampled_from([None, 3000]),
    overhead_bytes=st.sampled_from([-42, 0, 24]),
    half_duplex=st.booleans(),
)
times = st.floats(0, 3)
ends = st.permutations(range(4))
flows = st.builds(
    lambda ends, *rest, **more: Flow(*ends[:2], *rest, **more),
    ends,
    st.sampled_from([1e3, 1e5, 1e6]),
    st.integers(200, 1472),
    st.sampled_from(["constant", "poisson", "onoff"]),
    start_s=times,
)
events = st.one_of(
    st.builds(SetLink, times, st.integers(0, 4), st.booleans()),
    st.builds(Reshape, times, st.integers(0, 9), shapes),
    st.builds(StopController, times),
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(shapes, st.lists(flows, max_size=4), st.lists(events, max_size=6), st.data())
def test_every_packet_is_delivered_dropped_or_in_flight(network, simulate, shape, flows, events, data):
    algorithm = data.draw(st.sampled_from(["static", "ecmp", "ospf"]))
    common = {"flows": tuple(flows), "duration_s": 2.5, "drain_s": data.draw(st.sampled_from([0, 1]))}
    tables = simulate(
        network("ab bc cd da ac", shape), algorithm, events=tuple(events), record=OPTIONAL, **common
    )
    # What the sources send is counted on a second network, which loses and holds nothing.
    perfect = simulate(network("ab bc cd da ac"), **common)
    for row, source in zip(tables["flows"], perfect["flows"], strict=True):
        assert row["delivered"] + row["dropped"] + row["in_flight"] == row["sent"] == source["delivered"]
    for column in ("delivered", "dropped"):
        assert sum(row[column] for row in tables["paths"]) == tables["totals"][0][column]
    assert sum(row["sent"] for row in tables["series"]) == tables["totals"][0]["sent"]
    assert all([*row] == [*TABLES[name]] for name, rows in tables.items() for row in rows)


def test_the_seed_alone_decides_the_result(network, simulate):
    topology = network("ab bc cd da", Shape(1e6, 0.01, 0.005, 0.01))
    flows = (Flow(0, 2, 9e5, pattern="poisson"), Flow(1, 3, 9e5, pattern="onoff"))
    first, again, other = (
        simulate(topology, "ospf", flows=flows, duration_s=30, record=OPTIONAL, seed=seed)
        for seed in (7, 7, 8)
    )
    assert first == again
    assert first["totals"] != other["totals"]


@pytest.mark.parametrize("loads", [(0.3, 0.3), (0.1, 0.6)])
def test_a_half_duplex_link_is_one_md1_queue_for_both_ways(network, simulate, loads):
    flows = tuple(Flow(a, 1 - a, load * 1e6, pattern="poisson") for a, load in enumerate(loads))
    hub = network("ab", replace(LINK, half_duplex=True))
    tables = simulate(hub, flows=flows, duration_s=10_000, bin_s=1000)
    wait_s = sum(loads) * SERVICE_S / (2 * (1 - sum(loads)))
    assert [flow["delay_s"] - SERVICE_S for flow in tables["flows"]] == approx([wait_s] * 2, rel=0.04)
    assert [link["utilisation"] for link in tables["links"]] == approx(loads, rel=0.02)
