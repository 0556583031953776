"""The streaming meter against plain arithmetic on all the packets at once."""

import random
from dataclasses import replace
from itertools import accumulate, groupby, pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from routebed.testbed.controls import Routing
from routebed.testbed.core import ffi, lib
from routebed.testbed.meter import Meter, sample_times
from routebed.testbed.scenario import Flow, Reshape, Scenario
from routebed.topologies.model import Shape

WARMUP_S, DURATION_S, INTERVAL_S = 1.0, 10.0, 0.1


def expected(records):
    arrivals = [one for one in records if one["fate"] == lib.RB_DELIVERED]
    highest = accumulate((one["seq"] for one in arrivals), max)
    late = [one for one, seq in zip(arrivals, highest, strict=True) if one["seq"] < seq]
    counted = sorted((one for one in records if one["sent"] >= WARMUP_S), key=lambda one: one["seq"])
    arrivals = [one for one in arrivals if one["sent"] >= WARMUP_S]
    delays = [one["ended"] - one["sent"] for one in arrivals]
    stretches = [
        len([*group]) for fate, group in groupby(one["fate"] for one in counted) if fate == lib.RB_LOST
    ]
    return {
        "sent": len(counted),
        "delivered": len(arrivals),
        "dropped": sum(stretches),
        "in_flight": sum(one["fate"] == lib.RB_IN_FLIGHT for one in counted),
        "reordered": sum(one["sent"] >= WARMUP_S for one in late),
        "throughput_bps": approx(sum(one["ended"] <= DURATION_S for one in arrivals) * 8000 / 9),
        "outage_s": approx(max(stretches, default=0) * INTERVAL_S),
        "gap_s": approx(max(b["ended"] - a["ended"] for a, b in pairwise(arrivals))),
        **delay_columns(delays),
    }, delays


def delay_columns(delays):
    return {
        "delay_s": approx(np.mean(delays)),
        "delay_sd_s": approx(np.std(delays)),
        "delay_p50_s": approx(np.quantile(delays, 0.5, method="inverted_cdf"), rel=0.01),
        "delay_p99_s": approx(np.quantile(delays, 0.99, method="inverted_cdf"), rel=0.01),
    }


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(), st.floats(0, 0.7), st.integers(3, 400))
def test_figures_do_not_depend_on_the_batches(network, seed, loss, batch):
    rng, log = random.Random(seed), lib.rb_log_new()
    flows, static = (Flow(0, 1, 8e4),) * 3, Routing("static")
    times = {"duration_s": DURATION_S, "warmup_s": WARMUP_S}
    meter = Meter(Scenario(topology=network("ab"), control=static, flows=flows, **times))
    fates = {lib.RB_DELIVERED: 1 - loss, lib.RB_LOST: loss, lib.RB_IN_FLIGHT: 0.02}
    records = [
        {"flow": flow, "seq": seq + 1, "sent": seq * INTERVAL_S, "path": lib.rb_log_extend(log, 0, 0)}
        for flow in range(3)
        for seq in range(100)
    ]
    for one in records:
        one["payload_bytes"] = 1000
        one["ended"] = one["sent"] + rng.expovariate(1 + 5 * one["flow"])
        [one["fate"]] = rng.choices([*fates], [*fates.values()])
    records.sort(key=lambda one: one["ended"])
    for index, one in enumerate(records):
        lib.rb_log_add(log, ffi.new("rb_record *", one)[0])
        if index % batch == 0:
            meter.take(log)
    meter.take(log)
    lib.rb_log_free(log)

    tables, all_delays = meter.tables(), []
    for row in tables["flows"]:
        columns, delays = expected([one for one in records if one["flow"] == row["flow"]])
        assert {name: row[name] for name in columns} == columns
        all_delays += delays
    columns = delay_columns(all_delays)
    assert {name: tables["totals"][0][name] for name in columns} == columns


def test_what_was_not_measured_is_none(network, simulate):
    tables = simulate(network("ab"), "def on_start(self, now): pass", flows=(Flow(0, 1, 8e4),), duration_s=1)
    total = tables["totals"][0]
    assert (total["loss"], total["throughput_bps"]) == (1, 0)
    for name in ("delay_s", "delay_sd_s", "delay_p99_s", "hops", "max_hops", "gap_s", "max_utilisation"):
        assert total[name] is None


def test_the_last_bin_may_be_short(network):
    times = {"duration_s": 0.35, "warmup_s": 0.15, "bin_s": 0.1}
    scenario = Scenario(topology=network("ab"), control=Routing("static"), **times)
    assert sample_times(scenario) == [0.1, 0.15, 0.2, 0.3, 0.35]


def test_phases_are_cut_where_asked_and_weigh_the_offered_load_by_the_rate_of_the_time(network, simulate):
    link = Shape(1e6, queue_packets=5, overhead_bytes=-42)
    tables = simulate(
        network("ab", link),
        flows=(Flow(0, 1, 8e5),),
        events=(Reshape(3, 0, replace(link, rate_bps=4e5)),),
        warmup_s=1,
        duration_s=8,
        phases_s=(4, 2, 99),
    )
    rows = tables["phase_totals"]
    assert [(row["time_s"], row["sent"]) for row in rows] == [(1, 100), (2, 200), (4, 400)]
    assert [row["peak_offered"] for row in rows] == approx([0.8, 1.6 / 1.4, 2], abs=0.01)
    assert [row["max_utilisation"] for row in rows] == approx([0.8, 0.9, 1], abs=0.01)
    assert sum(row["dropped"] for row in rows) == tables["totals"][0]["dropped"]
