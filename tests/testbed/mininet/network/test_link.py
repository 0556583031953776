"""One link, on either back end. Medians keep a pause of the machine from deciding a test."""

import math
from dataclasses import replace
from statistics import median

import pytest
from pytest import approx

from routebed.topologies.model import Shape


def delays(frames):
    return [arrived - sent for sent, arrived in frames if arrived]


def lost(frames):
    return sum(arrived is None for _, arrived in frames)


def rate_bps(frames, size):
    times = [arrived for _, arrived in frames if arrived]
    step = max(len(times) // 4, 1)
    return 8 * size * step / median(late - early for early, late in zip(times, times[step:], strict=False))


@pytest.fixture
def counted(link):
    """Gives the growth of channel 0's counters since the test began."""
    before = link.counters()
    return lambda: {name: value - before[name] for name, value in link.counters().items()}


def test_the_back_end_is_the_one_asked_for(link, back_end):
    assert link.facts()["links"] == back_end


@pytest.mark.parametrize(
    ("rate", "size", "count"),
    [(4800, 60, 9), (64e3, 200, 20), (1e6, 1000, 60), (1e7, 1500, 400), (1e8, 1500, 3000)],
)
def test_rate(link, rate, size, count):
    # The frames queue up first, or a slow sender would set the rate.
    link.shape(Shape(min(rate, 1e6), queue_packets=None))
    frames = link.send(count, size, changes={count: Shape(rate, queue_packets=None)})
    assert not lost(frames)
    assert rate_bps(frames, size) == approx(rate, rel=0.02)


def test_a_frame_takes_its_charged_size_to_send(link, counted):
    link.shape(Shape(2e5, overhead_bytes=-500))
    assert median(delays(link.send(9, 1000, 2e5))) == approx(0.02, abs=0.001)
    counters = counted()
    assert (counters["packets"], counters["bytes"]) == (9, 4500)
    assert counters["busy_s"] == approx(0.18)
    assert counters["queue_area"] == approx(counters["data_queue_s"]) == approx(0.18, rel=0.5)


@pytest.mark.parametrize("delay_s", [0.002, 0.05])
def test_delay_from_host_to_host(link, eventually, delay_s):
    link.shape(Shape(delay_s=delay_s))
    # Two switches, one on each side of the link, make two hops.
    expected = approx(delay_s, abs=2 * 0.0003)
    # Other programs can keep a switch waiting for a tick, so the frames are out of step with the ticks.
    eventually(lambda: median(delays(link.send(60, 100, 1.5e5, hosts=True))) == expected, within_s=30)


def test_each_direction_has_its_own_shape(link):
    link.shape(Shape(delay_s=0.02), 0)
    link.shape(Shape(delay_s=0.005), 1)
    assert median(delays(link.send(40, 100, 2e5, channel=0))) == approx(0.02, abs=0.0003)
    assert median(delays(link.send(40, 100, 2e5, channel=1))) == approx(0.005, abs=0.0003)


def test_jitter_spreads_frames_but_never_reorders_them(link):
    link.shape(Shape(delay_s=0.01, jitter_s=0.005))
    spread = sorted(delays(link.send(80, 100, 8e4)))
    assert (spread[20], spread[60]) == approx((0.0075, 0.0125), abs=0.002)
    times = [arrived for _, arrived in link.send(200, 100)]
    assert times == sorted(times)


def test_loss_of_a_tenth_and_then_of_none(link, counted):
    link.shape(Shape(loss=0.1))
    dropped = lost(link.send(2000, 100, 4e6))
    assert dropped == approx(200, abs=4 * math.sqrt(2000 * 0.1 * 0.9))
    link.shape(Shape(loss=0))
    assert not lost(link.send(500, 100, 4e6))
    assert counted()["lost"] == dropped


@pytest.mark.parametrize(
    ("packets", "size", "holds"), [(1, None, 1), (7, None, 7), (None, 5500, 5), (3, 5500, 3), (9, 5500, 5)]
)
def test_a_queue_holds_its_limit(link, back_end, counted, packets, size, holds):
    slow = Shape(8000, queue_packets=packets, queue_bytes=size)
    link.shape(slow)
    frames = link.send(20, changes={20: replace(slow, rate_bps=1e6)})
    # netem's byte limit leaves out the frame being sent.
    holds += back_end == "netem" and holds == 5
    assert [bool(arrived) for _, arrived in frames] == [True] * holds + [False] * (20 - holds)
    assert counted()["queue_drops"] == 20 - holds


def test_frames_in_flight_take_no_place_in_the_queue(link):
    link.shape(Shape(1e7, delay_s=0.3, queue_packets=20))
    assert not lost(link.send(100, 1000, 4e6))


def test_queue_levels_are_reported(link):
    link.shape(Shape(2e5))
    link.watch(3)
    link.send(6)
    levels = link.watch(0)
    assert max(levels) in (5, 6)
    assert levels[-1] == 0


@pytest.mark.parametrize(
    "change", [{"rate_bps": 2e7}, {"rate_bps": 4.5e6}, {"delay_s": 0.08}, {"delay_s": 0.001}], ids=str
)
def test_a_change_under_load_loses_nothing(link, change):
    shape = Shape(1e7, delay_s=0.03, queue_packets=50)
    link.shape(shape)
    after = replace(shape, **change)
    frames = link.send(200, 1000, 4e6, changes={60: after})
    assert not lost(frames)
    assert median(delays(frames[-80:])) == approx(after.delay_s + 8000 / after.rate_bps, abs=0.002)


def test_twice_the_rate_loses_half(link):
    # The queue is longer than a socket's buffer, which would otherwise hold the sender back.
    link.shape(Shape(1e7, queue_packets=150))
    frames = link.send(2000, 1500, 2e7, hosts=True)[400:]
    offered_bps = 8 * 1500 * (len(frames) - 1) / (frames[-1][0] - frames[0][0])
    assert offered_bps > 1.5e7
    assert lost(frames) / len(frames) == approx(1 - 1e7 / offered_bps, abs=0.03)


def test_a_link_that_goes_down_loses_its_frames_and_comes_back(link, counted):
    link.shape(Shape(8e4, delay_s=0.5))
    assert lost(link.send(5, changes={5: False})) == 5
    assert (counted()["lost"], link.counters()["up"]) == (5, False)
    link.set_link(True)
    link.shape(Shape(8e5))
    assert not lost(link.send(5))
    assert link.counters()["up"]


def test_an_idle_link_is_silent(link):
    link.set_link(False)
    link.set_link(True)
    assert link.overhear(1.2) is None


def test_daemons_get_a_modest_open_file_limit(link):
    """Some close every possible descriptor as they start."""
    assert link.facts()["open_files"] <= 16384


def test_the_shaping_is_still_in_place_at_the_end(link, back_end):
    kinds = link.qdiscs()
    assert (kinds.count("htb"), kinds.count("netem")) == ((2, 4) if back_end == "netem" else (0, 0))
