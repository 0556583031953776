import pytest

from routebed.testbed.scenario import Flow
from routebed.topologies.model import Shape

pytestmark = pytest.mark.emulation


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
