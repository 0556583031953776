"""The settings that decide what an agent sees and does."""

from collections.abc import Mapping
from typing import Any, Literal, get_args

import numpy as np
from pydantic import Field

from routebed.basics.errors import InputError
from routebed.basics.text import show_some
from routebed.controllers.algorithms.support.igp import Array
from routebed.controllers.api import Parameters
from routebed.controllers.learning.actions import (
    ActionSpace,
    LinkWeights,
    PathSplits,
    check_action,
    host_pairs,
)
from routebed.controllers.learning.observations import Observer, Signal
from routebed.topologies.model import Topology


class SpaceSettings(Parameters):
    actions: Literal["weights", "splits"] = "weights"
    paths: int = Field(3, ge=2, le=100)
    observe: tuple[Signal, ...] = Field(get_args(Signal), min_length=1)
    history: int = Field(1, ge=1, le=1000)


class Spaces:
    """`agents` has, for each node that can act, the indexes of its own observations and of its actions."""

    def __init__(self, topology: Topology, settings: SpaceSettings) -> None:
        if not host_pairs(topology):
            raise InputError(f"{topology.name} has no two nodes with hosts, so there is nothing to route")
        self.actions: ActionSpace = (
            LinkWeights(topology) if settings.actions == "weights" else PathSplits(topology, settings.paths)
        )
        self.observer = Observer(topology, settings.observe, settings.history)
        self.agents: dict[str, tuple[Array, Array]] = {
            topology.nodes[node].name: (
                np.flatnonzero(self.observer.owners == node),
                np.flatnonzero(self.actions.owners == node),
            )
            for node in np.unique(self.actions.owners).tolist()
        }

    def join(self, actions: Mapping[str, Any]) -> Array:
        """The whole network's action, from those of the `agents`."""
        if not isinstance(actions, Mapping):
            raise InputError(f"the actions are {actions!r:.60}; give a dict with one for each agent")
        if unknown := actions.keys() - self.agents.keys():
            raise InputError(f"there is no agent {unknown.pop()!r}; they are {show_some(self.agents)}")
        whole = np.empty(len(self.actions.owners))
        for name, (_, own) in self.agents.items():
            if name not in actions:
                raise InputError(f"the agent {name!r} has no action; give one for every agent")
            whole[own] = check_action(actions[name], len(own), self.actions.meaning, f"the action of {name}")
        return whole
