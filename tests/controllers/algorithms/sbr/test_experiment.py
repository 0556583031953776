from routebed.experiments.running.plan import Plan
from routebed.experiments.spec.experiment import Experiment
from routebed.testbed.play import run


def case(**variables):
    return Plan(Experiment("4", settings=[("part", "case"), ("method", "sbr"), *variables.items()]), "sim")


def test_the_emulated_case_is_of_the_papers_size():
    setup = case().scenario(1)
    assert (len(setup.topology.nodes), len(setup.topology.links), len(setup.flows)) == (30, 60, 70)


def test_the_emulated_case_is_the_one_that_the_rule_picks(tmp_path):
    def qualifies(draw):
        states = run(case(draw=draw).scenario(1), "sim", tmp_path).tables["states"]
        return any(row["state"] == 4 and row["packets"] >= 100 for row in states)

    assert next(filter(qualifies, range(1, 20))) == case().points[0]["variables"]["draw"]
