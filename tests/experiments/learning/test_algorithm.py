"""A policy must meet the same network as an algorithm that it met in its environment."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import routebed
from routebed import InputError, RunError
from routebed.testbed import play
from routebed.testbed.controls import Routing
from routebed.testbed.scenario import SetLink

POLICY = """
import numpy as np
import routebed

SEEN = []

def policy(step):
    return np.random.default_rng(step).choice([0, 0, 0.05, 0.3, 0.3, 1], {size})

class Mine(routebed.LearnedAlgorithm):
    spaces = {spaces!r}

    def act(self, observation):
        SEEN.append(observation)
        return policy(len(SEEN))
"""


def as_algorithm(source):
    return Routing("mine.py", {"control_delay": 0}, source=source)


@pytest.mark.parametrize("actions", ["weights", "splits"])
@pytest.mark.parametrize("seed", range(4))
def test_the_algorithm_sees_what_the_agent_saw(actions, seed):
    """It also holds the C core's rounding of splits to the Runtime's."""
    spaces = {"actions": actions, "paths": 4, "history": 2}
    env = routebed.make_env(f"waxman:8,16,seed={seed},rate=1Gbps", load=0.7, steps=6, **spaces)
    control = as_algorithm(POLICY.format(spaces=spaces, size=env.action_space.shape[0]))
    user = control.load().act.__globals__
    seen = [env.reset(seed=seed)[0], *(env.step(user["policy"](step))[0] for step in range(1, 6))]
    user["SEEN"].clear()
    play.run(replace(env._draw.episode.scenario, control=control), "flow", Path())
    assert len({each.tobytes() for each in seen}) == 6
    np.testing.assert_allclose(user["SEEN"][:6], seen, atol=1e-6)


def run(make, source, *events):
    env = make(steps=9)
    env.reset(seed=1)
    scenario = replace(env._draw.episode.scenario, control=as_algorithm(source), events=events, warmup_s=3)
    return play.run(scenario, "sim", Path()).tables


AT_EACH_NODE = """
import routebed

class Mine(routebed.LearnedAlgorithm):
    def act_at(self, node, observation):
        return [{}, 0] if node == "a" else [0, 0]
"""


def test_agents_at_the_nodes_become_one_algorithm(make):
    used = [row["utilisation"] for row in run(make, AT_EACH_NODE.format(1))["links"]]
    assert used[::2] == pytest.approx([0, 0, 0.83, 0.83], abs=0.01)


def test_the_algorithm_leaves_a_failed_link_and_returns_to_it(make):
    tables = run(make, AT_EACH_NODE.format(1), SetLink(2.5, 3, False), SetLink(6.5, 3, True))
    assert tables["totals"][0]["dropped"] == 0
    assert [row["utilisation"] for row in tables["links"]][::2] == pytest.approx([0.415] * 4, abs=0.01)


@pytest.mark.parametrize(
    ("source", "kind", "message"),
    [
        (AT_EACH_NODE.format("float('nan')"), RunError, r"Mine at 1 s: the action of a has NaN"),
        (AT_EACH_NODE.replace("act_at", "other"), RunError, r"define act\(observation\)"),
        (POLICY.format(spaces={}, size=5), RunError, r"Mine at 1 s: the action has the shape \(5,\)"),
        (POLICY.format(spaces={"path": 2}, size=5), InputError, "Mine.spaces: path: unknown key"),
    ],
)
def test_a_policy_that_does_not_fit_is_told_why(make, source, kind, message):
    with pytest.raises(kind, match=message):
        run(make, source)
