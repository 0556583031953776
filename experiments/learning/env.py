"""The Gymnasium environment."""

from __future__ import annotations

import os
import re
from contextlib import ExitStack
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Box

from routebed.basics.errors import InputError
from routebed.basics.yaml_reader import validate_settings
from routebed.controllers.algorithms.support.igp import Array
from routebed.controllers.learning.actions import Down, PathSplits, host_pairs
from routebed.controllers.learning.spaces import Spaces
from routebed.experiments.learning.episodes import Episodes
from routebed.experiments.learning.playing import Play, start_episode
from routebed.experiments.learning.rewards import Figures, Info
from routebed.experiments.learning.settings import EnvSettings
from routebed.experiments.learning.traffic import Traffic
from routebed.testbed.controls import Steering
from routebed.topologies.load import load_topology
from routebed.topologies.model import Topology
from routebed.topologies.parts import check_connected


class RoutingEnv(gymnasium.Env[Array, Array]):
    """docs/learning.md describes its spaces and its public attributes."""

    observation_space: Box
    action_space: Box

    def __init__(
        self, topology: str | os.PathLike[str] | Topology, engine: str = "flow", **given: Any
    ) -> None:
        self._settings = settings = validate_settings(EnvSettings, {"engine": engine, **given}, "make_env:")
        network = topology if isinstance(topology, Topology) else load_topology(topology)
        check_connected(
            network, os.fspath(topology) if isinstance(topology, str | os.PathLike) else network.name
        )
        self._traffic = Traffic(network, settings)
        self.topology = network = self._traffic.network
        self.spaces = Spaces(network, settings)
        actions, observer = self.spaces.actions, self.spaces.observer
        self._episodes = Episodes(self._traffic, settings, Steering(actions.splits(None, Down())))
        self._figures, self._reward = Figures(network), settings.reward_function
        self._has_optimum = settings.reward not in ("delay", "loss")
        self.observation_space = Box(np.zeros_like(observer.highest), observer.highest)
        self.action_space = Box(0, 1, actions.owners.shape)
        self.slices, self.pairs = observer.slices, host_pairs(network)
        self.paths = list(actions.paths.values()) if isinstance(actions, PathSplits) else []
        self.notes = [
            re.sub(r"--(load|scale)\b", r"`\1`", note) for note in (*network.notes, *self._episodes.notes)
        ]
        self.spec = EnvSpec(
            "routebed/Routing-v0",
            f"{__name__}:{type(self).__name__}",
            nondeterministic=engine == "mininet",
            kwargs={"topology": topology, "engine": engine, **given},
        )
        self._play: Play | None = None
        self._running = ExitStack()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, Info]:
        super().reset(seed=seed)
        self.close()
        self._draw = draw = self._episodes.draw(self.np_random)
        if self._has_optimum:  # Mininet would not wait while an optimum is found.
            for step in *draw.starts, draw.episode.failure_step:
                self._optimum(step)
        actions, history = self.spaces.actions, self._settings.history
        starting = start_episode(self._settings.engine, draw.episode, actions, history)
        self._play, self._step = self._running.enter_context(starting), -1
        return self._run_step(None)

    def step(self, action: Array) -> tuple[Array, float, bool, bool, Info]:
        observation, info = self._run_step(self.spaces.actions.check(action))
        return observation, float(self._reward(info)), False, self._play is None, info

    def close(self) -> None:
        self._play = None
        self._running.close()

    def _run_step(self, action: Array | None) -> tuple[Array, Info]:
        if not self._play:
            raise InputError("no episode is running; call reset() at first, and after each episode's end")
        try:
            readings, action_delay_s, degraded = self._play(action)
        except BaseException:  # After Ctrl-C too, Mininet's answer would be taken for the next step's.
            self.close()
            raise
        before, self._step = self._step, readings[-1].step
        if self._step == self._episodes.steps:
            self.close()
        info = self._figures.between(*readings[-2:])
        if self._has_optimum:
            info["optimum"] = self._optimum(self._step)
        info |= {
            "matrix": self._draw.row_at(self._step),
            "failure": self._draw.failure if self._draw.down_at(self._step) else "",
            "fidelity": "degraded" if degraded else "ok",
            "degraded": degraded,
            "action_delay_s": action_delay_s,
            "missed_steps": self._step - before - 1,
        }
        return self.spaces.observer.observe([each.sample for each in readings]), info

    def _optimum(self, step: int) -> float:
        return self._draw.gain * self._traffic.optimum(self._draw.row_at(step), self._draw.down_at(step))
