"""The paper's examples and its table of states. With 50 packets, T1 is 25 and T2 is 2.5."""

from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from routebed.controllers.registry import AlgorithmSpec
from routebed.topologies.load import load_topology
from routebed.topologies.model import Shape


@pytest.mark.parametrize("method", ["sbr-lp", "sbr-hara", "sbr"])
def test_the_papers_example(switches, example, method):
    net = switches(example, method)
    assert net.send(1, 8) == ([1, 3, 6, 8], [0, 0, 0], True)
    net.down = {2}
    assert net.send(1, 8) == ([1, 3, 1, 2, 4, 6, 8], [0, 1, 2, 2, 2, 2], True)


def test_lfa_has_no_alternate_in_the_papers_example(switches, example):
    net = switches(example, "lfa")
    net.down = {2}
    assert net.send(1, 8) == ([1, 3], [0], False)
    assert "8     6 (port 3)  unprotected" in net.runtime.nodes[2].describe()


@pytest.mark.parametrize(("second", "reached"), [(0, [1, 3, 1]), (4, [1, 3, 1, 2, 4])])
def test_a_second_failure_drops_the_packet(switches, example, second, reached):
    net = switches(example, "sbr")
    net.down = {2, second}
    trip = net.send(1, 8)
    assert (trip.nodes, trip.delivered) == (reached, False)


@pytest.mark.parametrize("hop", [(1, 2), (4, 6)], ids=["during", "after"])
@pytest.mark.parametrize(("method", "most"), [("sbr", 25), ("sbr-hara", 2)])
def test_a_detour_round_a_failure_is_dropped_above_its_threshold(switches, example, method, most, hop):
    net = switches(example, method)
    net.down = {2}
    net.queues[hop] = most
    assert net.send(1, 8).delivered
    net.queues[hop] += 1
    assert net.send(1, 8).nodes[-1] == hop[0]


def test_sbr_lp_ignores_queues(switches, example):
    net = switches(example, "sbr-lp")
    net.down = {2}
    net.queues = {(1, 3): 49, (1, 2): 49, (4, 6): 49}
    assert net.send(1, 8).nodes == [1, 3, 1, 2, 4, 6, 8]


@pytest.fixture
def flagged(switches, two_stage):
    net = switches(two_stage, "sbr", hold="2s")
    net.down = {0}
    assert net.send(1, 2).nodes == [1, 3, 4, 2]
    net.queues[3, 4] = 26
    return net


def test_a_flagged_link_above_t1_sends_its_own_traffic_round(flagged):
    assert flagged.send(3, 4) == ([3, 5, 6, 4], [3, 4, 4], True)
    flagged.queues[3, 4] = 25
    assert flagged.send(3, 4).nodes == [3, 4]


def test_the_flag_is_for_one_direction(flagged):
    flagged.queues[4, 3] = 49
    assert flagged.send(4, 3).nodes == [4, 3]


@pytest.mark.parametrize("hop", [(3, 5), (5, 6), (6, 4)])
def test_a_congestion_detour_is_dropped_above_t2(flagged, hop):
    flagged.queues[hop] = 2
    assert flagged.send(3, 4).delivered
    flagged.queues[hop] = 3
    assert flagged.send(3, 4).nodes[-1] == hop[0]


def test_a_congestion_detour_flags_nothing_and_is_dropped_at_a_dead_link(flagged):
    flagged.send(3, 4)
    flagged.queues[5, 6] = 49
    assert flagged.send(5, 6).nodes == [5, 6]
    flagged.down.add(5)
    assert flagged.send(3, 4) == ([3, 5], [3], False)


def test_the_flag_falls_one_hold_after_the_last_detoured_packet(flagged):
    flagged.wait(1.5)
    flagged.queues[3, 4] = 0
    flagged.send(1, 2)
    flagged.queues[3, 4] = 26
    flagged.wait(1.99)
    assert flagged.send(3, 4).nodes == [3, 5, 6, 4]
    assert "The link to 4 (port 3) is flagged" in flagged.runtime.nodes[2].describe()
    flagged.wait(0.02)
    assert flagged.send(3, 4).nodes == [3, 4]
    assert "flagged" not in flagged.runtime.nodes[2].describe()
    assert flagged.runtime.counters[2, "flags"] == 1


@pytest.mark.parametrize(("flag_on", "path"), [("sent", [3, 4]), ("offered", [3, 5, 6, 4])])
def test_a_link_that_drops_the_detour_is_flagged_only_by_the_other_reading(
    switches, two_stage, flag_on, path
):
    net = switches(two_stage, "sbr", flag_on=flag_on)
    net.down = {0}
    net.queues[3, 4] = 26
    assert not net.send(1, 2).delivered
    assert net.send(3, 4).nodes == path


@pytest.mark.parametrize(("detours", "nodes"), [(1, [1, 3, 4]), (2, [1, 3, 4, 5, 2])])
def test_a_further_detour_takes_a_packet_that_would_be_dropped(network, switches, detours, nodes):
    twice = network([(1, 2), (1, 3), (3, 4), (4, 2), (4, 5), (5, 2)])
    net = switches(twice, "sbr", detours=detours)
    net.down = {0}
    net.queues[4, 2] = 26
    trip = net.send(1, 2)
    assert (trip.nodes, trip.delivered) == (nodes, detours == 2)


@settings(max_examples=25)
@given(st.integers(1, 8), st.randoms(use_true_random=False))
def test_no_congestion_makes_repeated_detours_loop(switches, detours, random):
    topology = load_topology(f"waxman:8,14,seed={random.randrange(99)},queue=50")
    net = switches(topology, "sbr", detours=detours, without_failure=True)
    net.down = {random.randrange(14)}
    net.queues = {hop: random.choice([0, 10, 40]) for hop in permutations(range(1, 9), 2)}
    for pair in permutations(range(1, 9), 2):
        states = net.send(*pair).states
        assert states == sorted(states)


@pytest.mark.parametrize(
    ("method", "settings", "states"),
    [("sbr", {}, [0]), ("sbr", {"without_failure": True}, [3, 4, 4]), ("sbr-hara", {}, [1, 2, 2])],
)
def test_congestion_with_no_failure(switches, two_stage, method, settings, states):
    net = switches(two_stage, method, **settings)
    net.queues[3, 4] = 26
    assert net.send(3, 4).states == states


def test_a_congested_bridge_keeps_its_whole_queue(network, switches):
    net = switches(network([(1, 2)]), "sbr-hara")
    net.queues[1, 2] = 49
    assert net.send(1, 2).delivered


@pytest.mark.parametrize(
    ("shape", "most"),
    [(Shape(), 29), (Shape(queue_packets=None), 29), (Shape(queue_bytes=15140), 2)],
    ids=["packets", "unlimited", "bytes"],
)
def test_thresholds_follow_the_size_of_the_queue(network, switches, shape, most):
    net = switches(network([(1, 2), (2, 3), (3, 1)], shape), "sbr-hara", t1="29%")
    net.queues[1, 2] = most
    assert net.send(1, 2).nodes == [1, 2]
    net.queues[1, 2] += 1
    assert net.send(1, 2).nodes == [1, 3, 2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"t2": "60%"}, "make t2 the smaller"), ({"t1": 0.5}, "percentage"), ({"hold": "0s"}, "greater than 0")],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        AlgorithmSpec("sbr", settings).parameters()
