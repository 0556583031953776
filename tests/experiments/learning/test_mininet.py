"""The environment on real packets."""

import gc
import time
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import routebed
from routebed import InputError

pytestmark = pytest.mark.emulation


def seed_that_fails_last(env):
    """A seed draws the same episode on every engine."""
    for seed in range(100):
        env.reset(seed=seed)
        if not [env.step(env.action_space.sample())[4] for _ in range(3)][-1]["failure"]:
            return seed
    raise AssertionError("no seed draws the last step")


def children():
    return {pid for path in Path("/proc/self/task").glob("*/children") for pid in path.read_text().split()}


@pytest.mark.parametrize(
    "settings",
    [
        {"switches": "ovs"},
        {"switches": "native"},
        pytest.param({"links": "netem"}, marks=[pytest.mark.netem, pytest.mark.costly]),
    ],
    ids=str,
)
def test_real_packets_follow_the_action_and_leave_a_failed_link(make, split, settings):
    episodes = {"actions": "splits", "steps": 4, "failures": ["c-d"], "failure_chance": 1}
    env, before = make("mininet", **episodes, **settings), children()
    observation, info = env.reset(seed=seed_that_fails_last(make("flow", **episodes)))
    assert observation[env.slices["demands"]][env.pairs.index((0, 3))] == approx(0.8, abs=0.15)
    with pytest.raises(InputError, match="NaN"):
        env.step(split(env, np.nan))
    infos, ended = [info], False
    while not ended:
        *_, ended, info = env.step(split(env, 0, 1))
        infos.append(info)
    assert infos[0]["offered"][[0, 4]] == approx([0.8, 0], abs=0.15)
    assert infos[-2]["offered"][[0, 4]] == approx([0, 0.8], abs=0.15)
    assert infos[-1]["offered"][0] > 0.4 > infos[-1]["offered"][4]
    assert 0.004 + 2 * 0.008 < infos[-2]["delay_s"] < 0.2
    assert all(each["fidelity"] == ("degraded" if each["degraded"] else "ok") for each in infos)
    assert children() == before


def test_the_network_does_not_wait_for_the_agent(make):
    env = make("mininet", switches="native", steps=12, step=0.25)
    env.reset(seed=1)
    time.sleep(0.9)
    *_, info = env.step(np.zeros(8))
    assert info["missed_steps"] >= 3
    assert info["time_s"] >= 1.25
    assert info["action_delay_s"] >= 0.9
    time.sleep(3)
    *_, ended, info = env.step(np.zeros(8))
    assert ended
    assert info["time_s"] == approx(3.25, abs=0.5)


def test_a_machine_that_cannot_keep_up_is_called_degraded(make):
    info = make("mininet", scale=5000).reset(seed=1)[1]
    assert info["fidelity"] == "degraded"
    assert "lower the load" in info["degraded"][0]


def test_an_environment_that_is_dropped_ends_its_network(diamond):
    before = children()
    env = routebed.make_env(diamond, "mininet", switches="native", step=0.1)
    env.reset(seed=1)
    assert children() != before
    del env
    gc.collect()
    assert children() == before
