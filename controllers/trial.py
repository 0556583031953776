"""Starts an algorithm with no network, to learn what it will ask of one."""

from contextlib import suppress

from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import Plane, Runtime
from routebed.controllers.watchdog import watch_hooks
from routebed.topologies.model import Topology


def start_alone(topology: Topology, spec: AlgorithmSpec, seed: int) -> Runtime | None:
    """The algorithm after its `on_start`, or None if that fails."""
    # The real run will meet the same fault, and report it. A hook that never returns fails the run at once.
    with watch_hooks(spec), suppress(Exception, SystemExit):
        runtime = Runtime(topology, spec, seed, Plane())
        runtime.start()
        return runtime
    return None
