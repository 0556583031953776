"""What a live network reports."""

from __future__ import annotations

from dataclasses import dataclass

from routebed.testbed.result import Row


@dataclass(frozen=True)
class Completed:
    """A command that has ended. A negative `returncode` is the signal that ended it."""

    stdout: str
    stderr: str
    returncode: int


@dataclass(frozen=True)
class Iperf:
    """What iperf3's receiver measured. `loss` and `jitter_s` are for UDP, and `retransmits` for TCP."""

    throughput_bps: float
    loss: float | None
    jitter_s: float | None
    retransmits: int | None
    output: str


@dataclass(frozen=True)
class Share:
    """One way by which a switch sends on the packets for a destination switch. `port` is the real number."""

    destination: str
    state: int
    next_hop: str
    port: int
    percent: int
    backup: str | None


@dataclass(frozen=True)
class LinkCounters:
    """Sums since the start for one direction, as in the table `links`, and the queue's length now."""

    packets: int
    bytes: int
    control_packets: int
    queue_drops: int
    lost: int
    queue_packets: int


@dataclass(frozen=True)
class Verdict:
    """Whether the machine kept up. `reasons` say how it did not, and `facts` are the measured lags."""

    ok: bool
    reasons: list[str]
    facts: Row
