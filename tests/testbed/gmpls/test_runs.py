"""Whole networks of nodes and OXCs, in virtual time."""

import statistics
from contextlib import ExitStack
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import poisson

from routebed.basics.errors import RunError
from routebed.controllers.lightpath.node import Datagram, Protocol
from routebed.controllers.lightpath.settings import METHODS, Signalling, Timing
from routebed.testbed.gmpls import switching
from routebed.testbed.gmpls.circuits import Capture
from routebed.testbed.gmpls.requests import PACKET_INTERVAL_S
from routebed.testbed.gmpls.spec import Stream, Switching
from routebed.testbed.scenario import Flow, Reshape, SetLink
from routebed.testbed.sim.simulator import Simulator
from routebed.topologies.model import Link, Shape

INSTANT = Timing(add=0, add_ack=0, delete=0, delete_ack=0, unsettled=0)
SQUARE = [(0, 1), (1, 2), (0, 3), (3, 2)]


@pytest.fixture(scope="module")
def started(lightpaths, tmp_path_factory):
    """Gives the control plane and the requests of a simulated network that is up."""

    def start(topology, control_loss=0.0, seed=1, **chosen):
        scenario = lightpaths(
            topology=topology,
            duration_s=1,
            seed=seed,
            control_loss=control_loss,
            signalling=Signalling(**chosen),
        )
        controller = running.enter_context(
            Simulator.start(scenario, tmp_path_factory.getbasetemp())
        ).controller
        return controller.plane, controller.requests

    with ExitStack() as running:
        yield start


def wait(plane, seconds):
    plane.engine.advance(plane.engine.now() + seconds)


@pytest.mark.parametrize("method", METHODS)
def test_set_up_takes_a_round_trip_a_switching_and_the_way_there(
    lightpaths, numbered_network, simulate, method
):
    setup = lightpaths(
        topology=numbered_network(3, delay_s=0.005),
        duration_s=5,
        signalling=Signalling(method=method),
        streams=(Stream(0, 2, 1),),
        trace=1,
    )
    tables = simulate(setup)
    first = tables["requests"][0]
    assert (first["outcome"], first["path"], first["signals"]) == ("served", "1>2>3", 4)
    assert first["signalling_s"] == pytest.approx(0.020)
    assert 0 <= first["setup_s"] - (0.020 + 0.000079 + 0.006878 + 0.010) <= PACKET_INTERVAL_S
    assert [row["arrived_s"] for row in tables["signals"] if row["name"] == "data"] == [first["setup_s"]]
    assert {row["protocol"] for row in tables["messages"]} == {"rsvp", "lmp", "gsmp"}


@pytest.mark.parametrize("method", ["forward", "hybrid"])
def test_blocking_on_one_link_is_erlang_b(lightpaths, numbered_network, simulate, method):
    setup = lightpaths(
        topology=numbered_network(2, delay_s=1e-6),
        duration_s=60,
        warmup_s=1,
        signalling=Signalling(method=method, wavelengths=4, retries=0, oxc=INSTANT),
        streams=(Stream(0, 1, 50, 0.08),),
    )
    blocked = [row["outcome"] == "blocked" for row in simulate(setup)["requests"]]
    # Neighbouring requests share their fate, so the error comes from the means of batches.
    size = len(blocked) // 20
    means = [statistics.fmean(blocked[index * size : (index + 1) * size]) for index in range(20)]
    error = statistics.stdev(means) / 20**0.5
    assert error < 0.02
    assert statistics.fmean(means) == pytest.approx(poisson.pmf(4, 4) / poisson.cdf(4, 4), abs=3 * error)


def test_data_does_not_flood_a_slow_fibre(started, numbered_network):
    plane, requests = started(replace(numbered_network(2), links=(Link(0, 1, Shape(rate_bps=4800)),)))
    wait(plane, 2)  # LMP's Test messages are still in the fibre's queue.
    sent, emit = [], plane.emit
    plane.emit = lambda *packet: sent.append(packet) or emit(*packet)
    record = requests.make(0, 1)
    wait(plane, 1)
    assert record.lit - record.time == pytest.approx(0.107, abs=0.001)
    assert len(sent) < 25


def test_every_method_meets_the_same_requests(lightpaths, numbered_network, simulate):
    def arrivals(method, seed):
        streams = (Stream(0, 2, 3), Stream(1, 2, 3))
        signalling = Signalling(method=method)
        setup = lightpaths(
            topology=numbered_network(3), duration_s=3, seed=seed, signalling=signalling, streams=streams
        )
        return [(row["source"], round(row["time_s"], 9)) for row in simulate(setup)["requests"]]

    assert arrivals("forward", 1) == arrivals("hybrid", 1) != arrivals("hybrid", 2)


@settings(max_examples=3)
@given(seed=st.integers(0, 1000), routing=st.sampled_from(["fixed", "computed"]))
@pytest.mark.parametrize("method", METHODS)
def test_a_lossy_control_network_leaves_no_cross_connect(started, numbered_network, method, seed, routing):
    plane, requests = started(
        numbered_network(4, SQUARE), 0.1, seed, method=method, wavelengths=3, routing=routing
    )
    requests.generate(
        (Stream(0, 2, 3, 0.3), Stream(1, 3, 3, 0.3)), plane.engine.now(), plane.engine.now() + 3
    )
    wait(plane, 4)
    assert any(record.outcome == "served" for record in requests.records.values())
    for record in requests.records.values():
        requests.release(record)
    wait(plane, 6)
    assert not any(node.signaller.reservations.holds for node in plane.nodes)
    assert not any(oxc.connections for oxc in plane.oxcs)
    assert not any(plane.entries)


@pytest.mark.parametrize(("routing", "outcome"), [("fixed", "pending"), ("computed", "served")])
def test_computed_routes_go_round_a_full_link(started, numbered_network, routing, outcome):
    plane, requests = started(numbered_network(4, SQUARE), wavelengths=1, routing=routing)
    first = requests.make(0, 2)
    wait(plane, 0.5)
    second = requests.make(0, 2)
    wait(plane, 0.5)
    assert (first.outcome, second.outcome) == ("served", outcome)
    assert requests.show(first).route != requests.show(second).route


def test_a_cut_takes_its_lightpaths_and_a_mended_link_serves_again(started, numbered_network):
    plane, requests = started(numbered_network(4), wavelengths=1)
    through, beside = requests.make(0, 3), requests.make(1, 0)
    wait(plane, 0.1)
    plane.engine.apply(SetLink(0, 1, False))
    wait(plane, 0.7)
    assert (through.outcome, beside.outcome) == ("lost", "served")
    assert [len(gates) for gates in plane.entries] == [1, 1, 0, 0]
    again = requests.make(0, 3)
    plane.engine.apply(SetLink(0, 1, True))
    wait(plane, 5)
    assert again.outcome == "served"


def test_neighbours_free_what_a_dead_node_held(started, numbered_network):
    plane, requests = started(numbered_network(3))
    requests.make(0, 2)
    wait(plane, 0.1)
    plane.stopped.add(0)
    wait(plane, 0.7)
    assert [len(gates) for gates in plane.entries] == [1, 0, 0]


def test_parallel_links_are_told_apart(started, numbered_network):
    plane, requests = started(numbered_network(2, [(0, 1), (0, 1)]), wavelengths=1, routing="computed")
    records = [requests.make(0, 1) for _ in range(3)]
    wait(plane, 1)
    assert sorted(record.outcome for record in records) == ["pending", "served", "served"]


def test_a_lightpath_that_no_data_crosses_has_no_set_up_delay(lightpaths, numbered_network, simulate):
    events = (Reshape(0, 0, Shape(loss=1)),)
    setup = lightpaths(
        topology=numbered_network(2), duration_s=1, events=events, streams=(Stream(0, 1, 2, 2),)
    )
    rows = simulate(setup)["requests"]
    assert {(row["outcome"], row["setup_s"]) for row in rows} == {("dark", None)}


def test_a_fibre_that_fails_verification_is_named(started, numbered_network):
    with pytest.raises(RunError, match="port 2 of 1: no Test message crossed the fibre"):
        started(replace(numbered_network(2), links=(Link(0, 1, Shape(loss=1)),)))


def test_a_fibres_queue_drops_what_its_rate_cannot_carry(lightpaths, numbered_network, tmp_path):
    """The simulator's fibres are the links that routing and the wire use."""
    shape = Shape(rate_bps=4e6, queue_packets=10)
    scenario = lightpaths(
        topology=replace(numbered_network(2), links=(Link(0, 1, shape, shape),)),
        duration_s=1,
        flows=(Flow(0, 1, 8e6),),
        switching=Switching(1, hold_s=5, dark_s=0),
    )
    with Simulator.start(scenario, tmp_path) as engine:
        engine.advance(engine.origin_s + 1)
        fibre = engine.observe().links[0]
        assert (fibre.level, fibre.queue_drops) == pytest.approx((10, 1000 - 4e6 / 8 / 1042 - 10), abs=2)


@settings(max_examples=15)
@given(rng=st.randoms(use_true_random=True))
def test_truncated_and_random_datagrams_do_no_harm(started, numbered_network, rng):
    plane, requests = started(numbered_network(3))
    seen = []
    plane.watchers.append(lambda now, node, action: isinstance(action, Datagram) and seen.append(action))
    record = requests.make(0, 2)
    wait(plane, 0.3)
    for datagram in seen:
        for data in (datagram.data[: rng.randrange(len(datagram.data))], rng.randbytes(rng.randrange(80))):
            for protocol in Protocol:
                plane.on_datagram(1, rng.choice([2, 3]), protocol, data)
    wait(plane, 2)
    assert record.request.state == "up"
    assert all(node.ready for node in plane.nodes)


def test_switching_delays_are_read_from_the_packets(lightpaths, numbered_network, simulate):
    timing = Timing(delete="2ms", delete_ack="4ms", add="9ms", add_ack="15ms")
    setup = lightpaths(
        topology=numbered_network(3, delay_s=0),
        duration_s=1.2,
        signalling=Signalling(oxc=timing),
        flows=(Flow(2, 0, 8e7),),
        switching=Switching(1, hold_s=0.5, dark_s=0.001),
    )
    first, _ = simulate(setup)["switchings"]
    del first["time_s"]
    expected_ms = [2, 4.158, 1, 15.158, 9.1, 12.2, 0.1]
    assert [1000 * value for value in first.values()] == pytest.approx(expected_ms, abs=0.15)


def test_other_lightpaths_are_not_taken_for_the_switched_one(lightpaths, numbered_network, simulate):
    switched = {"flows": (Flow(0, 1, 8e6),), "switching": Switching(1, hold_s=0.5, dark_s=0.05)}
    setup = lightpaths(
        topology=numbered_network(2), duration_s=1.5, streams=(Stream(1, 0, 20, 0.05),), **switched
    )
    assert [row["wait_s"] for row in simulate(setup)["switchings"]] == pytest.approx([0.05, 0.05])


def test_light_that_never_returns_is_not_a_delay_of_zero(lightpaths, numbered_network, tmp_path):
    switched = {"flows": (Flow(0, 1, 8e7),), "switching": Switching(1, hold_s=0.6, dark_s=0.001)}
    with Simulator.start(
        lightpaths(topology=numbered_network(2), duration_s=1, **switched), tmp_path
    ) as engine:
        engine.advance(engine.origin_s + 1)
        engine.finish()
        capture, switcher = engine.controller.plane.finish(), engine.controller._switcher
        dark = Capture([time for time in capture.data if time < engine.origin_s + 0.605], capture.gsmp)
    [row] = switching.rows(dark, switcher.branch, 0)
    assert row["last_packet_s"] == pytest.approx(0.0034, abs=2e-4)
    assert (row["first_packet_s"], row["gap_s"]) == (None, None)


@pytest.mark.parametrize("method", [*METHODS, "instant"])
def test_first_fit_tries_each_path_in_order_and_then_blocks(lightpaths, numbered_network, simulate, method):
    """Lightpaths are never released here, and each takes its wavelength in both directions."""
    chosen = Signalling(
        method=method, wavelengths=2, retries=0, paths=2, two_way=True, assignment="first-fit"
    )
    streams = Stream(0, 1, 0.5, 1e9), Stream(1, 0, 0.5, 1e9)
    rows = simulate(
        lightpaths(topology=numbered_network(4, SQUARE), duration_s=12, signalling=chosen, streams=streams)
    )["requests"]
    assert len({row["source"] for row in rows[:4]}) == 2
    assert [(row["path"].count(">"), row["wavelength"]) for row in rows[:2]] == [(1, 0), (1, 1)]
    assert (rows[2]["path"].count(">"), rows[2]["wavelength"]) == (3, 0)
    assert rows[-1]["outcome"] == "blocked" and sum(row["outcome"] == "served" for row in rows) <= 4


def test_with_no_delays_signalling_decides_as_instant_does(lightpaths, numbered_network, simulate):
    def decisions(method):
        chosen = Signalling(
            method=method,
            wavelengths=3,
            retries=0,
            paths=2,
            two_way=True,
            assignment="first-fit",
            oxc=INSTANT,
        )
        streams = tuple(Stream(a, b, 0.04, 10) for a in range(4) for b in range(4) if a != b)
        network = numbered_network(4, SQUARE, delay_s=1e-7)
        rows = simulate(lightpaths(topology=network, duration_s=200, signalling=chosen, streams=streams))[
            "requests"
        ]
        return [row["outcome"] == "served" and (row["path"], row["wavelength"]) for row in rows]

    instant = decisions("instant")
    assert 5 < instant.count(False) < len(instant) / 2
    assert decisions("hybrid") == instant


def test_instant_lightpaths_are_lost_to_a_cut_and_go_round_it(lightpaths, numbered_network, simulate):
    scenario = lightpaths(
        topology=numbered_network(4, SQUARE),
        duration_s=20,
        events=(SetLink(10, 0, False),),
        signalling=Signalling(method="instant", wavelengths=100, paths=2),
        streams=(Stream(0, 1, 2, 1e9),),
    )
    rows = simulate(scenario)["requests"]
    seen = {(row["time_s"] < 10, row["outcome"], row["path"]) for row in rows}
    assert seen == {(True, "lost", "1>2"), (False, "served", "1>4>3>2")}


def test_first_fit_requests_that_cross_do_not_clash_for_ever(started, numbered_network):
    plane, requests = started(numbered_network(3), method="backward", two_way=True, assignment="first-fit")
    records = [requests.make(0, 2), requests.make(2, 0), requests.make(0, 1), requests.make(1, 0)]
    wait(plane, 0.5)
    assert {record.outcome for record in records} == {"served"}
    assert len({record.request.wavelength for record in records}) == 4
    assert max(record.request.rounds for record in records) > 1


@pytest.mark.parametrize(("metric", "route"), [("cost", "1>2"), ("delay", "1>4>3>2")])
def test_routes_are_cheap_by_cost_or_by_delay(started, numbered_network, metric, route):
    network, long = numbered_network(4, SQUARE), Shape(delay_s=0.01)
    plane, requests = started(
        replace(network, links=(Link(0, 1, long, long), *network.links[1:])), metric=metric
    )
    record = requests.make(0, 1)
    wait(plane, 0.1)
    assert ">".join(requests.show(record).route) == route
