"""Starts an algorithm with no network, to learn what it will ask of one."""

from contextlib import suppress

from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import Entry, Runtime
from routebed.controllers.watchdog import watch_hooks
from routebed.topologies.model import Topology


class _Nowhere:
    def set_entry(self, node: int, destination: int, state: int, entry: Entry | None) -> None:
        pass

    def send(self, node: int, destination: int, port: int | None, state: int, payload: bytes) -> None:
        pass

    def sync(self) -> None:
        pass

    def queue_length(self, node: int, port: int) -> int:
        return 0

    def queue_area(self, node: int, port: int, now: float) -> float:
        return 0.0

    def read_counters(self, node: int) -> None:
        pass


def start_alone(topology: Topology, spec: AlgorithmSpec, seed: int) -> Runtime | None:
    """The algorithm after its `on_start`, or None if that fails."""
    # The real run will meet the same fault, and report it. A hook that never returns fails the run at once.
    with watch_hooks(spec), suppress(Exception, SystemExit):
        runtime = Runtime(topology, spec, seed, _Nowhere())
        runtime.start()
        return runtime
    return None
