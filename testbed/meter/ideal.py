"""The time that a transfer would take alone. It is the yardstick of `slowdown`, and never a result itself."""

from __future__ import annotations

import math
from itertools import count

from routebed.controllers.paths import configured_paths
from routebed.testbed.scenario import TCP_HEADER_BYTES, Flow
from routebed.topologies.model import Shape, Topology

_FIRST_WINDOW = 10
"""Segments, as in Linux."""


def _sending_s(shape: Shape, payload_bytes: float) -> float:
    return 8 * max(payload_bytes + TCP_HEADER_BYTES + shape.overhead_bytes, 1) / (shape.rate_bps or math.inf)


def _crossing_s(path: list[Shape], payload_bytes: float) -> float:
    return sum(shape.delay_s + _sending_s(shape, payload_bytes) for shape in path)


class IdealTimes:
    """For the shortest paths of the idle network, as it was configured before the start."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._known: dict[tuple[int, int], list[Shape]] = {}

    def completion_s(self, flow: Flow, size_bytes: int) -> float:
        """The handshake, then a window that doubles each round trip, held back only by the slowest link."""
        there, back = self._path(flow.source, flow.destination), self._path(flow.destination, flow.source)
        segments = math.ceil(size_bytes / flow.segment_bytes)
        payload_bytes = size_bytes / segments
        spacing_s = max((_sending_s(shape, payload_bytes) for shape in there), default=0)
        one_way_s, answer_s = _crossing_s(there, payload_bytes), _crossing_s(back, 0)
        last_leaves_s = 0.0
        for rounds in count():
            if (left := segments - _FIRST_WINDOW * (2**rounds - 1)) <= 0:
                break
            last_leaves_s = max(last_leaves_s, rounds * (one_way_s + answer_s) + (left - 1) * spacing_s)
        return _crossing_s(there, 0) + answer_s + last_leaves_s + one_way_s

    def _path(self, source: int, destination: int) -> list[Shape]:
        if (source, destination) not in self._known:
            first, last = self._topology.host_at(source), self._topology.host_at(destination)
            ports = configured_paths(self._topology).route(first.switch, last.switch)
            self._known[source, destination] = [first.forward, *(port.shape for port in ports), last.reverse]
        return self._known[source, destination]
