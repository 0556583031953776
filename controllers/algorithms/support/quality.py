"""A link's capacity and its random loss, as its port's counters show them."""

from math import exp, inf

from routebed.controllers.api import PortCounters
from routebed.topologies.model import Shape

LOSSY = 1e-3
"""From this much random loss on, the balancers take a link only to relieve links that are `NEARLY_FULL`."""
NEARLY_FULL = 0.9
_BUSY, _SLOWER, _RECOVERY, _LEAST_RETRY = 0.5, 0.9, 1.1, 0.01
_MEMORY_S = 15
_MOST_BYTES, _DOUBT_BYTES = 2e7, 2e4
"""The most traffic that a loss is the mean of, and the traffic at the configured loss that is added."""


class Quality:
    """It starts from the configured values.

    A link that is busy for half the time shows its true capacity, which may be below the rate it reports,
    as on a radio. While it is less busy, that finding fades. A loss fades too, so that a link which has been
    avoided is tried again after a few minutes.
    """

    def __init__(self, shape: Shape) -> None:
        self.capacity_bps, self.loss = shape.rate_bps or inf, shape.loss
        self._part = 1.0  # of the reported rate
        self._sent_bytes = _MOST_BYTES / 100
        self._lost_bytes = shape.loss * self._sent_bytes
        self._configured_loss = shape.loss

    def update(self, before: PortCounters, now: PortCounters, span_s: float) -> None:
        sent_bytes, busy_s = now.sent_bytes - before.sent_bytes, now.busy_s - before.busy_s
        if not now.rate_bps or now.rate_bps != before.rate_bps:
            self._part = 1
        elif busy_s > _BUSY * span_s:
            # A frame counts only once it has been sent whole, so one more may have been on its way.
            part = 8 * (sent_bytes + now.queue_bytes / (now.queue_packets or 1)) / busy_s / now.rate_bps
            self._part = part if part < _SLOWER else 1
        else:
            self._part = min(1, max(self._part * _RECOVERY, _LEAST_RETRY))
        self.capacity_bps = self._part * (now.rate_bps or inf)

        kept = min(exp(-span_s / _MEMORY_S), _MOST_BYTES / (self._sent_bytes + 1))
        self._sent_bytes = kept * self._sent_bytes + sent_bytes
        self._lost_bytes = kept * self._lost_bytes + now.lost_bytes - before.lost_bytes
        doubt = self._configured_loss * _DOUBT_BYTES
        self.loss = (self._lost_bytes + doubt) / (self._sent_bytes + _DOUBT_BYTES)
