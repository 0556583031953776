"""What one step does and reports, against figures that are worked out by hand."""

import numpy as np
import pytest
from pytest import approx

import routebed
from routebed import InputError

ENGINES = ["flow", "sim"]
FORWARD = [0, 2, 4, 6]


@pytest.mark.parametrize("engine", ENGINES)
def test_splits_load_their_paths(make, split, engine):
    env = make(engine, actions="splits", step=200)
    observation, info = env.reset(seed=1)
    assert info["offered"][FORWARD] == approx([0.8, 0.8, 0, 0], abs=0.01)
    observation, reward, terminated, truncated, info = env.step(split(env, 0.2, 0.6))
    assert observation[env.slices["utilisation"]][FORWARD] == approx([0.2, 0.2, 0.6, 0.6], abs=0.01)
    assert observation[env.slices["demands"]] == approx(
        [0.8 * (pair == (0, 3)) for pair in env.pairs], abs=0.01
    )
    assert (reward, info["optimum"], info["time_s"]) == approx((-1.5, 0.4, 400), abs=0.03)
    assert (terminated, truncated, info["fidelity"], info["loss"]) == (False, False, "ok", 0)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("first_weight", "loads"), [(0, [0.4] * 4), (0.02, [0.4] * 4), (0.03, [0, 0, 0.8, 0.8])]
)
def test_weights_are_whole_numbers_and_ties_split_evenly(make, engine, first_weight, loads):
    env = make(engine, step=200)
    env.reset(seed=1)
    assert env.step([first_weight, *[0] * 7])[4]["offered"][FORWARD] == approx(loads, abs=0.01)


@pytest.mark.parametrize("engine", ENGINES)
def test_overload_shows_as_drops_and_on_packets_as_a_queue(make, split, engine):
    env = make(engine, actions="splits", load=1, step=100, reward="loss")
    env.reset(seed=1)
    observation, reward, _, _, info = env.step(split(env, 1, 0))
    first = {name: observation[env.slices[name]][0] for name in ("utilisation", "drops", "queues")}
    assert first == approx({"utilisation": 1, "drops": 0.5, "queues": float(engine == "sim")}, abs=0.02)
    assert (reward, info["peak_offered"]) == approx((-0.5, 2), abs=0.01)
    assert observation in env.observation_space


def test_dropping_packets_does_not_pay_under_the_reward_of_delay(make, split):
    env = make(actions="splits", load=0.6, reward="delay")
    env.reset(seed=1)
    assert env.step(split(env, 1, 1))[1] == approx(-4)
    assert env.step(split(env, 1, 0))[1] == approx(-(4 * 5 / 6 + 1000 / 6))


def test_a_users_reward_gets_the_info(make):
    env = make(reward=lambda info: -info["offered"].sum() / info["optimum"])
    env.reset(seed=1)
    assert env.step(np.zeros(8))[1] == approx(-4)


def test_history_holds_the_latest_demands_first(make, ramp):
    env = make(series=ramp, history=3, observe=["demands"])
    seen = [env.reset(seed=1)[0], *(env.step(np.zeros(8))[0] for _ in range(3))]
    own = np.reshape(seen, (4, 3, -1))[:, :, env.pairs.index((0, 3))]
    assert own == approx(np.array([[1, 1, 1], [2, 1, 1], [3, 2, 1], [4, 3, 2]]) / 10, abs=1e-4)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("actions", ["weights", "splits"])
def test_traffic_leaves_a_failed_link_whatever_the_action(make, engine, actions):
    env = make(engine, actions=actions, failures=["b-d"], failure_chance=1, steps=1, step=100)
    assert env.reset(seed=1)[1]["failure"] == ""
    first_path = [0, 0, 0, 0, 1, 1, 1, 1] if actions == "weights" else [1, 0, 0] * 12
    observation, reward, _, truncated, info = env.step(first_path)
    assert observation[env.slices["up"]].tolist() == [1, 1, 0, 0, 1, 1, 1, 1]
    assert (info["offered"][4], info["optimum"], info["loss"], reward) == approx((0.8, 0.8, 0, -1), abs=0.01)
    assert (info["failure"], truncated) == ("b-d", True)


def test_a_pair_whose_paths_have_all_failed_takes_another(tmp_path):
    links = "a,b\nb,d\nb,c\nc,d\na,x\nx,y\ny,z\nz,d\n"
    (path := tmp_path / "links.csv").write_text("from,to,rate\n" + links.replace("\n", ",1Mbps\n"))
    settings = {"demands": {("a", "d"): 1e5}, "failures": ["a-b"], "failure_chance": 1, "steps": 1}
    env = routebed.make_env(path, actions="splits", paths=2, **settings)
    env.reset(seed=1)
    info = env.step(np.ones(env.action_space.shape))[4]
    assert (info["loss"], info["offered"].sum()) == approx((0, 0.4))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("actions", ["weights", "splits"])
def test_traffic_that_a_failure_cuts_off_is_lost(make, tmp_path, engine, actions):
    (groups := tmp_path / "groups.csv").write_text("east,b-d,c-d\n")
    env = make(engine, actions=actions, failures=groups, failure_chance=1, steps=1, step=100)
    env.reset(seed=1)
    _, reward, _, _, info = env.step(np.zeros(env.action_space.shape))
    assert (info["loss"], info["peak_offered"], info["optimum"], reward) == approx((1, 0, 0, -1), abs=0.001)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_hosts_link_counts_as_the_busiest(tmp_path, engine):
    (path := tmp_path / "hosts.yaml").write_text(
        "format: 2\nnodes: [a, b, c]\ndefaults: {rate: 10Mbps}\nlinks: [[a, b], [b, c]]\n"
        "hosts: [{name: x, switch: a, rate: 1Mbps}, {name: y, switch: c}]\n"
    )
    env = routebed.make_env(path, engine, actions="splits", demands={("x", "y"): 5e5}, load=0.5, step=20)
    env.reset(seed=1)
    observation, reward, _, _, info = env.step(np.ones(6))
    assert env.pairs == [(0, 2), (2, 0)]
    assert (info["peak_offered"], reward, *info["offered"]) == approx((0.5, -1, 0.05, 0, 0.05, 0), abs=0.005)
    assert observation[env.slices["demands"]] == approx([0.05, 0], abs=0.005)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (np.zeros(7), r"shape \(7,\), and not \(8,\); give 8 numbers from 0 to 1, one weight for each"),
        (np.zeros((1, 8)), r"shape \(1, 8\)"),
        (0.5, r"shape \(\)"),
        (None, r"shape \(\)"),
        ([0, 0, np.nan, *[0] * 5], "NaN at index 2"),
        ([0, np.inf, *[0] * 6], "inf at index 1; scale or clip it"),
        ([-0.1, *[0] * 7], "-0.1 at index 0"),
        ([[0, 0], [0]], "is not an array of numbers"),
        ({"a": 1}, "is not an array of numbers"),
    ],
)
def test_a_bad_action_changes_nothing(make, action, message):
    spoilt, clean = make("sim"), make("sim")
    spoilt.reset(seed=1)
    clean.reset(seed=1)
    with pytest.raises(InputError, match=message):
        spoilt.step(action)
    np.testing.assert_equal(spoilt.step(np.zeros(8)), clean.step(np.zeros(8)))


def test_a_step_needs_a_running_episode(make):
    env = make(steps=1)
    for _ in range(2):
        with pytest.raises(InputError, match="call reset"):
            env.step(np.zeros(8))
        env.reset()
        assert env.step(np.zeros(8))[3]
