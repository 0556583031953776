"""The PettingZoo environment: the Gymnasium one, with its observations and actions divided by node."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from routebed.basics.errors import InputError
from routebed.controllers.algorithms.support.igp import Array
from routebed.experiments.learning.env import RoutingEnv
from routebed.experiments.learning.rewards import Info


class ParallelRoutingEnv(ParallelEnv):  # type: ignore[misc]
    """An agent has its node's name. All get the same reward, and `state` is the `whole` one's observation."""

    metadata = {"name": "routebed_routing_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(self, whole: RoutingEnv) -> None:
        self.whole, self._places = whole, whole.spaces.agents
        self.possible_agents, self.agents = list(self._places), list[str]()
        self.state_space, highest = whole.observation_space, whole.observation_space.high
        self.observation_spaces = {
            name: Box(np.zeros_like(highest[seen]), highest[seen]) for name, (seen, _) in self._places.items()
        }
        self.action_spaces = {name: Box(0, 1, own.shape) for name, (_, own) in self._places.items()}
        self._state: Array | None = None

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Array], dict[str, Info]]:
        state, info = self.whole.reset(seed=seed, options=options)
        self.agents = self.possible_agents.copy()
        return self._divide(state, info)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        state, *shared, info = self.whole.step(self.whole.spaces.join(actions))
        rewards, terminated, truncated = (dict.fromkeys(self.agents, value) for value in shared)
        observations, infos = self._divide(state, info)
        self.agents = [name for name in self.agents if not truncated[name]]
        return observations, rewards, terminated, truncated, infos

    def state(self) -> Array:
        if self._state is None:
            raise InputError("there is no state yet; call reset() first")
        return self._state

    def close(self) -> None:
        self.whole.close()

    def _divide(self, state: Array, info: Info) -> tuple[dict[str, Array], dict[str, Info]]:
        self._state = state
        return {n: state[self._places[n][0]] for n in self.agents}, {n: info.copy() for n in self.agents}
