"""Runs a trained policy as an ordinary algorithm."""

import random
from collections import deque
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from routebed.basics.errors import InputError, RunError
from routebed.basics.yaml_reader import validate_settings
from routebed.controllers.algorithms.support.igp import Array
from routebed.controllers.algorithms.support.measuring import Measuring, MeasuringParameters
from routebed.controllers.algorithms.support.routes import Flowlets
from routebed.controllers.api import HOOK_LIMIT_S, Actions, At, Counters
from routebed.controllers.learning.observations import Sample
from routebed.controllers.learning.spaces import Spaces, SpaceSettings
from routebed.topologies.model import Topology


class LearnedParameters(MeasuringParameters, Flowlets):
    """The `period` should be the `step` of the environment."""


class LearnedAlgorithm(Measuring):
    """Base of an algorithm that asks a policy for an action each period. Override `act` or `act_at`.

    `spaces` has those of `actions`, `paths`, `observe` and `history` that the environment was given.
    """

    parameters: ClassVar[type[LearnedParameters]] = LearnedParameters
    params: LearnedParameters
    spaces: ClassVar[Mapping[str, Any]] = {}
    hook_limit_s = HOOK_LIMIT_S

    def __init__(self, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(topology, params, rng)
        settings = validate_settings(SpaceSettings, self.spaces, f"{type(self).__name__}.spaces:")
        self._spaces = Spaces(topology, settings)
        self._samples = deque[Sample](maxlen=settings.history + 1)
        self._action: Array | None = None

    def act(self, observation: Array) -> Any:
        """The action for an observation of `make_env`. By default it joins those of `act_at`."""
        agents = self._spaces.agents.items()
        return self._spaces.join({node: self.act_at(node, observation[seen]) for node, (seen, _) in agents})

    def act_at(self, node: str, observation: Array) -> Any:
        """The action of one agent of `make_parallel_env`, for its own observation."""
        raise NotImplementedError("define act(observation), or act_at(node, observation)")

    def on_counters(self, now: float, counters: tuple[Counters, ...]) -> Actions:
        self._samples.append(self._sample(counters))
        if len(self._samples) > 1:
            try:
                self._action = self._spaces.actions.check(
                    self.act(self._spaces.observer.observe(self._samples))
                )
            except InputError as error:
                raise RunError(f"{type(self).__name__} at {now:g} s: {error}") from None
            yield from self.repair()

    def repair(self) -> Actions:
        for node, destination, options in self._spaces.actions.splits(self._action, self.down).entries():
            yield At(node, self.params.set_entry(destination, options))

    def _sample(self, counters: tuple[Counters, ...]) -> Sample:
        channels = self.topology.channels
        ports = [counters[port.node].ports[port.number] for port in channels]
        names = "busy_s", "sent_bytes", "dropped_bytes", "queue_packets", "queue_bytes"
        return Sample(
            time_s=counters[0].time_s,
            up=np.array([port.channel not in self.down for port in channels]),
            host_bytes=np.array(
                [[own.host_bytes.get(to, 0) for to in range(len(counters))] for own in counters]
            ),
            **{name: np.array([getattr(port, name) for port in ports]) for name in names},
        )
