"""Judges whether the network made an emulation's results, or the machine did.

Every limit is in the experiment's own time, so a larger `time_scale` makes each one easier to meet. Delays
are weighed against a *hop*: the mean time that a frame spent on a link, in its queue and in flight.
"""

from __future__ import annotations

import contextlib
import math
import os
import statistics
import time
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

from routebed.basics.errors import RunError
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.result import Result, Row

_PART_OF_HOP = _PART_OF_TRANSFER = 0.1
_LATE_S, _SWITCH_S, _SCHEDULE_S = 1e-3, 0.5e-3, 20e-3
_STRAY_DROPS = 0.001
_SENDER_RATE = 0.97
_PART_OF_SERVICE = 0.05
_MISROUTED = 0.02
_STALL_S = 1.0
_FEWEST_LAGS = 10  # fewer changes than this have hardly touched a run
_BUSY = 0.9
_FEWEST_LIVE_FRAMES = 500  # among fewer, a late percentile is two or three frames
_REMEDY = "lower the load, or use an idle machine"


class Fidelity:
    """Collects in `result` the facts of a run, and the reasons to call it degraded.

    Make it as the run begins. At the end call `judge_network`, and then any further checks. On a live network
    call `judge_live`, as often as you like.
    """

    def __init__(self, network: Network) -> None:
        self._network, self._scenario, self._scale = network, network.scenario, network.scenario.time_scale
        self._began_s = time.monotonic()
        self._cpu_before = _cpu_times()
        self._stats_before = network.wire.stats()
        self._lost_before = self._lost_live() if self._scenario.is_live else 0
        self._hop_s = self._service_s = 0.0
        links, datapath, _ = network.back_ends
        self._facts: Row = {"switches": self._scenario.switch_kind, "links": links, "datapath": datapath}
        self._facts["time_scale"] = self._scale
        self.result = Result({}, engine=self._facts)

    def judge_network(self, lost_messages: int = 0) -> None:
        """Check the links, the switches, the senders and the processors. It replaces any earlier verdict."""
        self.result.degraded = []
        self._judge_traffic(self._network.wire.stats(), lost_messages)
        self._judge_processors()

    def judge_live(self, traffic_only: bool) -> Result:
        """Judge the time since this was made. No flow is tracked, so losses are read from the kernel."""
        self.result.degraded, stats, before = [], self._network.wire.stats(), self._stats_before
        for name in "frames", "missed", "unsent", "switched":
            setattr(stats, name, getattr(stats, name) - getattr(before, name))
        for index, count in enumerate(before.departures.bins):
            stats.departures.bins[index] = (stats.departures.bins[index] - count) * (
                stats.frames >= _FEWEST_LIVE_FRAMES
            )
        self._judge_traffic(stats, self._lost_live() - self._lost_before)
        if not traffic_only and time.monotonic() - self._began_s > 1:
            self._judge_processors()
        return self.result

    def _lost_live(self) -> int:
        return self._network.switches.drops() + sum(
            netns.udp_overflows(host.pid) for host in self._network.hosts
        )

    def _judge_traffic(self, stats: Any, lost_elsewhere: int) -> None:
        if stats.capture_failed:
            raise RunError(f"a capture in {self._network.daemons.folder} is cut short; free some disk space")
        self._measure_hop()
        if self._network.back_ends.links == "wire":
            late_s = _percentile_s(stats.departures, 0.99)
            self.judge(
                "departure_p99_s", late_s, self._limit_s(_LATE_S), "late departures: 1% of frames left"
            )
        self._judge_switches(stats.crossings)
        self._facts |= self._network.switches.facts(stats)
        late_s = _percentile_s(stats.senders, 0.99)
        self.judge("sender_p99_s", late_s, self._limit_s(_SCHEDULE_S), "a slow sender: 1% of packets left")
        strays = self._facts["stray_drops"] = stats.missed + stats.unsent + stats.vanished + lost_elsewhere
        if strays > _STRAY_DROPS * stats.frames / self._network.switches.frames_per_packet:
            self._degrade(f"drops outside the modelled queues: the machine lost {strays} packets")

    def judge_sender(self, flow: int, sent: int, expected: float) -> None:
        if sent < _SENDER_RATE * expected - 2:
            self._degrade(f"a sender below its rate: flow {flow} sent {sent} of {expected:.0f} packets")

    def judge_schedule(self, name: str, what: str, lags_s: Sequence[float], limit_s: float = 0) -> None:
        """Check the real delays of things that were due at set times."""
        if lags_s:
            late_s = sorted(lags_s)[int(0.95 * (len(lags_s) - 1))]
            self.judge(f"{name}_p95_s", late_s, limit_s or self._limit_s(_SCHEDULE_S), f"{what} were")

    def judge_tcp(self, lags_s: Sequence[float], completions_s: Sequence[float]) -> None:
        """Check how late the process that holds the sockets woke. It sees a transfer's end just as late."""
        limit_s = self._limit_s(_SCHEDULE_S)
        if completions_s:
            limit_s = min(limit_s, max(_LATE_S, _PART_OF_TRANSFER * statistics.median(completions_s)))
        self.judge_schedule("tcp_lag", "a slow TCP sender: 5% of its timers", lags_s, limit_s)

    def judge_queue_lag(self, lags_s: Sequence[float], by_hook: bool) -> None:
        """Check the real times from a queue's change to the changed rule, where their effect is not known.

        The wire counts the packets that a late rule misroutes, but not on netem's links, nor for an algorithm
        that follows the queues `by_hook`.
        """
        if len(lags_s) >= _FEWEST_LAGS and self._service_s:
            self._facts["service_time_s"] = self._service_s
            counted = self._network.back_ends.links == "wire" and not by_hook
            limit_s = math.inf if counted else _PART_OF_SERVICE * self._service_s
            what = "controller lag: rules typically followed a queue's change"
            self.judge("queue_lag_p50_s", statistics.median(lags_s), limit_s, what)

    def judge_misrouting(self) -> None:
        """Check how many of the flows' packets met a rule that had not yet followed a queue's change."""
        packets = sum(map(self._network.wire.sent, range(len(self._scenario.flows))))
        if misrouted := self._network.wire.stats().misrouted:
            self._facts["misrouted"] = misrouted
        if misrouted > max(_MISROUTED * packets, _FEWEST_LAGS):
            self._degrade(
                f"controller lag: rules followed the queues so late that {misrouted / packets:.1%}"
                f" of the packets went the wrong way, over the limit of {_MISROUTED:.0%}"
            )

    def judge_stall(self, stall_s: float | None) -> None:
        self.judge("switch_stall_s", stall_s, _STALL_S, "a stalled switch: it read a frame at least")

    def judge_pause(self, limit_s: float) -> None:
        """Check the longest that the machine held up a frame, where routers take silence for a failure."""
        stats = self._network.wire.stats()
        bins = [index for each in (stats.departures, stats.senders) for index, n in enumerate(each.bins) if n]
        what = "a pause of the machine, which a router may take for a failure: one frame was"
        self.judge("longest_pause_s", _bin_s(max(bins)) if bins else None, limit_s, what)

    def _measure_hop(self) -> None:
        graph, counters = self._network.graph, self._network.links.counters()
        channels = [(counters[at], each.shape) for at, each in graph.channels.items() if graph.is_shown(at)]
        if frames := sum(one.packets for one, _ in channels):
            on_links_s = sum(one.queue_area + one.packets * shape.delay_s for one, shape in channels)
            self._hop_s = self._facts["hop_s"] = on_links_s / frames
        if data := sum(one.packets - one.control_packets for one, shape in channels if shape.rate_bps):
            sending_s = [
                8 * (one.bytes - one.control_bytes) / to.rate_bps for one, to in channels if to.rate_bps
            ]
            self._service_s = sum(sending_s) / data

    def _judge_switches(self, crossings: Any) -> None:
        if count := sum(crossings.bins):
            mean_s = crossings.sum_s / count
            self._facts["crossing_mean_s"] = mean_s / self._scale
            what = "slow switches: on average each passed a packet on"
            # The packets that a Ryu app holds, as it must, would spoil the mean.
            if self._scenario.control.plain_ethernet and self._scenario.switch_kind == "ovs":
                what = "slow switches, or most packets went through the Ryu app: each typically left a switch"
                mean_s = _percentile_s(crossings, 0.5) or 0
            excess_s, limit_s = mean_s - self._network.switches.overhead_s, self._limit_s(_SWITCH_S)
            self.judge("crossing_excess_s", max(excess_s, 0), limit_s, what)
            if -excess_s / self._scale > limit_s:
                why = "short links: the switch that was timed at the start was unusually slow"
                self._degrade(why, behind=False)

    def _judge_processors(self) -> None:
        elapsed_s = time.monotonic() - self._began_s
        used = {key: (now - self._cpu_before.get(key, 0)) / elapsed_s for key, now in _cpu_times().items()}
        total = self._facts["cpu_load"] = sum(used.values()) / len(os.sched_getaffinity(0))
        busiest = max(used, key=used.__getitem__)
        if total > _BUSY:
            self._degrade(f"CPU saturation: the run used {total:.0%} of the machine")
        elif used[busiest] > _BUSY:
            self._degrade(f"CPU saturation: {busiest[1]} used {used[busiest]:.0%} of a core")

    def _limit_s(self, least_s: float) -> float:
        return max(least_s, _PART_OF_HOP * self._hop_s)

    def judge(self, name: str, real_s: float | None, limit_s: float, what: str) -> None:
        """Record a real delay under `name`, and check it against a limit in the experiment's time."""
        if real_s is not None:
            late_s = self._facts[name] = real_s / self._scale
            if late_s > limit_s:
                self._degrade(f"{what} {late_s * 1e3:.3g} ms late, over the limit of {limit_s * 1e3:.3g} ms")

    def _degrade(self, why: str, *, behind: bool = True) -> None:
        self.result.behind |= behind
        scenario, remedy = self._scenario, ""
        if not (scenario.keeps_real_time or scenario.is_live):
            remedy = "raise time_scale, "
        elif scenario.keeps_real_time and scenario.switch_kind == "ovs" and not scenario.needs_ovs:
            remedy = "use --switches native, "
        self.result.degraded.append(f"{why}; {remedy}{_REMEDY}")


def wire_faults(stats: Any) -> list[str]:
    """How the machine spoilt the wire's shaping, where nothing else of the network is known."""
    faults = []
    if stats.missed > _STRAY_DROPS * stats.frames:
        faults.append(f"the machine lost {stats.missed} frames that came faster than the links took them")
    if (
        stats.frames >= _FEWEST_LIVE_FRAMES
        and (late_s := _percentile_s(stats.departures, 0.99) or 0) > _LATE_S
    ):
        faults.append(f"1% of frames left their links {late_s * 1e3:.3g} ms late")
    return [f"{fault}; {_REMEDY}" for fault in faults]


def _percentile_s(histogram: Any, part: float) -> float | None:
    """A percentile of an rb_histogram. The single worst sample never decides it: it may be a lone hiccup."""
    totals = list(accumulate(histogram.bins))
    if not totals[-1]:
        return None
    rank = max(min(part * totals[-1], totals[-1] - 1), 1)
    return _bin_s(next(index for index, total in enumerate(totals) if total >= rank))


def _bin_s(index: int) -> float:
    """The longest delay in a bin of an rb_histogram."""
    return float(2 ** (index / 4) / 1e6)


def _cpu_times() -> dict[tuple[str, str], float]:
    """Seconds used by each (process id, name). Inside the sandbox, every process is the run's."""
    times = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            name, _, rest = path.read_text().partition("(")[2].rpartition(")")
            times[path.parent.name, name] = sum(map(int, rest.split()[11:13])) / os.sysconf("SC_CLK_TCK")
    return times
