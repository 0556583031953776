"""What episodes draw, and what `make_env` refuses."""

import sys
from collections import Counter

import numpy as np
import pytest
from pytest import approx

import routebed
from routebed import InputError, RunError


def play(env, seed):
    """Each step's info, under equal weights."""
    infos, ended = [env.reset(seed=seed)[1]], False
    while not ended:
        *_, ended, info = env.step(np.zeros(8))
        infos.append(info)
    return infos


def matrices(env, seed):
    return [info["matrix"] for info in play(env, seed)]


def test_the_parts_of_a_series_share_no_matrix_and_have_one_scale(make, ramp):
    train, test = (make(series=ramp, part=part, load=0.9) for part in ((0, 0.7), (0.7, 1)))
    infos = play(train, 1) + play(test, 1)
    assert [info["matrix"] for info in infos] == list(range(10))
    for key in "peak_offered", "optimum":
        assert [info[key] for info in infos] == approx(0.09 * np.arange(1, 11))


def test_an_episode_may_start_anywhere_in_its_part(make, ramp):
    env = make(series=ramp, part=(0.2, 0.8), steps=3)
    assert {tuple(matrices(env, seed)) for seed in range(30)} == {(2, 3, 4, 5), (3, 4, 5, 6), (4, 5, 6, 7)}


def test_a_matrix_holds_for_its_time(make, tmp_path):
    (path := tmp_path / "uneven.csv").write_text(
        "time,source,destination,rate\n0,a,d,100kbps\n1,a,d,0bps\n3,a,d,300kbps\n4,a,d,400kbps\n"
    )
    infos = play(make(series=path, hold=2), 1)
    assert [info["matrix"] for info in infos] == [0, 0, 1, 1, 1, 1, 2, 2, 3, 3]
    assert [20 * info["peak_offered"] for info in infos] == approx([1, 1, 0, 0, 0, 0, 3, 3, 4, 4])


def test_each_episode_draws_one_of_a_list_of_matrices(make, tmp_path):
    (path := tmp_path / "demands.csv").write_text("source,destination,rate\nb,c,400kbps\n")
    env = make(demands=[{("a", "d"): 2e5}, path, [routebed.Demand(3, 0, 6e5)]], load=None, steps=2)
    drawn = {tuple((i["matrix"], round(i["peak_offered"], 6)) for i in play(env, seed)) for seed in range(20)}
    assert drawn == {((0, 0.1),) * 3, ((1, 0.2),) * 3, ((2, 0.3),) * 3}


def test_each_episode_draws_its_load(make):
    env = make(load=(0.2, 0.6))
    infos = [env.reset(seed=seed)[1] for seed in range(50)]
    loads = [info["peak_offered"] for info in infos]
    assert 0.2 <= min(loads) < 0.25 < 0.55 < max(loads) <= 0.6
    assert [info["optimum"] for info in infos] == approx(loads)


def test_failures_are_drawn_by_their_chance_and_last(make):
    env = make(failures="each-link", failure_chance=0.8, steps=3)
    episodes = [[info["failure"] for info in play(env, seed)] for seed in range(200)]
    assert all(each == sorted(each) and not each[0] for each in episodes)
    assert {each.count("") for each in episodes} == {1, 2, 3, 4}
    counts = Counter(each[-1] for each in episodes)
    assert counts == approx(dict.fromkeys(["", "a-b", "b-d", "a-c", "c-d"], 40), abs=17)  # three deviations


def test_without_demands_every_host_sends_equally(diamond):
    env = routebed.make_env(diamond)
    observation, info = env.reset(seed=1)
    assert (info["optimum"], *observation[env.slices["demands"]]) == approx((0.8, *[0.4] * 12))
    assert any("every host sends equally" in note for note in env.notes)


def test_only_the_scale_changes_with_the_engine():
    flow, sim = (routebed.make_env("ring:4,rate=10Gbps", engine, step=5) for engine in ("flow", "sim"))
    assert flow.topology.links[0].forward.rate_bps == 1e10 > 100 * sim.topology.links[0].forward.rate_bps
    assert (flow.observation_space, flow.action_space) == (sim.observation_space, sim.action_space)
    fluid, packets = flow.reset(seed=1)[0], sim.reset(seed=1)[0]
    for name in "utilisation", "drops", "up", "demands":
        assert packets[sim.slices[name]] == approx(fluid[flow.slices[name]], abs=0.02)


def test_nothing_is_written(make, tmp_path, monkeypatch):
    (folder := tmp_path / "empty").mkdir()
    monkeypatch.chdir(folder)
    assert len(play(make("sim", steps=3), 1) + play(make("flow", steps=3), 1)) == 8
    assert not any(folder.iterdir())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"engine": "ns3"}, "engine: this should be 'mininet', 'sim' or 'flow'"),
        ({"action": "splits"}, "unknown key 'action'; did you mean 'actions'"),
        ({"reward": "speed"}, "there is no reward 'speed'; use optimum, delay, loss or a function"),
        ({"observe": ["delay"]}, "observe.0: this should be 'utilisation'"),
        ({"observe": []}, "observe: "),
        ({"load": (0.9, 0.1)}, "runs backwards"),
        ({"load": float("nan")}, "load"),
        ({"part": (0, 0.1)}, "holds no matrix of 1"),
        ({"step": "5"}, "is not a time with a unit"),
        ({"steps": 0}, "steps: this should be greater than or equal to 1"),
        ({"hold": 2}, "`hold` is for a series"),
        ({"series": "day.csv", "demands": "day.csv"}, "keep one"),
        ({"series": "missing.csv"}, "missing.csv"),
        ({"demands": {("a", "q"): 1}}, "has no node 'q'"),
        ({"demands": {("a", "d"): 0}}, "0 pairs"),
        ({"demands": 5}, "5 is no traffic matrix"),
        ({"demands": {"a": 5}}, "is no traffic matrix"),
        ({"demands": np.ones((4, 4))}, "is no Demand"),
        ({"failures": "each-fibre"}, "there is no file 'each-fibre'"),
        ({"failures": ["a-d"]}, "has no link 'a-d'"),
        ({"engine": "mininet", "switches": "native", "links": "netem"}, "cannot use netem's links"),
    ],
)
def test_bad_settings_are_refused(make, settings, message):
    with pytest.raises(InputError, match=message):
        make(**settings).reset()


def test_a_network_in_parts_is_refused_with_a_remedy_that_works(tmp_path):
    (path := tmp_path / "islands.csv").write_text("from,to\na,b\nb,c\nx,y\n")
    with pytest.raises(InputError, match=f"write largest:{path}"):
        routebed.make_env(path)
    assert routebed.make_env(f"largest:{path}").action_space.shape == (4,)


def test_a_part_of_one_matrix_is_too_short(make, ramp):
    with pytest.raises(InputError, match="only one matrix to play"):
        make(series=ramp, part=(0, 0.1))


def test_the_missing_extra_is_named(make, monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    with pytest.raises(RunError, match=r"routebed\[learning\]"):
        make()
