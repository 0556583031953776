"""Starts an algorithm with no network, to learn what it will ask of one."""

from contextlib import suppress

from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import Entry, Runtime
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


def starts_with_flowlets(topology: Topology, spec: AlgorithmSpec, seed: int) -> bool:
    with suppress(Exception, SystemExit):  # The real run will meet the same fault, and report it.
        runtime = Runtime(topology, spec, seed, _Nowhere())
        runtime.start()
        return runtime.keeps_flowlets
    return False
