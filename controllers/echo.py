"""Probes that their destination stamps and returns, without a call to its algorithm.

Requests are half of a probing algorithm's messages. Stated as a rule, they can be answered in the simulator's
C (`core/echoes.c`). On the other planes the Runtime answers them.
"""

from dataclasses import dataclass
from typing import ClassVar

from routebed.controllers.api import Algorithm

_STAMP_BYTES = 8


@dataclass(frozen=True, slots=True)
class Echo:
    """A message whose first byte is `request` goes back by ordinary forwarding, starting with `reply`.

    Its last 8 bytes become the time of its arrival, in nanoseconds and in network order.
    """

    request: int
    reply: int

    def answer(self, now: float, payload: bytes) -> bytes | None:
        """The reply, if `payload` is a request."""
        if len(payload) <= _STAMP_BYTES or payload[0] != self.request:
            return None
        return bytes([self.reply]) + payload[1:-_STAMP_BYTES] + round(now * 1e9).to_bytes(_STAMP_BYTES)


class Echoing(Algorithm):
    """An algorithm whose `on_message` gets every message but the requests that `echo` answers."""

    needs_packets = "times its probes in the queues"
    echo: ClassVar[Echo]
