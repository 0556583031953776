"""An algorithm's end of one kind of switch. It lives in the controller's process."""

import time
from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Iterable, Iterator
from multiprocessing.connection import Connection
from typing import Any

from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import Entry, Runtime
from routebed.controllers.timers import Callback, Timers
from routebed.testbed.core import ffi, lib
from routebed.testbed.core.entries import Compiler
from routebed.testbed.mininet.network.southbound import Southbound, encode_message
from routebed.testbed.scenario import Scenario
from routebed.topologies.model import Topology


def answer_counters(pipe: Connection, read: Callable[[], Any], now: float) -> None:
    """In the run's process: answer a plane's question from `read`, which gives each channel's rb_counters."""
    channels, found = pipe.recv(), read()
    pipe.send((time.monotonic(), b"".join(ffi.buffer(found + channel)[:] for channel in channels)))


class AlgorithmPlane(ABC):
    """`counters` leads to `answer_counters`. Lags are samples, in real seconds."""

    runtime: Runtime

    def __init__(
        self, scenario: Scenario, spec: AlgorithmSpec, southbound: Southbound, counters: Connection
    ) -> None:
        self.scenario, self.spec, self.southbound = scenario, spec, southbound
        self.tags: list[int] = []
        """What the links must stamp on frames."""
        self.queue_lags_s: list[float] = []
        self.message_lags_s = array("d")
        self._counters = counters
        self._wanted: list[int] = []
        self._asked: list[int] | None = None

    @abstractmethod
    def connect(self, switches: dict[str, int], on_wire: bool) -> None:
        """Meet the switches, each given as its name and its namespace's process."""

    def start(self, topology: Topology, timers: Timers) -> None:
        """Start the algorithm, and return once its first entries are in force."""
        self.topology, self._compiler = topology, Compiler(topology)
        self._wanted, self._asked = [], None if self._asked is None else []

    @abstractmethod
    def forget(self) -> None:
        """Remove the algorithm's entries, since another `start` follows."""

    @abstractmethod
    def on_port(self, now: float, node: int, port: int, up: bool) -> None: ...

    def readers(self) -> dict[Any, Callback]:
        """What to call when each handle is ready."""
        return {self._counters: self._take_counters}

    def flush(self) -> None:
        """Send what the algorithm has given. One question of counters is out at a time, so no side blocks."""
        if self._wanted and self._asked is None:
            self._asked, self._wanted = self._wanted, []
            self._counters.send(
                [port.channel for node in self._asked for port in self.topology.ports[node].values()]
            )

    @abstractmethod
    def finish(self) -> int:
        """Put the last entries in force, and give the number of messages that the machine lost."""

    def read_counters(self, node: int) -> None:
        self._wanted.append(node)

    @abstractmethod
    def _on_counters(self, now: float, read_s: float, answers: Iterable[tuple[int, dict[int, Any]]]) -> None:
        """Take nodes with the rb_counters of their ports, as they were at the monotonic time `read_s`."""

    def _take_counters(self, now: float) -> None:
        (read_s, raw), nodes, self._asked = self._counters.recv(), self._asked or (), None
        found = ffi.from_buffer("rb_counters[]", raw)
        left = iter(found)
        self._on_counters(
            now, read_s, ((node, {n: next(left) for n in self.topology.ports[node]}) for node in nodes)
        )

    def _time_of(self, real_s: float, now: float) -> float:
        return now - (time.monotonic() - real_s) / self.scenario.time_scale

    def _encode_entry(self, node: int, destination: int, state: int, entry: Entry | None) -> bytes:
        body = ffi.buffer(self._compiler.compile(node, entry))[:]
        return encode_message(lib.RB_SET_ENTRY, body, node, 0, destination, state)


def merge_levels(changes: Iterable[tuple[float, int, int]]) -> Iterator[tuple[int, int, float]]:
    """From changes of queues as `Southbound` gives them: each channel, its last length and its first time."""
    merged: dict[int, tuple[int, float]] = {}
    for changed_at_s, channel, packets in changes:
        merged[channel] = packets, merged.get(channel, (0, changed_at_s))[1]
    return ((channel, *level) for channel, level in merged.items())
