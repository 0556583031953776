"""Each check of docs/fidelity.md fires on the fault that it is for."""

import subprocess
from dataclasses import replace

import pytest
from pytest import approx

from routebed.testbed import play
from routebed.testbed.mininet import fidelity
from routebed.testbed.mininet.emulator import Emulator
from routebed.testbed.mininet.switches import ovs
from routebed.testbed.scenario import Flow, SetLink, Transfer
from routebed.topologies.model import Shape

pytestmark = pytest.mark.emulation
LINK = Shape(rate_bps=1e7, delay_s=0.02)


def is_degraded_by(result, cause):
    return any(cause in reason for reason in result.degraded)


def test_a_light_run_is_ok(scenario, emulate):
    """The links are long, so that this holds on a busy machine too."""
    result = emulate(scenario("ab bc", shape=Shape(rate_bps=1e6, delay_s=0.5), duration_s=2))
    assert result.degraded == []
    assert result.engine["stray_drops"] == 0


def test_an_overloaded_emulator_says_so(scenario, emulate):
    million_a_second = Flow(0, 3, 8e8, size_bytes=100)
    result = emulate(scenario("ab bc cd", flows=(million_a_second,), drain_s=0.5))
    assert any("sender" in reason for reason in result.degraded)
    assert result.behind and all("raise time_scale" in reason for reason in result.degraded)


def test_iperf3_below_its_rate_is_noticed(scenario, emulate, stand_in):
    stand_in("iperf3", 'case $1 in --version) echo iperf 3.9;; *) exec $real "$@";; esac')  # one that paces
    flow = Flow(0, 1, 8e9, size_bytes=100, tool="iperf3")
    result = emulate(scenario(flows=(flow,), duration_s=0.5, drain_s=0.5))
    assert any("a sender below its rate: flow 0" in reason for reason in result.degraded)


def test_a_slow_algorithm_is_noticed(scenario, emulate):
    slow = """
    def on_start(self, now):
        yield SetTimer("tick", 0.01)

    def on_timer(self, now, name):
        yield SetTimer("tick", 0.01)
        __import__("time").sleep(0.1)
    """
    assert any("controller lag" in reason for reason in emulate(scenario(algorithm=slow)).degraded)


@pytest.mark.parametrize(("start_s", "judged"), [(0.2, True), (3.0, False)])
def test_a_slow_start_counts_only_if_it_lasts_into_the_traffic(scenario, emulate, start_s, judged):
    slow_start = """
    def on_start(self, now):
        if self.node == 0:
            yield SetTimer("hold", 0.01)
            yield SetTimer("held", 0.1)

    def on_timer(self, now, name):
        if name == "hold":
            __import__("time").sleep(0.3)
        return ()
    """
    flow = Flow(0, 1, 1e5, start_s=start_s)
    result = emulate(scenario(algorithm=slow_start, flows=(flow,), duration_s=start_s + 0.5))
    assert ("timer_lag_p95_s" in result.engine) == judged


def test_a_wire_that_stalls_is_noticed(scenario, emulate_pausing):
    run = scenario(shape=replace(LINK, delay_s=0.2), duration_s=2, bin_s=0.05)
    result = emulate_pausing(run, "routebed", 0.6)
    assert is_degraded_by(result, "late departures") and is_degraded_by(result, "late events")


def test_a_switch_that_stalls_is_noticed(scenario, emulate_pausing):
    assert is_degraded_by(
        emulate_pausing(scenario(shape=LINK, duration_s=2), "ovs-vswitchd", 0.6), "slow switches"
    )


def test_a_dead_port_does_not_hide_what_the_machine_loses_in_its_switch(scenario, emulate_pausing):
    """The flow ends at d, whose spur to c is down and carries nothing."""
    run = scenario("ab bd cd", shape=LINK, events=(SetLink(0.1, 2, False),), duration_s=2)
    result = emulate_pausing(run, "ovs-vswitchd", 5)
    assert is_degraded_by(result, "drops outside the modelled queues")
    assert result.engine["stray_drops"] == result.tables["totals"][0]["dropped"] > 50


def test_a_slow_tcp_sender_is_noticed(scenario, emulate_pausing):
    transfers = tuple(Transfer(0.02 * index, 1000) for index in range(100))
    run = scenario(shape=LINK, flows=(Flow(0, 1, 4e5, protocol="tcp", transfers=transfers),), duration_s=2)
    result = emulate_pausing(replace(run, switches="native"), "tcp-flows", 0.8)
    assert is_degraded_by(result, "a slow TCP sender") and not is_degraded_by(result, "time_scale")


def test_a_controller_that_reads_its_messages_late_is_noticed(scenario, emulate):
    slow = """
    def on_start(self, now):
        if self.node == 0:
            yield Send(1, b"", via=2)
            yield Send(1, b"", via=3)

    def on_message(self, now, message):
        __import__("time").sleep(0.05)
        yield from [Send(message.source, b"", via=message.port)] * (2 if now < 0.2 else 1)
    """
    run = scenario("ab ab", slow, Shape(delay_s=0.01), switches="native")
    assert is_degraded_by(emulate(replace(run, flows=(), duration_s=2)), "5% of the messages")


def test_a_busy_process_is_noticed(scenario, in_sandbox, tmp_path):
    run = scenario(switches="native", duration_s=2)

    def job():
        fidelity._BUSY = 0.3  # On a loaded machine, no process may get 90% of a core.
        subprocess.Popen(["sh", "-c", "while :; do :; done"])
        return play.play(Emulator, run, tmp_path, lambda done: None)

    assert is_degraded_by(in_sandbox(job), "CPU saturation")


def test_links_that_were_shortened_too_much_are_noticed(scenario, in_sandbox, tmp_path):
    run = scenario(shape=replace(LINK, delay_s=0.1))

    def job():
        ovs.measure_overhead = lambda *_: 0.05
        return play.play(Emulator, run, tmp_path, lambda done: None)

    assert is_degraded_by(in_sandbox(job), "short links")


def test_a_hook_that_follows_the_queues_late_is_noticed(scenario, emulate):
    slow = """
    def on_start(self, now):
        if self.node == 0:
            yield SetEntry(1, (Choice(2),))

    def on_queue(self, now, port, packets):
        __import__("time").sleep(0.002)  # a quarter of a packet's sending time
        yield SetEntry(1, (Choice(5 - port if packets else port),))
    """
    run = scenario("ab ab", slow, Shape(rate_bps=1e6), flows=(Flow(0, 1, 4e5),), switches="native")
    assert is_degraded_by(emulate(run), "rules typically followed a queue's change")


@pytest.mark.parametrize(
    "entry",
    ["SetShortestQueue(1, (Choice(2), Choice(3)))", "SetEntry(1, (Choice(2, limit=1, overflow=Choice(3)),))"],
)
def test_packets_that_a_late_rule_sends_to_a_full_queue_are_noticed(scenario, emulate, tmp_path, entry):
    """Two packets come 20 µs apart, sooner than any rule can change. Each link has room for one of them."""
    algorithm = f"def on_start(self, now): return [{entry}] if self.node == 0 else []"
    apart = [Flow(0, 1, 4e8, start_s=0.05 * n, stop_s=0.05 * n + 4e-5) for n in range(30)]
    run = scenario(
        "ab ab", algorithm, Shape(rate_bps=1e6, queue_packets=1), flows=tuple(apart), duration_s=1.6
    )
    assert play.run(run, "sim", tmp_path).tables["totals"][0]["loss"] == 0
    result = emulate(run)
    assert is_degraded_by(result, "went the wrong way") and result.behind
    assert result.engine["misrouted"] == approx(result.tables["totals"][0]["dropped"], abs=3)


def test_a_packet_that_comes_just_as_another_has_been_sent_may_go_either_way(scenario, emulate):
    """The first link is never idle, so it hands over each packet as the second link ends the one before."""
    entry = "SetEntry(2, (Choice(2),))", "SetEntry(2, (Choice(3, limit=1, overflow=Choice(4)),))"
    algorithm = f"def on_start(self, now): return [{', '.join(entry)}][self.node : self.node + 1]"
    result = emulate(
        scenario("ab bc bc", algorithm, Shape(rate_bps=4e4), flows=(Flow(0, 2, 6e4),), duration_s=4)
    )
    assert result.tables["totals"][0]["delivered"] > 20 and result.engine.get("misrouted", 0) <= 2


def test_rules_that_follow_the_queues_in_time_are_not_blamed(scenario, emulate):
    algorithm = (
        "def on_start(self, now): return [SetShortestQueue(1, (Choice(2), Choice(3)))] * (self.node == 0)"
    )
    result = emulate(
        scenario("ab ab", algorithm, Shape(rate_bps=4e4), flows=(Flow(0, 1, 6e4),), duration_s=3)
    )
    assert result.engine["queue_lag_p50_s"] > 0 and result.engine.get("misrouted", 0) <= 2
