"""Plays an episode on an engine, one step at a time. It runs where the engine does."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from routebed.controllers.algorithms.support.igp import Array
from routebed.controllers.learning.actions import ActionSpace, Down
from routebed.controllers.learning.observations import Sample
from routebed.testbed.core import ffi
from routebed.testbed.engine import Engine
from routebed.testbed.scenario import Scenario, SetLink

_FIELDS = ffi.typeof("rb_counters").fields
_FORMATS = {"uint64_t": "i8", "int32_t": "i4", "double": "f8", "_Bool": "?"}
_COUNTERS = np.dtype(
    {
        "names": [name for name, _ in _FIELDS],
        "formats": [_FORMATS[field.type.cname] for _, field in _FIELDS],
        "offsets": [field.offset for _, field in _FIELDS],
        "itemsize": ffi.sizeof("rb_counters"),
    }
)


@dataclass(frozen=True)
class Episode:
    """Step 0 gives the first observation, and the agent acts in steps 1 to `steps`.

    The links `failing` go down as the step `failure_step` begins.
    """

    scenario: Scenario
    step_s: float
    steps: int
    failing: frozenset[int]
    failure_step: int


class Reading(NamedTuple):
    """The sums since time 0, at the end of a step. `offered_bytes` covers the hosts' links too."""

    step: int
    sample: Sample
    offered_bytes: Array
    delivered: float
    dropped: float
    delay_s: float


class Outcome(NamedTuple):
    """What an agent gets for an action. `readings` are the latest ones, and `degraded` is as in a Result."""

    readings: list[Reading]
    action_delay_s: float = 0.0
    degraded: tuple[str, ...] = ()


class Stepper:
    """`readings` keeps enough for an observation with that `history`."""

    def __init__(
        self, engine: Engine, episode: Episode, actions: ActionSpace, history: int, is_fluid: bool = False
    ) -> None:
        self._engine, self._episode, self._actions, self._is_fluid = engine, episode, actions, is_fluid
        self._action: Array | None = None
        self._down = Down()
        topology = engine.scenario.topology
        self._between_switches, self._shown = len(topology.channels), len(topology.flattened.channels)
        self._host_bytes = np.frombuffer(ffi.buffer(engine.host_bytes), np.int64).reshape(
            len(topology.nodes), -1
        )
        self.readings = deque[Reading](maxlen=history + 1)
        self._read(-1)

    def steer(self, action: Array | None) -> None:
        self._action = action
        self._engine.controller.steer(self._actions.splits(action, self._down))

    def run_step(self) -> None:
        episode, step = self._episode, self.readings[-1].step + 1
        if step == episode.failure_step and episode.failing:
            for link in sorted(episode.failing):
                self._engine.apply(SetLink(step * episode.step_s, link, False))
            self._down = Down(c for c in range(self._between_switches) if c // 2 in episode.failing)
            self.steer(self._action)
        self._read(step)

    def _read(self, step: int) -> None:
        """Advance to the end of a step, and read the counters there."""
        engine = self._engine
        engine.advance(engine.origin_s + (step + 1) * self._episode.step_s)
        links = np.frombuffer(ffi.buffer(engine.observe().links)[:], _COUNTERS, self._shown)
        time_s, host_bytes = engine.now() - engine.origin_s, self._host_bytes.copy()
        own = links[: self._between_switches]
        counts = own["busy_s"], own["bytes"], own["dropped_bytes"], own["level"], own["queue_bytes"]
        if self._is_fluid:
            offered_bytes = links["demand_bytes"]
        else:
            offered_bytes = links["bytes"] + links["dropped_bytes"] + links["queue_bytes"]
        engine.take_packets()
        sample = Sample(time_s, *counts, own["up"], host_bytes)
        self.readings.append(Reading(step, sample, offered_bytes, *engine.meter.count_fates()))
