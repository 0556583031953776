"""Plays a scenario on any engine."""

from pathlib import Path

from routebed.testbed.engine import Engine
from routebed.testbed.meter import sample_times
from routebed.testbed.result import Progress, Result
from routebed.testbed.scenario import EngineName, Event, Scenario


def run(
    scenario: Scenario, engine: EngineName, folder: Path, progress: Progress = lambda done: None
) -> Result:
    """Measure a scenario, with its logs in `folder`. Threads may emulate at once: each has a sandbox."""
    if engine == "sim":
        from routebed.testbed.sim.simulator import Simulator

        return play(Simulator, scenario, folder, progress)
    if engine == "flow":
        from routebed.testbed.flow.engine import FlowEngine

        return play(FlowEngine, scenario, folder, progress)
    from routebed.testbed.mininet import doctor
    from routebed.testbed.mininet.emulator import Emulator
    from routebed.testbed.mininet.sandbox.launch import call_in_sandbox

    doctor.prepare(scenario)
    (where := folder.absolute()).mkdir(parents=True, exist_ok=True)
    return call_in_sandbox(lambda report: play(Emulator, scenario, where, report), progress)


def play(kind: type[Engine], scenario: Scenario, folder: Path, progress: Progress) -> Result:
    """Take the meter's samples and apply the events, in order of time. At one instant a sample is first."""
    end_s = scenario.duration_s + scenario.drain_s
    agenda: list[tuple[float, Event | None]] = [(time_s, None) for time_s in sample_times(scenario)]
    agenda += [(event.at_s, event) for event in scenario.events if event.at_s < end_s]
    with kind.start(scenario, folder, progress) as engine:
        for time_s, event in sorted(agenda, key=lambda item: item[0]):
            if not _reach(engine, time_s):
                break
            if event:
                engine.apply(event)
            else:
                engine.meter.sample(time_s, *engine.observe())
        _reach(engine, end_s)
        result = engine.finish()
        engine.controller.finish(result)
        engine.optical.finish(result)
        return result


def _reach(engine: Engine, time_s: float) -> bool:
    """Advance to a time of the scenario. False if the duration is over and nothing is left to wait for."""
    until_s, busy = engine.origin_s + time_s, engine.controller.busy
    if time_s <= engine.scenario.duration_s:
        engine.advance(until_s)
        return True
    if busy():
        engine.advance(until_s, lambda: not busy())
    return busy() or engine.drain(until_s)
