"""Transfers, series and traces, from an experiment file to what an engine runs."""

import json
import statistics
from itertools import pairwise
from pathlib import Path

import pytest
from pytest import approx

from routebed import CoDel, InputError, Red, Results, load_topology
from routebed.testbed.scenario import STALLED_BPS, Follow
from routebed.topologies.writing import topology_data


@pytest.fixture
def flows(plan):
    def flows(duration="1000s", **entry):
        traffic = [{"from": "a", "to": "c"} | entry]
        return plan(engine="mininet", traffic=traffic, duration=duration).scenario(1).flows

    return flows


@pytest.mark.parametrize("sizes", [{"size": "10kB"}, {"size": "10kB", "sigma": 1}, {"cdf": "sizes.txt"}])
def test_transfers_arrive_at_random_and_offer_the_rate(flows, sizes):
    Path("sizes.txt").write_text("0 0\n5000 50\n30000 100\n")
    [flow] = flows(rate="1Mbps", transfers=sizes)
    times, sizes = zip(*flow.transfers, strict=True)
    assert 8 * sum(sizes) / 1000 == approx(1e6, rel=0.05)
    gaps = [later - earlier for earlier, later in pairwise(times)]
    assert statistics.stdev(gaps) == approx(0.08, rel=0.05) == statistics.fmean(gaps)


def test_an_incast_begins_its_transfers_together(flows):
    one, other = flows(**{"from": ["a", "b"]}, transfers={"size": 9, "per_s": 1, "number": 5, "incast": True})
    assert one.transfers == other.transfers and len(one.transfers) == 5


@pytest.mark.parametrize(
    ("text", "unit", "mean"),
    [
        ("size,cdf\n100,0\n300,1\n", None, "200"),
        ("size (kilobytes),cdf\n10,0.5\n100,1\n", None, "32,500"),
        ("# sizes in KiB\n1 0\n3 1\n", None, "2,048"),
        ("300.0\n100 0.5\n500 1\n", None, "300"),
        ("1 1 0\n3 1 1\n", "1460B", "2,920"),
    ],
)
def test_the_layouts_of_a_distribution(plan, text, unit, mean):
    Path("cdf.txt").write_text(text)
    made = plan(engine="mininet", traffic={"transfers": {"cdf": "cdf.txt", "unit": unit}})
    assert any(f"their mean is {mean} bytes" in note for note in made.notes)


@pytest.mark.parametrize(
    ("entry", "text", "words"),
    [
        ({"transfers": {"cdf": "f"}}, "1 1 0\n3 1 1\n", "give `unit`"),
        ({"transfers": {"cdf": "f"}}, "1 0.5\n3 0.3\n9 1", "f, line 2: a value is lower"),
        ({"transfers": {"cdf": "f"}}, "1 0.5\n3 0.8\n", "end at 0.8"),
        ({"transfers": {"cdf": "f"}}, "size,cdf\n1,\n3,0.5\n9,1\n", "line 2: the line has one value"),
        ({"transfers": {"cdf": "f"}}, "size (packets),cdf\n1,0\n3,1\n", "in 'packets'; give their `unit`"),
        ({"transfers": {"cdf": "f", "unit": 9}}, "size (kB),cdf\n1,0\n3,1\n", "in kB, and `unit` is 9 bytes"),
        ({"transfers": 1, "rate": "1Gbps"}, "", "over 1,000,000 transfers"),
        ({"protocol": "tcp", "congestion": "warp"}, "", "no congestion control 'warp'; use one of .*reno"),
        ({"rate": "1Mbps", "congestion": "reno"}, "", "add `protocol: tcp`"),
        ({"series": "f"}, "", "needs `step`"),
        ({"rate": "1Mbps", "step": "1s"}, "", "is for a `series`"),
    ],
)
def test_unclear_traffic_is_refused(flows, entry, text, words):
    Path("f").write_text(text)
    with pytest.raises(InputError, match=words):
        flows(**entry)


@pytest.mark.parametrize("entry", [{"protocol": "tcp"}, {"transfers": "1kB"}])
def test_the_simulator_refuses_tcp_and_points_to_native_switches(simulate, write, entry):
    done = simulate(write(traffic=entry))
    assert done.status == 2 and "only real hosts have TCP" in done.err and "--switches native" in done.err


def test_a_series_plays_step_by_step_after_its_lead(simulate, write):
    Path("day.txt").write_text("0 0 80 0 0 0 0 0 0\n0 0 0 0 0 0 0 0 0\n0 0 160 0 0 0 80 0 0\n")
    traffic = {"series": "day.txt", "step": "1s", "unit": "kbps", "lead": "1s"}
    done = simulate(write(traffic=traffic, duration="5s"))
    assert "the series ends before the run does" in done.err + done.out
    assert [row["sent"] for row in Results("out").query("SELECT sent FROM series")] == [10, 10, 0, 30, 0]


def test_uneven_times_play_in_proportion(simulate, write):
    Path("day.csv").write_text("time,from,to,kbps\n0,a,c,80\n10,a,c,160\n40,a,c,240\n")
    assert simulate(write(traffic={"series": "day.csv", "step": "1s"}, duration="5s")).status == 0
    assert [row["sent"] for row in Results("out").query("SELECT sent FROM series")] == [10, 20, 20, 20, 30]


def shapes_over_time(plan, text, **changes):
    Path("trace").write_text(text)
    links = [{"link": ["a", "b"], "one_way": True, "trace": "trace"}]
    return plan(links=links, duration="9s", **changes).scenario(1)


@pytest.mark.parametrize(
    "text",
    [
        "time,rate,delay,loss\n0,2Mbps,5ms,0%\n1.5,0,7ms,2%\n",
        "0 2 5 0\n1.5 0 7 2\n",
        "time_ms;bw_kbps;rtt_ms;loss (fraction)\n0;2000;10;0\n1500;0;14;0,02\n",
        "timestamp,throughput (Mbit/s),latency_ms,loss_pct\n1700000000,2,5,0\n1700000001.5,0,7,2\n",
    ],
)
def test_a_link_follows_a_table(plan, text):
    setup = shapes_over_time(plan, text, events=[{"at": "1s", "link": ["a", "b"], "queue": 3}])
    own = [(e.at_s, e.shape) for e in setup.events if e.channel == 0]
    assert [(at, s.rate_bps, s.delay_s, s.loss, s.queue_packets) for at, s in own] == [
        (0, 2e6, 0.005, 0, 10),
        (1, 2e6, 0.005, 0, 3),
        (1.5, STALLED_BPS, 0.007, 0.02, 3),
    ]
    assert setup.topology.links[0].reverse.rate_bps == 1e6


@pytest.mark.parametrize(
    "text",
    [
        "Timestamp,DL_bitrate\n2019.11.25_15.34.59,900\n2019.11.25_15.35.01,40\n",
        "Timestamp,Speed,DL_bitrate,UL_bitrate\n2019.11.25_15.34.59,30,900,1\n2019.11.25_15.35.01,31,40,2\n",
        "time (mm:ss),kbps\n00:00,900\n00:02,40\n",
        "time,kbps\n23:59:59,900\n00:00:01,40\n",
    ],
)
def test_a_traces_times_may_be_a_clocks_and_a_drive_test_is_in_kbit_s(plan, text):
    events = shapes_over_time(plan, text).events
    assert [(event.at_s, event.shape.rate_bps) for event in events] == [(0, 9e5), (2, 4e4)]


def test_a_traces_first_row_holds_from_the_start(simulate, write):
    Path("late").write_text("0.5\t0.2\n2.0\t0.2\n")
    assert (
        simulate(write(links=[{"link": ["a", "b"], "trace": "late", "queue": 1}], duration="1s")).status == 0
    )
    [row] = Results("out").query("SELECT delivered FROM totals")
    assert (
        18 <= row["delivered"] <= 25
    )  # 200 kbit/s carry 24 packets of 1,000 bytes a second, and 1 Mbit/s 120.


def test_a_mahimahi_trace_holds_until_a_new_rate(plan):
    setup = shapes_over_time(plan, "1\n1\n4\n", events=[{"at": "3s", "link": "all", "rate": "1Mbps"}])
    assert setup.topology.links[0].forward.rate_bps == approx(9e6)
    follows = [event for event in setup.events if isinstance(event, Follow)]
    assert follows == [Follow(0, 0, (0.001, 0.001, 0.004)), Follow(3, 0, ())]
    assert setup.needs_wire


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("5\n3\n", "line 2: this time is before"),
        ("0\n", "lasts no time"),
        ("time,loss\n0,0.01\n", "0.01 could be in fraction or in %"),
        ("time,rate_mbps\n00:00,1\n00:30,2\n", r"'00:30' could count hours or minutes; .* time \(mm:ss\)"),
        ("time,rate_mbps\n45352.5,1\n45352.75,2\n", "could be seconds or a spreadsheet's date"),
        ("time,colour\n0,red\n", "no column is called rate"),
        ("Timestamp,Speed,DL_bitrate\n2019.11.25_15.34.34,30,900\n", "'Speed' and 'DL_bitrate' are both"),
        ("time,rate\n0,-1\n", "line 2: '-1' is negative"),
        ("time,rate\n99,1\n", "begins after the run's end"),
    ],
)
def test_an_unclear_trace_is_refused(plan, text, words):
    with pytest.raises(InputError, match=words):
        shapes_over_time(plan, text)


def test_disciplines_reach_the_results_and_turn_ecn_on_for_tcp(plan, simulate, write, recwarn):
    links = [
        {"link": 0, "discipline": {"name": "red", "max": 30}},
        {"link": 1, "discipline": "codel", "ecn": True},
    ]
    assert simulate(write(links=links)).status == 0
    first, second = (link.forward for link in Results("out").topology().links)
    assert (first.discipline, second.discipline, second.ecn) == (Red(max_packets=30), CoDel(), True)
    assert all(
        flow.ecn
        for flow in plan(engine="mininet", links=links, traffic={"protocol": "tcp"}).scenario(1).flows
    )
    assert not [each for each in recwarn if "serializ" in str(each.message)]


def test_netem_refuses_a_discipline(command, write):
    done = command("run", write(links=[{"link": 0, "discipline": "codel"}]), "--links", "netem")
    assert done.status == 2 and "codel; use --links wire" in done.err


def test_a_topology_file_keeps_its_disciplines(write):
    Path("in.yaml").write_text(
        "nodes: [a, b]\nlinks: [{ends: [a, b], discipline: {name: codel, target: 2ms}}]"
    )
    Path("out.yaml").write_text(json.dumps(topology_data(load_topology("in.yaml"))))
    assert load_topology("out.yaml").links[0].reverse.discipline == CoDel(target_s=0.002)
