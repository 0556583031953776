"""What an engine provides to a lightpath run: a clock, the control network, the gates and the data."""

from __future__ import annotations

import typing
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Any

from routebed.controllers.lightpath.node import Protocol
from routebed.controllers.lightpath.oxc import Gate
from routebed.testbed.optical.scenario import Lightpaths, Switching
from routebed.testbed.scenario import Reshape, Row, SetLink
from routebed.topologies.model import Shape

PACKET_BYTES = 60
"""The length of the frames that `emit` sends."""


def sending_s(shape: Shape, frame_bytes: int) -> float:
    return 8 * (frame_bytes + shape.overhead_bytes) / shape.rate_bps if shape.rate_bps else 0.0


@dataclass
class Capture:
    """When packets were seen during a `Switching`: data at the receiver, and GSMP at the node."""

    data: Sequence[float]
    gsmp: Sequence[tuple[float, bytes]]
    tcp: list[Row] = field(default_factory=list)


class Listener(typing.Protocol):
    """What a plant hands its arrivals to. `bench.Bench` is one."""

    on_data: Callable[[int, int, float, float], None]
    """Takes the node, the request's number, and the times at which the packet was sent and arrived."""

    def on_datagram(self, node: int, port: int, protocol: Protocol, data: bytes) -> None: ...

    def on_gsmp(self, node: int, at_oxc: bool, chunk: bytes, arrived: float) -> None: ...


class Plant(ABC):
    """The equipment under a lightpath run: real on Mininet, modelled in the simulator.

    Times are the experiment's seconds since the plant was built. What arrives is handed to `bench`.
    """

    bench: Listener

    def __init__(self, setup: Lightpaths) -> None:
        self.setup = setup
        self._timers: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()

    def at(self, time: float, call: Callable[..., None], *arguments: Any) -> None:
        heappush(self._timers, (time, next(self._order), call, arguments))

    def run(self, until: float, done: Callable[[], object] = lambda: False) -> None:
        """Go on until that time, or until `done()`."""
        timers = self._timers
        while not done():
            self.wait(min(until, timers[0][0] if timers else inf))
            now = self.now()
            if timers and timers[0][0] <= now:
                time, _, call, arguments = heappop(timers)
                self.note_lateness(now - time)
                call(*arguments)
            elif now >= until:
                return

    @abstractmethod
    def now(self) -> float: ...

    @abstractmethod
    def wait(self, until: float) -> None:
        """Let time pass. It may return early, when something has arrived."""

    def begin(self) -> None:  # noqa: B027
        """The network is up, and the experiment starts."""

    def gate_lag_s(self, node: int) -> float:
        """How long a gate of that node takes to move."""
        return 0.0

    def note_lateness(self, late_s: float) -> None:  # noqa: B027
        """A timer has run this late."""

    @abstractmethod
    def send(self, node: int, port: int, protocol: Protocol, data: bytes) -> None:
        """Send a datagram to a neighbour, for `bench.on_datagram`."""

    @abstractmethod
    def write(self, node: int, to_oxc: bool, data: bytes) -> None:
        """Write to the stream between a node and its OXC, for `bench.on_gsmp`."""

    @abstractmethod
    def gate(self, node: int, gate: Gate) -> None: ...

    @abstractmethod
    def emit(self, node: int, label: int, request: int) -> None:
        """Send a data packet from a host's transceiver, for `bench.on_data`."""

    @abstractmethod
    def apply(self, event: Reshape | SetLink) -> None:
        """Reshape a fibre, or cut or mend a fibre together with its control link."""

    @abstractmethod
    def start_traffic(self, switching: Switching, label: int) -> None:
        """Start the traffic of a `Switching`, and return once it flows. It lasts for the run's duration."""

    @abstractmethod
    def finish_traffic(self) -> Capture: ...
