"""On-off flows as a fluid's steps."""

from collections.abc import Iterator
from dataclasses import replace
from math import log1p

from routebed.testbed.core import ffi, lib
from routebed.testbed.scenario import Flow, Scenario, Step


def with_bursts_as_steps(scenario: Scenario) -> list[Flow]:
    return [
        replace(flow, steps=tuple(_bursts(flow, index, scenario))) if flow.pattern == "onoff" else flow
        for index, flow in enumerate(scenario.flows)
    ]


def _bursts(flow: Flow, index: int, scenario: Scenario) -> Iterator[Step]:
    """It draws in the order of `core/sources.c`, so that a seed gives the same bursts on every engine."""
    stream = ffi.new("rb_random *", lib.rb_random_new(scenario.seed % 2**64, index))
    lib.rb_random_uniform(stream)  # the phase of its packets
    time_s, is_on = flow.start_s, lib.rb_random_uniform(stream) * (flow.on_s + flow.off_s) < flow.on_s
    while time_s < flow.end_s(scenario.duration_s):
        yield Step(time_s, flow.rate_bps if is_on else 0)
        time_s -= (flow.on_s if is_on else flow.off_s) * log1p(-lib.rb_random_uniform(stream))
        is_on = not is_on
