"""A degraded point is measured again."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from routebed import Results, RunError
from routebed.experiments.running.retries import slowed
from routebed.testbed import play


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """`machine(*fates)` gives each attempt at point 2 its fate. Its delay is the number of the attempt."""
    marks = tmp_path / "attempts"

    def machine(*fates):
        def run(setup, engine, folder, progress, run=play.run):
            result = run(setup, engine, folder, progress)
            if setup.duration_s == 2:
                with marks.open("a") as file:
                    count = file.tell() + file.write(".")
                (folder / "switch.log").write_text(str(count))
                result.tables["totals"][0]["delay_s"] = count
                if (fate := fates[count - 1]) == "fails":
                    raise RunError("the switch died")
                if fate != "ok":
                    return replace(result, degraded=[fate], behind=fate == "late")
            return result

        monkeypatch.setattr(play, "run", run)

    return machine


@pytest.fixture
def file(write):
    claim = {"id": "delay", "query": "SELECT delay_s FROM totals WHERE n = 2", "range": [1, 1]}
    return write(sweep={"n": [1, 2]}, duration="$(n)s", claims=[claim])


@pytest.mark.parametrize(
    ("fates", "time_scales", "kept", "verdict"),
    [
        (["ok"], [1], 1, "reproduced"),
        (["late", "ok"], [1, 2], 2, "differs"),  # although the first value would have passed
        (["mistimed", "late", "ok"], [1, 1, 2], 3, "differs"),
        (["late", "late", "late"], [1, 2, 4], 3, "inconclusive"),
        (["late", "fails", "fails"], [1, 2, 2], 1, "inconclusive"),
    ],
)
def test_fidelity_alone_decides(machine, file, simulate, summary, fates, time_scales, kept, verdict):
    machine(*fates)
    assert simulate(file).status == 0
    first, second = Results("out").points
    assert len(first["attempts"]) == 1
    assert [attempt["time_scale"] for attempt in second["attempts"]] == time_scales
    assert summary()["retried"] == [{"point": 2, "attempts": second["attempts"]}] * (len(fates) > 1)
    assert [(claim["measured"], claim["verdict"]) for claim in summary()["claims"]] == [(kept, verdict)]
    assert Path("out/logs/0002/switch.log").read_text() == str(kept)
    assert len(list(Path("out/logs").glob("0002*/switch.log"))) == len(fates)


def test_the_earlier_attempt_is_told_and_kept(machine, file, simulate, summary):
    machine("late", "ok")
    told = "point 2 (n=2, repeat 1): measured 2 times: degraded at time_scale 1, then ok at time_scale 2"
    assert told in simulate(file).err and told in Path("out/report.html").read_text()
    assert summary()["fidelity"]["verdict"] == "ok"
    ending, *tables = map(json.loads, Path("out/logs/0002.1/point.jsonl").read_text().splitlines())
    assert ending["reasons"] == ["late"] and tables


def test_retries_can_be_turned_off_and_an_unfinished_run_makes_up_for_them(machine, file, simulate, summary):
    machine("late", "ok")
    simulate(file, "--retries", 0)
    assert summary()["fidelity"]["verdict"] == "degraded"
    Path("out/report.html").unlink()  # as after Ctrl-C
    assert simulate(file).status == 0
    assert summary()["fidelity"]["verdict"] == "ok"


@pytest.mark.parametrize(
    ("changes", "duration_s"),
    [
        ({"traffic": {"from": "a", "to": "c", "protocol": "tcp"}}, 1),
        ({"algorithm": "ryu:ryu.app.simple_switch_13"}, 2),
    ],
    ids=["TCP", "a Ryu app"],
)
def test_what_keeps_real_time_keeps_its_clock(plan, changes, duration_s):
    planned = plan(engine="mininet", time_scale=3, compress=2, **changes)
    setup = planned.scenario(1)
    assert setup.time_scale == slowed(setup, [{"behind": True}]).time_scale == 1
    assert (setup.duration_s, planned.facts[1].compress) == (duration_s, 2 / duration_s)
    assert any("keeps real time" in note for note in planned.notes)


@pytest.mark.emulation
def test_a_controller_that_falls_behind_catches_up_on_a_slower_clock(write, command):
    """Its timers are 70 ms late, against a limit of about 50 ms, which the slower clocks raise."""
    Path("slow.py").write_text(SLOW)
    links = [{"link": "all", "delay": "500ms"}]
    assert command("run", write(algorithm="slow.py", links=links, duration="1s"), "--out", "out").status == 0
    (point,) = Results("out").points
    assert "controller lag" in " ".join(point["attempts"][0]["reasons"])
    assert point["status"] == "ok" and point["engine"]["time_scale"] > 1


SLOW = """
import time
from routebed import SetTimer
from routebed.controllers.algorithms.shortest import Static

class Slow(Static):
    def on_start(self, now):
        yield from super().on_start(now)
        if self.node == 0:
            yield SetTimer("tick", 0.1)

    def on_timer(self, now, name):
        yield SetTimer("tick", 0.01)
        time.sleep(0.08)
"""
