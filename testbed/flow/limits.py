"""What the flow engine refuses, since it needs packets."""

from routebed.basics.errors import InputError
from routebed.testbed.scenario import NO_TCP, Follow, Scenario, refuse_fluid

MOST_BURSTS = 1_000_000


def check_scenario(scenario: Scenario) -> None:
    """An algorithm is checked apart, since it must be started for that."""
    if scenario.has_tcp:
        raise InputError(NO_TCP)
    if scenario.control.switches_circuits:
        raise refuse_fluid("`lightpaths` times its set-ups with probes")
    if any(isinstance(event, Follow) for event in scenario.events):
        raise refuse_fluid("a Mahimahi trace says when each packet may leave")
    for shape in scenario.shapes:
        if shape.discipline:
            raise refuse_fluid(f"the discipline {shape.discipline.name} acts on a queue")
    bursts = sum(
        (flow.end_s(scenario.duration_s) - flow.start_s) / (flow.on_s + flow.off_s)
        for flow in scenario.flows
        if flow.pattern == "onoff"
    )
    if bursts > MOST_BURSTS:
        raise InputError(
            f"the `onoff` flows make about {bursts:,.0f} bursts, and the flow engine takes {MOST_BURSTS:,};"
            " send their mean rate steadily, or use --engine sim"
        )
