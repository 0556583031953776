"""`routebed.make_env` and `routebed.make_parallel_env`. Only calling them needs the extra `learning`."""

from __future__ import annotations

import os
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from routebed.basics.errors import RunError

if TYPE_CHECKING:
    from routebed.experiments.learning.env import RoutingEnv
    from routebed.experiments.learning.parallel import ParallelRoutingEnv
    from routebed.topologies.model import Topology


def make_env(
    topology: str | os.PathLike[str] | Topology, engine: str = "flow", **settings: Any
) -> RoutingEnv:
    """A Gymnasium environment in which one agent routes the network. docs/learning.md has the settings."""
    _require("gymnasium")
    from routebed.experiments.learning.env import RoutingEnv

    return RoutingEnv(topology, engine, **settings)


def make_parallel_env(
    topology: str | os.PathLike[str] | Topology, engine: str = "flow", **settings: Any
) -> ParallelRoutingEnv:
    """The same as a PettingZoo parallel environment, with an agent at each node."""
    _require("pettingzoo")
    from routebed.experiments.learning.parallel import ParallelRoutingEnv

    return ParallelRoutingEnv(make_env(topology, engine, **settings))


def _require(package: str) -> None:
    if not find_spec(package):
        raise RunError(f"this needs {package}; install it with `pip install 'routebed[learning]'`")
