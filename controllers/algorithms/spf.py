"""Link-state routing on measured delays, in the manner of the ARPANET's SPF."""

import random
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from routebed.basics.units import Fraction
from routebed.controllers.algorithms.support.linkstate import LinkState, LinkStateParameters
from routebed.controllers.api import Actions, Period, SetTimer
from routebed.topologies.model import Port, Topology

_PACKET_BITS = 8000
_LEAST_DELAY_S = 1e-6  # a link with no rate and no delay must still cost something, or paths could loop


class SpfParameters(LinkStateParameters):
    interval: Period = 10.0
    """Each queue's length is averaged over this time."""
    gain: float = Field(0.5, gt=0, le=1)
    """The weight of the newest average in the estimate. 1 is no smoothing."""
    threshold: Fraction = 0.1
    """A node floods its costs when one has changed by this much."""
    refresh: Period = 60.0
    """It floods them this often in any case."""


@dataclass
class _Queue:
    area: float = 0.0
    """At the last measurement."""
    estimate: float = 0.0


class Spf(LinkState):
    """One least-delay path. Nodes measure their own queues, and flood the delays."""

    parameters = SpfParameters
    params: SpfParameters
    reads_queues = True

    def __init__(self, node: int, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(node, topology, params, rng)
        self._queues = {port: _Queue() for port in self.ports}
        self._measured = self._advertised = 0.0

    def initial_cost(self, port: Port) -> float:
        return _delay_s(port, 0)

    def on_start(self, now: float) -> Actions:
        yield from super().on_start(now)
        # Nodes that measured in step would all leave a busy link at once.
        yield SetTimer("measure", self.params.interval * self.rng.uniform(0.5, 1.5))

    def on_timer(self, now: float, name: Any) -> Actions:
        return self._measure(now) if name == "measure" else super().on_timer(now, name)

    def _measure(self, now: float) -> Actions:
        yield SetTimer("measure", self.params.interval)
        for port, queue in self._queues.items():
            before, queue.area = queue.area, self.queue_area(now, port)
            queue.estimate += self.params.gain * (
                (queue.area - before) / (now - self._measured) - queue.estimate
            )
        self._measured = now
        costs = {port: _delay_s(self.ports[port], self._queues[port].estimate) for port in self.adjacent}
        changes = (abs(cost / self.database[self.ports[port].channel][1] - 1) for port, cost in costs.items())
        if now - self._advertised >= self.params.refresh or max(changes, default=0) >= self.params.threshold:
            self._advertised = now
            yield from self.advertise(now, costs)


def _delay_s(port: Port, queue_packets: float) -> float:
    """How long a new packet takes to cross, behind that many others."""
    sending_s = _PACKET_BITS / port.shape.rate_bps if port.shape.rate_bps else 0.0
    return max(port.shape.delay_s + (queue_packets + 1) * sending_s, _LEAST_DELAY_S)
