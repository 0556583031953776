"""Queue disciplines, timetables and changing rates, in the link code that the wire shares."""

from dataclasses import replace

import pytest
from pytest import approx

from routebed import CoDel, Red, Shape
from routebed.testbed.scenario import Flow, Follow, Step

DEEP = Shape(8e6, queue_packets=1000, overhead_bytes=-42)
"""1,000 packets a second."""


@pytest.fixture
def overload(network, simulate):
    def run(shape, rate_bps=8.4e6, ecn=False):
        flows = (Flow(0, 1, rate_bps, ecn=ecn),)
        tables = simulate(network("ab", shape), flows=flows, duration_s=60, warmup_s=30)
        return tables["totals"][0] | tables["links"][0]

    return run


@pytest.mark.parametrize(
    ("discipline", "low_s", "high_s"), [(None, 0.9, 1), (CoDel(), 0.003, 0.03), (Red(), 0.005, 0.015)]
)
def test_a_discipline_drops_the_same_excess_from_a_shorter_queue(overload, discipline, low_s, high_s):
    row = overload(replace(DEEP, discipline=discipline))
    assert low_s < row["delay_p50_s"] <= high_s * 1.01
    assert row["loss"] == approx(0.4 / 8.4, rel=0.05) and row["utilisation"] > 0.99
    assert row["marked"] is None


@pytest.mark.parametrize("discipline", [CoDel(), Red()])
def test_a_discipline_leaves_a_link_with_room_alone(overload, discipline):
    assert overload(replace(DEEP, discipline=discipline), 7e6)["dropped"] == 0


@pytest.mark.parametrize("discipline", [CoDel(), Red()])
def test_only_capable_packets_are_marked_in_place_of_a_drop(overload, discipline):
    marking = replace(DEEP, discipline=discipline, ecn=True, queue_packets=None)
    capable, other = overload(marking, ecn=True), overload(marking)
    assert capable["marked"] > 1000 and capable["dropped"] == 0
    assert other["marked"] == 0 and other["dropped"] > 1000


@pytest.mark.parametrize(("size_bytes", "packets"), [(1472, 1), (472, 3)])
def test_each_turn_of_a_timetable_carries_1500_bytes_of_ip(network, simulate, size_bytes, packets):
    turns_s = (*[0.25] * 30, *[1.25] * 10, 2.0)
    flows, events = (Flow(0, 1, 8e6, size_bytes),), (Follow(0, 0, turns_s),)
    tables = simulate(network("ab", Shape(8e6)), flows=flows, events=events, duration_s=4, bin_s=0.5)
    arrivals = [row["delivered"] / packets for row in tables["series"]]
    assert arrivals == [30, 0, 10, 0, 31, 0, 10, 0]


@pytest.mark.parametrize(("pattern", "error"), [("constant", 1), ("poisson", 130)])
def test_a_flow_follows_its_steps(network, simulate, pattern, error):
    steps = Step(0, 8e6), Step(1, 0), Step(2, 8e5), Step(3, 4e6)
    flows = (Flow(0, 1, 3.2e6, pattern=pattern, steps=steps),)
    sent = [row["sent"] for row in simulate(network("ab"), flows=flows, duration_s=4)["series"]]
    assert sent == approx([1000, 0, 100, 500], abs=error) and sent[1] == 0


def test_a_control_scale_spares_the_links_all_but_that_part_of_the_messages(network, simulate):
    chatty = """
    def on_start(self, now):
        if self.node == 0:
            yield SetEntry(1, (Choice(2),))
            yield SetTimer("send", 0)

    def on_timer(self, now, name):
        yield Send(1, bytes(1000))
        yield SetTimer(name, 0.0005)

    def on_message(self, now, message):
        yield Count("heard")
    """
    tables = simulate(network("ab", DEEP), chatty, flows=(Flow(0, 1, 4e6),), duration_s=5, control_scale=0.1)
    [total], link = tables["totals"], tables["links"][0]
    assert (link["utilisation"], total["dropped"]) == (approx(0.7, abs=0.002), 0)
    assert total["spared_bytes"] == approx(9 * total["control_bytes"], rel=0.01)
    assert tables["counters"][0]["value"] == approx(10_000, abs=5)
