"""Hooks that never end fail the run by name, and only real changes of an entry are counted."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from routebed import RunError, load_topology
from routebed.testbed import play
from routebed.testbed.controls import Routing
from routebed.testbed.scenario import Scenario

ENGINES = ["sim", pytest.param("mininet", marks=[pytest.mark.emulation, pytest.mark.untimed])]
SOURCE = """
import time
from routebed import *

class Mine({base}):
    hook_limit_s = 1

    def on_start(self, now):
        yield SetTimer("first", 0.1)

    def on_counters(self, now, counters):
        yield ReadCounters()

    def on_timer(self, now, name):
        {on_timer}
"""


@pytest.fixture
def run(tmp_path):
    def run(on_timer, engine="sim", base="Algorithm"):
        spec = Routing("mine.py", source=SOURCE.format(on_timer=on_timer, base=base))
        scenario = Scenario(topology=load_topology("ring:3"), control=spec, duration_s=1, switches="native")
        return play.run(scenario, engine, tmp_path)

    return run


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("body", ["while True: pass", "time.sleep(1000)"])
def test_a_hook_that_never_returns_is_named(run, engine, body):
    with pytest.raises(RunError, match=r"on_timer has not returned in 1 s, and is at line 15 of mine\.py"):
        run(body, engine)


def test_so_is_a_central_one_that_yields_without_end_on_another_thread(run):
    with ThreadPoolExecutor() as pool, pytest.raises(RunError, match="on_timer has not returned"):
        pool.submit(run, "while True: yield Count(str(sum(range(10_000))))", base="CentralAlgorithm").result()


def test_many_slow_hooks_are_not_taken_for_one_that_never_returns(run):
    result = run("time.sleep(0.1); yield Count('calls'); yield SetTimer(name, 0.1)")
    assert sum(row["value"] for row in result.tables["counters"]) >= 27


@pytest.mark.parametrize(
    ("body", "hook", "engine"),
    [
        ("yield SetTimer(name, 0)", "on_timer", "sim"),
        ("yield SetTimer(object(), 1e-12)", "on_timer", "sim"),
        ("yield ReadCounters()", "on_counters", "sim"),
        pytest.param("yield SetTimer(name, 0)", "on_timer", "mininet", marks=ENGINES[1].marks),
    ],
)
def test_a_hook_that_stops_the_clock_is_named(run, body, hook, engine):
    with pytest.raises(RunError, match=f"{hook} is called without end at"):
        run(body, engine)


@pytest.mark.parametrize(("weight", "changes"), [("1 + now / 1e6", 3), ("1 + 2 * (now > 0.5)", 6)])
def test_weights_that_round_to_the_same_shares_change_no_entry(run, weight, changes):
    entry = f"SetEntry((self.node + 1) % 3, (Choice(2, {weight}), Choice(3)))"
    assert run(f"yield {entry}; yield SetTimer(name, 0.1)").engine["entry_changes"] == changes
