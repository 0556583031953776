"""Routing daemons in experiments and comparisons, as far as no network is built."""

from pathlib import Path

import pytest

from routebed import InputError
from routebed.experiments.compare.plan import plan_comparison
from routebed.experiments.compare.request import Comparison
from routebed.experiments.running.plan import Plan
from routebed.experiments.running.retries import slowed
from routebed.experiments.spec.experiment import Experiment


@pytest.mark.parametrize("engine", ["sim", "flow"])
def test_the_other_engines_refuse_a_daemon_with_the_reason(write, engine):
    with pytest.raises(InputError, match=r"line \d+, algorithm: a routing daemon is a real program"):
        Plan(Experiment(write(algorithm="frr-isis")), engine)
    with pytest.raises(InputError, match=r"bird-ospf: .* use --engine mininet, or one of the models"):
        plan_comparison(Comparison(["ring:4"], ["ospf", "bird-ospf"]), engine)


def test_the_clock_of_a_daemon_is_never_slowed_or_hastened(write):
    plan = Plan(Experiment(write(algorithm="frr-ospf", time_scale=3, compress=2)), "mininet")
    scenario = slowed(plan.scenario(1), [{"behind": True}])
    assert (scenario.time_scale, scenario.duration_s, scenario.control.params.hello) == (1, 2, 10)
    assert sum("keeps real time" in note for note in plan.notes) == 2


def test_a_configuration_is_beside_its_experiment_and_is_part_of_the_run(write):
    name, file = write("lab/line.yaml", algorithm="frr:my.conf"), Path("lab/my.conf")
    plans = []
    for text in "router ospf", "router rip":
        file.write_text(text)
        plans.append(Plan(Experiment(name), "mininet"))
    assert plans[0].fingerprint != plans[1].fingerprint
    assert list(plans[1].builder.sources.values()) == ["router rip"]


@pytest.mark.emulation
@pytest.mark.untimed
def test_compare_gives_shared_and_own_parameters_to_a_model_and_its_daemon():
    settings = [("hello", "1s"), ("frr-ospf.bfd", "50ms")]
    plan = plan_comparison(Comparison(["ring:4"], ["ospf", "frr-ospf"], settings=settings), "mininet")
    model, real = (plan.scenario(number).control.parameters() for number in (1, 2))
    assert (model.hello, real.hello, real.bfd) == (1, 1, 0.05)


@pytest.mark.emulation
@pytest.mark.untimed
def test_a_failure_study_gives_rip_a_whole_table_s_time_to_recover():
    plan = plan_comparison(Comparison(["ring:3"], ["rip", "frr-rip"], failures=["each-link"]), "mininet")
    scenarios = [plan.scenario(point["point"]) for point in plan.points]
    waits_s = [each.warmup_s - each.events[0].at_s for each in scenarios if each.events]
    assert len(waits_s) == 6 and min(waits_s) > 35
