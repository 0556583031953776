"""Single backup-table rerouting (Imura and Yoshihiro: Load Balancing in Failure State under IP Fast
Reroute Scheme SBR), and the two methods that it grew from.

Only a packet in the normal state may start a detour. It follows backup hops until it has crossed one with
the s label, and primary hops from there. `detours` goes beyond the paper: it lets such a packet detour again,
in a new pair of states. States never go back, so no set of failures makes a packet loop.

The switch applies every rule by itself. All that happens here during a run is the raising and lowering of
a link's flag.
"""

import random
from dataclasses import replace
from math import floor
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from routebed.basics.units import Fraction
from routebed.controllers.algorithms.support.backups import Hops, backup_tables, describe_table
from routebed.controllers.api import (
    Actions,
    Algorithm,
    Choice,
    Count,
    Packet,
    Parameters,
    Period,
    SetEntry,
    SetTimer,
)
from routebed.topologies.model import Port, Topology

_FULL_FRAME_BYTES = 1514
_NOMINAL_QUEUE_PACKETS = 100

# The packet states. The two-bit methods use the failure's pair for every detour.
NORMAL, FAILURE_DETOUR, FAILURE_DONE, CONGESTION_DETOUR, CONGESTION_DONE = range(5)


class Detour(NamedTuple):
    """One kind of detour: its two states, and the part of a queue above which they are dropped."""

    during: int
    after: int
    threshold: float | None = None
    flags_links: bool = False
    flags_when_dropped: bool = False
    then: "Detour | None" = None
    """The detour that a packet takes, after this one, where it would otherwise be dropped."""


class Thresholds(Parameters):
    t1: Fraction = 0.5
    """The part of a queue above which its link is congested"""
    t2: Fraction = 0.05
    """The part of a queue above which packets that detoured round congestion are dropped"""

    @model_validator(mode="after")
    def _are_ordered(self) -> Self:
        if self.t2 >= self.t1:
            raise ValueError(f"t2 is {100 * self.t2:g}% and t1 {100 * self.t1:g}%; make t2 the smaller")
        return self


class SbrParameters(Thresholds):
    hold: Period = 1.0
    """How long a link stays flagged after a packet that detoured round a failure has used it"""
    without_failure: bool = False
    """Allow congestion detours on every link, flagged or not"""
    flag_on: Literal["sent", "offered"] = "sent"
    """With `offered`, a link is also flagged when it drops a packet that detoured round a failure"""
    detours: int = Field(1, ge=1, le=8)
    """The most detours that one packet may take"""


class SbrLp(Algorithm):
    """SBR-LP: a precomputed detour round any one failed link."""

    def __init__(self, node: int, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(node, topology, params, rng)
        self.table = backup_tables(topology)[node]
        self.failure, self.congestion = self._detours()

    def on_start(self, now: float) -> Actions:
        yield Count("unprotected", sum(hops.backup is None for hops in self.table.values()))
        yield Count("bridges", len(self._bridges()))
        detours = [detour for detour in dict.fromkeys((self.failure, self.congestion)) if detour]
        while further := detours[-1].then:
            detours.append(further)
        # Many destinations have the same hops, and so the same choices.
        known: dict[tuple[int, int | None, bool], dict[int, Choice]] = {}
        for destination, hops in self.table.items():
            key = hops.primary.number, hops.backup.number if hops.backup else None, hops.last
            if key not in known:
                known[key] = {NORMAL: self._normal_choice(hops), **_detour_choices(hops, detours)}
            for state, choice in known[key].items():
                yield SetEntry(destination, (choice,), state)

    def describe(self) -> str:
        notes = [f"The link to {self._name(port)} is a bridge: unprotected" for port in self._bridges()]
        return "\n".join([describe_table(self.topology, self.table), *notes])

    def _detours(self) -> tuple[Detour, Detour | None]:
        """The detours taken round a failure and round congestion."""
        return Detour(FAILURE_DETOUR, FAILURE_DONE), None

    def _may_balance(self, port: int) -> bool:
        return True

    def _normal_choice(self, hops: Hops) -> Choice:
        limit = overflow = None
        if self.congestion and hops.backup and self._may_balance(hops.primary.number):
            limit = _limit(hops.primary, self.params.t1)
            overflow = _backup_choice(hops, self.congestion, self.congestion.threshold)
        # The first hop round a failure has no threshold, so even a busy link gets its flag.
        backup = _backup_choice(hops, self.failure, None)
        return Choice(hops.primary.number, backup=backup, limit=limit, overflow=overflow)

    def _bridges(self) -> list[int]:
        return sorted({hops.primary.number for hops in self.table.values() if hops.backup is None})

    def _name(self, port: int) -> str:
        return f"{self.topology.nodes[self.ports[port].neighbour].name} (port {port})"


class SbrHara(SbrLp):
    """Hara's method: the same detour also avoids a long queue, and detoured packets are dropped first."""

    parameters = Thresholds

    def _detours(self) -> tuple[Detour, Detour | None]:
        detour = Detour(FAILURE_DETOUR, FAILURE_DONE, self.params.t2)
        return detour, detour


class Sbr(SbrLp):
    """Two-stage SBR: where a detour round a failure congests a link, that link's own traffic detours too."""

    parameters = SbrParameters

    def __init__(self, node: int, topology: Topology, params: Any, rng: random.Random) -> None:
        super().__init__(node, topology, params, rng)
        self._flagged_until: dict[int, float] = {}

    def on_packet(self, now: float, packet: Packet) -> Actions:
        port = packet.out_port
        known = port in self._flagged_until
        self._flagged_until[port] = now + self.params.hold
        # A later packet moves the deadline only; the timer catches up when it fires.
        return (
            ()
            if known
            else [Count("flags"), SetTimer(port, self.params.hold), *self._entries_leaving_by(port)]
        )

    def on_timer(self, now: float, name: int) -> Actions:
        if (left_s := self._flagged_until[name] - now) > 0:
            return [SetTimer(name, left_s)]
        del self._flagged_until[name]
        return self._entries_leaving_by(name)

    def describe(self) -> str:
        notes = [f"The link to {self._name(port)} is flagged" for port in sorted(self._flagged_until)]
        return "\n".join([super().describe(), *notes])

    def _detours(self) -> tuple[Detour, Detour | None]:
        params, further = self.params, None
        for after in range(CONGESTION_DONE + 2 * (params.detours - 1), CONGESTION_DONE, -2):
            further = Detour(after - 1, after, params.t2, then=further)
        flags = not params.without_failure
        when_dropped = flags and params.flag_on == "offered"
        return (
            Detour(FAILURE_DETOUR, FAILURE_DONE, params.t1, flags, when_dropped, further),
            Detour(CONGESTION_DETOUR, CONGESTION_DONE, params.t2, then=further),
        )

    def _may_balance(self, port: int) -> bool:
        return self.params.without_failure or port in self._flagged_until

    def _entries_leaving_by(self, port: int) -> list[SetEntry]:
        return [
            SetEntry(destination, (self._normal_choice(hops),))
            for destination, hops in self.table.items()
            if hops.primary.number == port
        ]


def _detour_choices(hops: Hops, detours: list[Detour]) -> dict[int, Choice]:
    """By the state of a packet that is on a detour, or has come off one."""
    found = {}
    for detour in detours:
        if onwards := _backup_choice(hops, detour, detour.threshold):
            found[detour.during] = onwards
        again = detour.then and _backup_choice(hops, detour.then, detour.then.threshold)
        found[detour.after] = replace(_choice(hops.primary, detour, detour.threshold), overflow=again)
    return found


def _backup_choice(hops: Hops, detour: Detour, threshold: float | None) -> Choice | None:
    if hops.backup is None:
        return None
    return _choice(hops.backup, detour, threshold, detour.after if hops.last else detour.during)


def _choice(port: Port, detour: Detour, threshold: float | None, state: int | None = None) -> Choice:
    return Choice(
        port.number,
        state=state,
        limit=_limit(port, threshold),
        notify=detour.flags_links,
        notify_drop=detour.flags_when_dropped,
    )


def _limit(port: Port, threshold: float | None) -> int | None:
    """The shortest queue that is above `threshold`."""
    if threshold is None:
        return None
    shape = port.shape
    sizes = [shape.queue_packets, shape.queue_bytes and shape.queue_bytes / _FULL_FRAME_BYTES]
    packets = min(filter(None, sizes), default=_NOMINAL_QUEUE_PACKETS)
    return floor(round(threshold * packets, 9)) + 1
