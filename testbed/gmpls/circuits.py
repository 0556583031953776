"""A control plane whose OXCs are the engine's switches, so that hosts send their frames into lightpaths."""

import struct
from abc import abstractmethod
from collections.abc import Callable, MutableSequence
from typing import NamedTuple

from routebed.testbed.gmpls.plane import ControlPlane

PROBE, PROBE_BYTES = struct.Struct("!Id"), 60
"""A probe is a data frame that finds out whether a lightpath is lit. It holds its request and a time."""


class Capture(NamedTuple):
    """When packets were seen during a `Switching`: data at the receiver, and GSMP at the node."""

    data: MutableSequence[float]
    gsmp: list[tuple[float, bytes]]


class CircuitPlane(ControlPlane):
    carries_frames = True
    on_probe: Callable[[int, int, float, float], None]
    """Takes the host's node, the request's number, and the times at which the probe was sent and arrived."""

    @abstractmethod
    def emit(self, node: int, label: int, request: int) -> float:
        """Send a probe from a host's transceiver, for `on_probe`.

        It gives a time before which a further probe could not be the first to arrive, or 0 if it cannot tell.
        """

    @abstractmethod
    def finish(self) -> Capture: ...
