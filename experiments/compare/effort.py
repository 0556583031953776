"""What a small machine can emulate on each kind of switch, and what a method would ask of it.

A trial simulation counts a method's work. None of its figures reach the results.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from routebed.basics.errors import RunError
from routebed.testbed import play
from routebed.testbed.scenario import Scenario

OVS_CROSSINGS_PER_S = 6000
_OVS_ENTRY_CHANGES_PER_S = 3000
_TURNS_PER_CROSSING = 4
"""The rules that a frame changes where entries take the shortest queue. ALF changes the most, 2 to 4.5."""
_NATIVE_PACKETS_PER_S = 16_000
_NATIVE_CROSSINGS_PER_PACKET = 20
"""This many crossings cost the wire as much as one packet's two trips through the kernel."""
_NATIVE_EVENTS_PER_S = 10_000
"""The messages, notices and entry changes a second that the controller of native switches keeps up with."""
_REACTION_S = 0.008
"""If the controller follows a queue, a packet's sending must take this long, or its rules come too late."""
_MAX_QUEUE_SLOWDOWN = 4


@dataclass(frozen=True)
class Effort:
    """One method's work in a second. `notices` are of packets and queues, and so grow with the traffic."""

    packets: float = 0
    crossings: float = 0
    control_crossings: float = 0
    messages: float = 0
    notices: float = 0
    entry_changes: float = 0
    service_s: float = math.inf
    """The time that the fastest link takes to send a packet."""
    follows_queues: bool = False
    """Whether its forwarding depends on queues at all."""
    picks_queues: bool = False
    """Whether it has entries that take the shortest queue."""
    watches_queues: bool = False
    """Whether the algorithm itself hears of every change of a queue."""

    def with_acks(self) -> Effort:
        """The work if the traffic is TCP, whose segments are answered and come in bursts."""
        more = self.crossings - self.control_crossings
        return replace(
            self, packets=2 * self.packets, crossings=self.crossings + more, notices=2 * self.notices
        )

    def on_routers(self) -> Effort:
        """The work if Linux routers forward. Each crossing is then one more trip through the kernel."""
        return replace(self, packets=self.packets + self.crossings / 2)

    def ovs_slowdown(self) -> float:
        """The `time_scale` that Open vSwitch needs."""
        # A control message counts twice, because it also travels to and from the controller.
        crossings = self.crossings + self.control_crossings
        return _round_up(
            crossings / OVS_CROSSINGS_PER_S,
            (self.entry_changes + _TURNS_PER_CROSSING * self.crossings * self.picks_queues)
            / _OVS_ENTRY_CHANGES_PER_S,
            self._reaction_slowdown(1) * self.follows_queues,
        )

    def native_slowdown(self, gain: float) -> float:
        """The `time_scale` that native switches need, at `gain` times the rates."""
        events = self.messages + self.entry_changes + gain * self.notices
        return _round_up(
            gain * self._native_packets() / _NATIVE_PACKETS_PER_S,
            events / _NATIVE_EVENTS_PER_S,
            self._reaction_slowdown(gain) * self.watches_queues,
        )

    def most_gain(self) -> float:
        """How many times higher the rates can be on native switches, before that alone slows the clock."""
        if self.watches_queues:
            return self.service_s / _REACTION_S
        loads = self._native_packets() / _NATIVE_PACKETS_PER_S, self.notices / _NATIVE_EVENTS_PER_S
        return 1 / max(loads) if any(loads) else math.inf

    def _native_packets(self) -> float:
        return self.packets + (self.crossings - self.control_crossings) / _NATIVE_CROSSINGS_PER_PACKET

    def _reaction_slowdown(self, gain: float) -> float:
        return min(_MAX_QUEUE_SLOWDOWN, _REACTION_S * gain / self.service_s)


def _round_up(*slowdowns: float) -> float:
    return max(1, math.ceil(2 * max(slowdowns)) / 2)


def try_out(scenario: Scenario) -> Effort:
    try:
        with TemporaryDirectory() as folder:
            trial = play.run(scenario, "sim", Path(folder))
    except RunError:
        return Effort()  # The real run will meet the same fault, and report it.
    measured_s = scenario.duration_s - scenario.warmup_s
    frames, control = (
        sum(int(row[key] or 0) for row in trial.tables["links"]) / measured_s
        for key in ("packets", "control_packets")
    )
    packets = int(trial.tables["totals"][0]["sent"] or 0) / measured_s
    facts = {name: int(value or 0) for name, value in trial.engine.items()}
    fastest_bps = max(port.shape.rate_bps or 0 for port in scenario.topology.flattened.channels)
    return Effort(
        packets=packets,
        # A packet crosses one more switch than links, or one fewer if its hosts' links are counted.
        crossings=frames + packets * (-1 if scenario.topology.hosts else 1),
        control_crossings=control,
        messages=facts["messages"] / scenario.duration_s,
        notices=facts["notices"] / scenario.duration_s,
        entry_changes=facts["entry_changes"] / scenario.duration_s,
        service_s=8 * scenario.flows[0].size_bytes / fastest_bps,
        follows_queues=bool(facts["follows_queues"]),
        picks_queues=bool(facts["picks_queues"]),
        watches_queues=bool(facts["watches_queues"]),
    )


def native_scale(efforts: Collection[Effort], tried: float) -> float:
    """The factor of the rates on native switches, for methods that were tried at the factor `tried`."""
    most = min(tried * min(effort.most_gain() for effort in efforts), 1)
    unit = 10.0 ** (math.floor(math.log10(most)) - 1)
    return max(tried, float(f"{math.floor(most / unit) * unit:.2g}"))
