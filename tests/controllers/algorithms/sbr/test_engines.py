"""The same packets on both engines: failover with no controller, and detours that follow real queues."""

import socket
from collections import defaultdict

import pytest

from routebed.controllers.openflow import frames
from routebed.testbed.controls import Routing
from routebed.testbed.mininet.emulator import Emulator
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.play import run
from routebed.testbed.scenario import Flow, Scenario, SetLink, StopController

both_engines = pytest.mark.parametrize(
    "engine", ["sim", pytest.param("mininet", marks=pytest.mark.emulation)]
)


def delivered_by(tables, flow):
    """For each bin, the packets that arrived by each path."""
    found = defaultdict(dict)
    for row in tables["paths"]:
        if row["flow"] == flow and row["delivered"]:
            found[row["time_s"]][row["path"]] = row["delivered"]
    return found


@both_engines
def test_down_up_and_down_again_with_the_controller_stopped(example, engine, tmp_path):
    scenario = Scenario(
        topology=example,
        control=Routing("sbr"),
        flows=(Flow(0, 7, 200e3, 100),),
        events=(StopController(0), SetLink(0.25, 2, False), SetLink(0.75, 2, True), SetLink(1.25, 2, False)),
        duration_s=1.75,
        bin_s=0.25,
        record=frozenset({"paths"}),
        time_scale=4,  # so that a stall of the machine does not pass for an outage
    )
    tables = run(scenario, engine, tmp_path).tables
    paths = delivered_by(tables, 0)
    direct, detour = "1>3>6>8", "1>3>1>2>4>6>8"  # 3 sends the packet back by the port it came in on
    assert [max(paths[at], key=paths[at].get) for at in (0, 0.5, 1, 1.5)] == [direct, detour, direct, detour]
    assert {path for each in paths.values() for path in each} == {direct, detour}
    assert tables["totals"][0]["outage_s"] < 0.05
    assert tables["totals"][0]["sent"] > 400


@both_engines
def test_the_second_stage_saves_what_the_first_would_drop(two_stage, engine, tmp_path):
    def tables(method):
        scenario = Scenario(
            topology=two_stage,
            control=Routing(method),
            flows=(Flow(0, 1, 500e3), Flow(2, 3, 900e3)),
            events=(SetLink(0.2, 0, False),),
            duration_s=3,
            warmup_s=1.5,
            record=frozenset({"paths"}),
        )
        return run(scenario, engine, tmp_path / method).tables

    one, two = tables("sbr-lp"), tables("sbr")
    assert set(delivered_by(one, 1)[2]) == {"3>4"}
    assert set(delivered_by(two, 1)[2]) == {"3>4", "3>5>6>4"}
    assert set(delivered_by(two, 0)[2]) == {"1>3>4>2"}
    assert two["totals"][0]["dropped"] < one["totals"][0]["dropped"]
    queues = [max(row["queue_packets"] for row in each["links"]) for each in (one, two)]
    assert queues[0] > 45 and 20 < queues[1] < 32


@both_engines
def test_early_drops_keep_a_congestion_detour_from_harming_others(two_stage, engine, tmp_path):
    scenario = Scenario(
        topology=two_stage,
        control=Routing("sbr", {"without_failure": True}),
        flows=(Flow(2, 3, 1.8e6), Flow(4, 5, 800e3)),
        duration_s=2.5,
        warmup_s=1,
    )
    tables = run(scenario, engine, tmp_path).tables
    detoured, bystander = tables["flows"]
    assert detoured["max_hops"] == 3 and detoured["loss"] > 0.2
    assert bystander["dropped"] == 0 and bystander["delay_s"] < 0.1  # a full queue would take 0.4 s


@both_engines
@pytest.mark.parametrize(("flag_on", "detoured"), [("sent", False), ("offered", True)])
def test_whether_a_full_link_is_flagged_by_the_packets_it_drops(
    two_stage, engine, flag_on, detoured, tmp_path
):
    scenario = Scenario(
        topology=two_stage,
        control=Routing("sbr", {"flag_on": flag_on}),
        flows=(Flow(0, 1, 100e3), Flow(2, 3, 1.8e6)),
        events=(SetLink(0.8, 0, False),),  # by then 3-4 is full
        duration_s=1.5,
    )
    tables = run(scenario, engine, tmp_path).tables
    assert tables["flows"][1]["max_hops"] == (3 if detoured else 1)


@pytest.mark.emulation
def test_the_state_is_in_the_header_and_gone_on_delivery(example, in_sandbox, tmp_path):
    scenario = Scenario(topology=example, control=Routing("sbr"))

    def frames_seen():
        """A packet from h1 as it reaches s8 and h8: first by the shortest path, then by the detour."""

        def tap(node, interface):
            with netns.enter(node.pid):
                handle = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
                handle.bind((interface, 0))
            handle.settimeout(0.2)
            return handle

        def cross(text):
            for _ in range(100):
                sender.sendto(text, ("10.0.0.8", 9))
                try:
                    return [next(f for f in iter(lambda t=t: t.recv(99), b"") if text in f) for t in taps]
                except TimeoutError:
                    continue
            raise AssertionError(f"{text} never arrived")

        with Emulator.start(scenario, tmp_path) as emulator:
            emulator.apply(StopController(0))
            network = emulator.network
            taps = tap(network.net["s8"], "s8-eth2"), tap(network.hosts[7], "h8-eth0")
            with netns.enter(network.hosts[0].pid):
                sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            before = cross(b"direct")
            emulator.apply(SetLink(0, 2, False))
            return before, cross(b"detour")

    (link_before, host_before), (link_after, host_after) = in_sandbox(frames_seen)
    assert [int.from_bytes(frame[:6]) & frames.STATE_MASK for frame in (link_before, link_after)] == [0, 2]
    assert host_after[:6].hex(":") == "00:00:00:00:00:08"
    ethernet_and_tos = slice(16)
    assert host_after[ethernet_and_tos] == host_before[ethernet_and_tos]
    assert len(host_after) == len(host_before)
