"""The first ARPANET's Periodic Updating, the ALF paper's global baseline.

It is SQ+B in which each neighbour's distance gives way to that neighbour's own least cost, sent at intervals
as an update vector. A vector holds only the excess over the bias of the fewest hops, one byte a destination.
So the hop distances bound every cost from below, and a failure does not wait for costs to count up.
"""

from struct import Struct
from typing import Any

from pydantic import Field

from routebed.controllers.algorithms.sqb import ShortestQueuePlusBias, SqbParameters
from routebed.controllers.algorithms.support.hops import REPORT
from routebed.controllers.api import MAX_PAYLOAD, Actions, Message, Period, Send, SetTimer

_HEAD = Struct("!BH")  # kind, the first destination
_ROOM = MAX_PAYLOAD - _HEAD.size
_UNIT = 0.25  # queued messages


class PuParameters(SqbParameters):
    bias: float = Field(3.0, gt=0)
    """What one more hop costs, in queued messages."""
    interval: Period = 16.0
    """Between update vectors."""


class PeriodicUpdating(ShortestQueuePlusBias):
    """The port with the least queue plus the cost that its neighbour last reported."""

    parameters = PuParameters
    params: PuParameters

    def on_start(self, now: float) -> Actions:
        yield from super().on_start(now)
        yield SetTimer("update", self.rng.random() * self.params.interval)

    def on_timer(self, now: float, name: Any) -> Actions:
        return self._update() if name == "update" else super().on_timer(now, name)

    def on_report(self, message: Message) -> Actions:
        port, first = message.port, _HEAD.unpack_from(message.payload)[1]
        for destination, excess in enumerate(message.payload[_HEAD.size :], first):
            if (hops := self.beyond.get(destination, {}).get(port)) is not None:
                cost = self.params.bias * (hops + 1) + excess * _UNIT
                if cost != self.onward[destination][port]:
                    self.onward[destination][port] = cost
                    yield self.entry(destination)

    def _update(self) -> Actions:
        vector = bytearray(len(self.topology.nodes))
        for destination, (_, cost) in self.routes().items():
            vector[destination] = min(round((cost - self.params.bias * self.hops[destination]) / _UNIT), 255)
        for port in self.live_ports():
            for first in range(0, len(vector), _ROOM):
                payload = _HEAD.pack(REPORT, first) + vector[first : first + _ROOM]
                yield Send(self.ports[port].neighbour, payload, port)
        yield SetTimer("update", self.params.interval)
