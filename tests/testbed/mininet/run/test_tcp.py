"""TCP on real sockets. The cases are links of their own, which run side by side."""

from dataclasses import replace

import pytest
from pytest import approx

from routebed import CoDel, Link, Node, Shape, Topology
from routebed.testbed import play
from routebed.testbed.controls import Routing
from routebed.testbed.scenario import Flow, Follow, Reshape, Scenario, Transfer

pytestmark = pytest.mark.emulation

LINK = Shape(2e6, delay_s=0.01, queue_packets=100)
SLOW = replace(LINK, delay_s=0.1)
TCP = Flow(0, 1, 0, 1448, protocol="tcp")
CASES = {
    "deep": (LINK, [TCP]),
    "codel": (replace(LINK, discipline=CoDel()), [TCP]),
    "ecn": (replace(LINK, discipline=CoDel(), ecn=True), [replace(TCP, ecn=True)]),
    "reno": (replace(LINK, queue_packets=20), [replace(TCP, congestion="reno")] * 2),
    "late": (replace(LINK, loss=1), [replace(TCP, rate_bps=4e5, size_bytes=1000)]),
    "never": (replace(LINK, loss=1), [TCP]),
    "udp": (LINK, [Flow(0, 1, 8e4)]),
    "alone": (SLOW, [replace(TCP, transfers=(Transfer(2.1, 1000), Transfer(3, 200_000)))]),
    "many": (LINK, [replace(TCP, transfers=tuple(Transfer(2 + at / 100, 500) for at in range(300)))]),
    "traced": (LINK, [replace(TCP, size_bytes=1448)]),
}


@pytest.fixture(scope="module", params=["ovs", "native"])
def result(request, tmp_path_factory):
    nodes, links, flows, index = [], [], [], {name: at for at, name in enumerate(CASES)}
    for name, (shape, own) in CASES.items():
        links.append(Link(len(nodes), len(nodes) + 1, shape, shape))
        flows += (replace(flow, source=len(nodes), destination=len(nodes) + 1) for flow in own)
        nodes += Node(name), Node(f"{name} end")
    events = [Reshape(2.5, 2 * index["late"] + way, LINK) for way in (0, 1)]
    scenario = Scenario(
        topology=Topology("cases", tuple(nodes), tuple(links)),
        control=Routing("static"),
        flows=tuple(flows),
        events=(Follow(0, 2 * index["traced"], (0.02,)), *events),
        duration_s=6,
        warmup_s=2,
        drain_s=3,
        links="wire",
        switches=request.param,
    )
    return play.run(scenario, "mininet", tmp_path_factory.mktemp("run"))


def rows(result, case, table="flows"):
    if table in ("flows", "links"):
        return [row for row in result.tables[table] if row["source"] == case]
    return [row for row in result.tables[table] if row["flow"] == rows(result, case)[0]["flow"]]


def test_tcp_counts_in_the_totals(result):
    [total], flows = result.tables["totals"], result.tables["flows"]
    assert total["throughput_bps"] == approx(sum(row["throughput_bps"] for row in flows))
    assert total["throughput_bps"] - total["goodput_bps"] == approx(8e4, rel=0.05)
    reno = rows(result, "reno")
    assert sum(row["goodput_bps"] for row in reno) == approx(2e6 * 1448 / 1514, rel=0.15)
    assert all(row["congestion"] == "reno" and row["mean_window_bytes"] > 1448 for row in reno)
    assert 0 < total["fairness"] < 1


def test_a_column_that_does_not_apply_is_empty(result):
    [udp], [deep] = rows(result, "udp"), rows(result, "deep")
    assert udp["goodput_bps"] is udp["retransmissions"] is udp["congestion"] is deep["finished"] is None


def test_codel_keeps_the_queue_short_and_ecn_replaces_its_drops(result):
    [deep], [codel], [ecn] = (rows(result, case) for case in ("deep", "codel", "ecn"))
    assert deep["delay_p50_s"] > 0.1 > 2 * max(codel["delay_p50_s"], ecn["delay_p50_s"])
    assert deep["rtt_s"] > 0.1
    assert codel["dropped"] > 0 and codel["retransmissions"] > 0
    assert ecn["dropped"] == 0 < rows(result, "ecn", "links")[0]["marked"]


def test_rows_keep_the_experiments_clock_after_a_late_handshake(result):
    goodputs = {row["time_s"]: row["throughput_bps"] for row in rows(result, "late", "tcp")}
    assert list(goodputs) == [0, 1, 2, 3, 4, 5]
    assert goodputs[0] == goodputs[1] == 0 and goodputs[5] == approx(4e5, rel=0.2)


def test_a_flow_that_cannot_connect_carried_nothing(result):
    [never] = rows(result, "never")
    assert never["goodput_bps"] == 0 and never["rtt_s"] is None
    assert any("never connected" in note and "from never to" in note for note in result.notes)


def test_a_transfer_alone_takes_what_its_round_trips_and_size_imply(result):
    short, long = rows(result, "alone", "transfers")
    assert short["ideal_s"] == approx(0.305, abs=0.002)
    assert [short["slowdown"], long["slowdown"]] == approx([1.04, 1.04], abs=0.16)
    assert long["received_bytes"] == 200_000


def test_many_transfers_all_finish(result):
    [many] = rows(result, "many")
    assert (many["finished"], many["unfinished"]) == (300, 0)
    assert many["completion_p50_s"] >= 0.03


def test_a_link_follows_its_timetable(result):
    assert rows(result, "traced", "links")[0]["packets"] == approx(200, abs=10)
