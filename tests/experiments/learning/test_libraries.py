"""The environments under Gymnasium's and PettingZoo's own checks and tools."""

import pickle
import re
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import routebed
from routebed import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
VARIED = {"load": (0.3, 0.9), "failures": "each-link", "steps": 4, "step": "100ms", "history": 2}
each_kind = pytest.mark.parametrize(
    ("engine", "actions"), [(e, a) for e in ("flow", "sim") for a in ("weights", "splits")]
)


def trace(env, seed):
    env.action_space.seed(0)
    return [env.reset(seed=seed), *(env.step(env.action_space.sample()) for _ in range(4))]


@each_kind
def test_gymnasium_accepts_it(engine, actions):
    check_env(env := routebed.make_env("ladder", engine, actions=actions, **VARIED))
    assert not env.spec.nondeterministic  # or the check would have left out the seeds


@each_kind
def test_pettingzoo_accepts_it(engine, actions, capsys):
    def make():
        return routebed.make_parallel_env("ladder", engine, actions=actions, **VARIED)

    parallel_api_test(make())
    parallel_seed_test(make)
    assert "Passed" in capsys.readouterr().out


@each_kind
def test_a_seed_repeats_exactly_whatever_came_before(engine, actions):
    fresh, used = (routebed.make_env("ladder", engine, actions=actions, **VARIED) for _ in range(2))
    others = [trace(used, seed) for seed in range(10, 16)]
    for seed in range(4):
        np.testing.assert_equal(own := trace(fresh, seed), trace(used, seed))
        assert not any(np.array_equal(own[-1][0], other[-1][0]) for other in others)


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_vector_of_environments_plays_each_as_it_plays_alone(mode):
    alone = routebed.make_env("ladder", "sim", actions="splits", **VARIED)
    vector = gymnasium.make_vec(alone.spec, 2, mode)
    try:
        vector.reset(seed=5)
        actions = [vector.action_space.sample() for _ in range(7)]
        rewards = [vector.step(each)[1][1] for each in actions]
    finally:
        vector.close()
    alone.reset(seed=6)
    first = [alone.step(each[1])[1] for each in actions[:4]]
    alone.reset()
    assert rewards == [*first, 0, *(alone.step(each[1])[1] for each in actions[5:])]


def test_a_new_environment_can_be_pickled():
    env = routebed.make_env("ladder", actions="splits", **VARIED)
    np.testing.assert_equal(trace(pickle.loads(pickle.dumps(env)), 1), trace(env, 1))


def test_an_agent_sees_and_steers_its_own_node_alone(diamond):
    env = routebed.make_parallel_env(diamond, demands={("a", "d"): 8e5}, observe=["utilisation", "demands"])
    env.reset(seed=1)
    actions = dict.fromkeys("abcd", (0, 0)) | {"a": (1, 0)}
    observations, rewards, *_ = env.step(actions)
    assert observations["a"] == pytest.approx([0, 0.8, 0, 0, 0.8])
    assert observations["c"] == pytest.approx([0, 0.8, 0, 0, 0])
    assert not observations["b"].any()
    assert rewards == pytest.approx(dict.fromkeys("abcd", -2))
    assert env.state() in env.state_space


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"b": [0]}, r"the action of b has the shape \(1,\), and not \(2,\)"),
        ({"c": [0, np.nan]}, "the action of c has NaN at index 1"),
        ({"e": [0, 0]}, "there is no agent 'e'"),
        ({"d": None}, "the agent 'd' has no action"),
    ],
)
def test_one_agents_bad_action_changes_nothing(diamond, change, message):
    env, good = routebed.make_parallel_env(diamond), dict.fromkeys("abcd", (0, 0))
    env.reset(seed=1)
    with pytest.raises(InputError, match=message):
        env.step({name: action for name, action in (good | change).items() if action})
    assert env.step(good)[4]["a"]["time_s"] == 2


def test_a_trained_algorithm_needs_neither_library():
    code = "import sys; from routebed import *; print({'gymnasium', 'pettingzoo'} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_the_manuals_environments_run_as_written(capsys):
    page = (Path(__file__).parents[3] / "docs" / "learning.md").read_text()
    single, parallel, _ = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec(single + parallel, names := {})
    assert re.search(r"offered \d\.\d times", capsys.readouterr().out)
    assert names["truncated"]["Tokyo"]
