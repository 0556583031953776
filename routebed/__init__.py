"""Test adaptive routing on real packets.

The names in `__all__` are the public API. They load on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from routebed.basics.errors import InputError, RunError
    from routebed.basics.units import Fraction, Rate, Size, Time
    from routebed.controllers.api import (
        Actions,
        Algorithm,
        At,
        CentralAlgorithm,
        CentralParameters,
        Choice,
        Count,
        Counters,
        Message,
        Packet,
        Parameters,
        Period,
        PortCounters,
        ReadCounters,
        Route,
        Send,
        SetEntry,
        SetShortestQueue,
        SetTimer,
    )
    from routebed.controllers.learning.algorithm import LearnedAlgorithm
    from routebed.controllers.optical.api import Light, OpticalActions, OpticalPolicy, Release
    from routebed.controllers.optical.design import IpLink
    from routebed.controllers.optical.network import Lightpath, OpticalNetwork
    from routebed.experiments.learning.public import make_env, make_parallel_env
    from routebed.experiments.optimum.goals import Optimum
    from routebed.experiments.optimum.public import optimum
    from routebed.experiments.running.live import emulate
    from routebed.experiments.running.runner import run_experiment
    from routebed.experiments.store.results import Results
    from routebed.topologies.load import load_topology
    from routebed.topologies.model import CoDel, Demand, Host, Link, Node, Port, Red, Shape, Topology

__all__ = [
    "Actions",
    "Algorithm",
    "At",
    "CentralAlgorithm",
    "CentralParameters",
    "Choice",
    "CoDel",
    "Count",
    "Counters",
    "Demand",
    "Fraction",
    "Host",
    "InputError",
    "IpLink",
    "LearnedAlgorithm",
    "Light",
    "Lightpath",
    "Link",
    "Message",
    "Node",
    "OpticalActions",
    "OpticalNetwork",
    "OpticalPolicy",
    "Optimum",
    "Packet",
    "Parameters",
    "Period",
    "Port",
    "PortCounters",
    "Rate",
    "ReadCounters",
    "Red",
    "Release",
    "Results",
    "Route",
    "RunError",
    "Send",
    "SetEntry",
    "SetShortestQueue",
    "SetTimer",
    "Shape",
    "Size",
    "Time",
    "Topology",
    "emulate",
    "load_topology",
    "make_env",
    "make_parallel_env",
    "optimum",
    "run_experiment",
]

_HOMES = (
    "basics.errors",
    "topologies.model",
    "basics.units",
    "controllers.api",
    "controllers.optical.design",
    "controllers.optical.api",
    "topologies.load",
    "experiments.learning.public",
    "experiments.store.results",
    "experiments.running.runner",
    "experiments.running.live",
    "experiments.optimum.public",
    "controllers.learning.algorithm",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            if found := vars(import_module(f"{__name__}.{home}")).get(name):
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
