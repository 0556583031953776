"""Runs ping, and reads what it prints."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from itertools import pairwise

from routebed.basics.errors import RunError
from routebed.testbed.mininet.readings import Completed

_REPLY = re.compile(r"^\[([\d.]+)\] \d+ bytes from .* icmp_seq=(\d+) .*time=([\d.]+) ms$", re.MULTILINE)
_SUMMARY = re.compile(r"(\d+) packets transmitted.* time (\d+) ?ms")
_SEQUENCES = 1 << 16


@dataclass(frozen=True)
class Ping:
    """`outage_s` is the longest time for which every ping that was sent went unanswered."""

    sent: int
    rtts_s: tuple[float, ...]
    outage_s: float

    @property
    def received(self) -> int:
        return len(self.rtts_s)

    @property
    def loss(self) -> float | None:
        return 1 - self.received / self.sent if self.sent else None

    @property
    def rtt_s(self) -> float | None:
        """The mean round trip, if any ping came back."""
        return sum(self.rtts_s) / self.received if self.rtts_s else None


def ping_command(
    address: str, count: int | None, interval_s: float, size: int, timeout_s: float
) -> list[str]:
    options = ["-n", "-D", "-i", f"{interval_s:f}", "-s", str(size), "-W", f"{timeout_s:f}"]
    return ["env", "LC_ALL=C", "ping", *options, *(["-c", str(count)] if count else []), address]


def read_ping(done: Completed, interval_s: float, stopped: bool = False) -> Ping:
    """If it was `stopped`, the last pings, whose answers may have been on their way, do not count."""
    if not (summary := _SUMMARY.search(done.stdout)):
        raise RunError(f"ping failed: {done.stderr.strip() or 'it gave no summary'}")
    replies: dict[int, tuple[float, float]] = {}
    number = 0
    for arrived_s, sequence, rtt_ms in _REPLY.findall(done.stdout):
        number += (int(sequence) - number + _SEQUENCES // 2) % _SEQUENCES - _SEQUENCES // 2
        replies.setdefault(number, (float(arrived_s) - float(rtt_ms) / 1e3, float(rtt_ms) / 1e3))
    sent, rtts_s = int(summary[1]), tuple(rtt_s for _, rtt_s in replies.values())
    # ping's own pace is slower than a short interval asks for.
    step_s = int(summary[2]) / 1e3 / (sent - 1) if sent > 1 else interval_s
    last = max(replies, default=0)
    if stopped and replies and sent - last <= math.ceil(2 * max(rtts_s) / interval_s):
        sent = last
    # Between two answered pings the times of sending are known. Before and after them, only the pace is.
    outages_s = [(min(replies, default=sent + 1) - 1) * step_s, (sent - last) * step_s]
    for before, after in pairwise(sorted(replies)):
        outages_s.append((replies[after][0] - replies[before][0]) * (1 - 1 / (after - before)))
    return Ping(sent, rtts_s, max(outages_s))
