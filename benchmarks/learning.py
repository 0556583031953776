"""A learning environment on Abilene: its speed on the fast engines, and what a long run uses up."""

import os
import re
import time
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np

import routebed
from benchmarks.figure import Figure
from routebed.testbed.sim.simulator import Simulator

DAY_VARIABLE = "ROUTEBED_ABILENE_DAY"
STEPS = 1_000_000
_CITIES = "ATLAM5 ATLA CHIN DNVR HSTN IPLS KSCY LOSA NYCM SNVA STTL WASH"
_LINKS = (
    "ATLA-IPLS ATLA-ATLAM5 ATLA-HSTN ATLA-WASH CHIN-IPLS CHIN-NYCM DNVR-KSCY DNVR-SNVA DNVR-STTL HSTN-KSCY"
    " HSTN-LOSA IPLS-KSCY LOSA-SNVA NYCM-WASH SNVA-STTL"
)


def _abilene() -> routebed.Topology:
    """The backbone of 2004. Its first link was an OC-48, and the others OC-192."""
    names, links = _CITIES.split(), []
    for index, ends in enumerate(_LINKS.split()):
        shape = routebed.Shape(9.92e9 if index else 2.48e9, delay_s=0.005)
        links.append(routebed.Link(*map(names.index, ends.split("-")), shape, shape))
    return routebed.Topology("abilene", tuple(map(routebed.Node, names)), tuple(links))


def _make(engine: str, actions: str, **settings: Any) -> Any:
    if day := os.environ.get(DAY_VARIABLE):
        settings |= {"series": day, "unit": "8/3 bit/s"}
    return routebed.make_env(_abilene(), engine, actions=actions, load=0.8, **settings)


def speed() -> Iterator[Figure]:
    name = "Abilene's day" if os.environ.get(DAY_VARIABLE) else "Abilene with equal demands"
    for actions in "weights", "splits":
        rate = 20_000 / _play(_make("flow", actions), 20_000)
        measure = f"Steps of `make_env` on {name}, `flow` and `{actions}`"
        yield Figure(measure, "a second", rate, "the target", 2000, at_least=1)
    for actions in "weights", "splits":
        env = _make("sim", actions)
        ours_s, bare_s = np.sum([_beside_simulator(env, seed) for seed in range(20)], axis=0)
        measure = f"Time of 20 episodes, `sim` and `{actions}`"
        yield Figure(measure, "s", ours_s, "the bare simulator", bare_s, at_most=1.25)
    yield from _endurance(STEPS)


def _endurance(steps: int) -> Iterator[Figure]:
    env = _make("flow", "splits", failures="each-link", reward="loss")
    _play(env, steps // 10)
    early_mb, written = _own("status", "VmRSS") / 1e3, _own("io", "wchar")
    _play(env, steps - steps // 10)
    late_mb, written = _own("status", "VmRSS") / 1e3, _own("io", "wchar") - written
    yield Figure(f"Memory after {steps:,} steps", "MB", late_mb, "a tenth of them", early_mb, at_most=1.02)
    yield Figure("Bytes that the process wrote in between", "B", written, "one byte", 1, at_most=0)


def _play(env: Any, steps: int) -> float:
    """The time that so many random actions take, with the resets between the episodes."""
    env.action_space.seed(1)
    actions, began_s, ended = [env.action_space.sample() for _ in range(1009)], time.perf_counter(), True
    for index, action in enumerate(islice(cycle(actions), steps)):
        if ended:
            env.reset(seed=None if index else steps)
        ended = env.step(action)[3]
    return time.perf_counter() - began_s


def _beside_simulator(env: Any, seed: int) -> tuple[float, float]:
    """An episode's processor time, and that of its scenario with no steps.

    An action of zeros sets the first routing again, so that both move the same packets.
    """
    began_s, ended, action = time.process_time(), False, np.zeros(env.action_space.shape)
    env.reset(seed=seed)
    while not ended:
        ended = env.step(action)[3]
    between_s, scenario = time.process_time(), env._draw.episode.scenario
    with Simulator.start(scenario, Path()) as simulator:
        simulator.advance(scenario.duration_s)
    return between_s - began_s, time.process_time() - between_s


def _own(file: str, key: str) -> int:
    return int(re.findall(rf"^{key}:\s+(\d+)", Path("/proc/self", file).read_text(), re.M)[0])
