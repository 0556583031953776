"""The order of the C core's events, against a plain search for the earliest."""

import math
import random

import pytest

from routebed.testbed.core import ffi, lib

DELAYS_S = {
    "one pace": lambda rng, step: rng.expovariate(1000),
    "many ties": lambda rng, step: rng.choice([0, 0.25, 0.25, 0.5]),
    "near and far": lambda rng, step: rng.random() * rng.choice([1e-9, 1e-3, 1e-3, 1, 1e6]),
    "a changing pace": lambda rng, step: rng.random() * [1e-6, 1e3, 1e-2, 1e15, 1][step // 500],
}


@pytest.mark.parametrize("channels", [2, 150])
@pytest.mark.parametrize("delays", DELAYS_S)
def test_arrivals_come_in_order_of_time_and_then_of_channel(delays, channels):
    rng, arrivals, due = random.Random(1), [], {}
    hooks = {
        "arrived": ffi.callback(
            "void(void *, int, rb_packet *, double)",
            lambda _, channel, __, now: arrivals.append((now, channel)),
        ),
        "dropped": ffi.callback("void(void *, int, rb_packet *, double, enum rb_fate)", lambda *_: None),
    }
    links = ffi.gc(lib.rb_links_new(channels, 1, ffi.new("rb_hooks *", hooks)[0]), lib.rb_links_free)
    packets, now = ffi.new("rb_packet[]", channels), 0.0
    for step in range(2500):
        for channel in rng.sample(range(channels), 2):
            if channel not in due:
                delay_s = DELAYS_S[delays](rng, step)
                lib.rb_links_shape(links, channel, ffi.new("rb_shape *", {"delay_s": delay_s})[0], now)
                lib.rb_links_offer(links, channel, packets + channel, now)
                due[channel] = now + delay_s, channel
        if rng.random() < 0.1:
            channel = rng.randrange(channels)
            lib.rb_links_set_up(links, channel, False, now)
            lib.rb_links_set_up(links, channel, True, now)
            due.pop(channel, None)
        now, channel = min(due.values())
        assert lib.rb_links_next(links) == now
        lib.rb_links_step(links)
        assert arrivals.pop() == due.pop(channel)
    for _ in due:
        lib.rb_links_step(links)
    assert arrivals == sorted(due.values())
    assert lib.rb_links_next(links) == math.inf
