"""The kernel's link back end: HTB for the queue and the rate, and netem for delay, jitter and loss.

`tc.py` lays out the qdiscs, and `stages.py` builds them.
The kernel reports no queue's changes, so a thread polls them.
"""

from __future__ import annotations

import contextlib
import os
import socket
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from routebed.basics.errors import RunError
from routebed.testbed.core import ffi
from routebed.testbed.mininet.network import tc
from routebed.testbed.mininet.network.qdiscs import ROOT, Qdisc, Reader, Stats
from routebed.testbed.mininet.network.stages import Stages
from routebed.testbed.mininet.network.wire import Wire
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.testbed.scenario import Scenario
from routebed.topologies.graph import Graph
from routebed.topologies.model import Shape

_WATCHED_POLL_S, _POLL_S = 0.0005, 0.005
_POLL_CPU_SHARE = 0.15
_GRACE_S = 0.05


@dataclass
class _Mark:
    """Frames that entered before `real_s` are out or dropped once `target` frames have left the channel."""

    real_s: float
    target: int
    drops: int
    clear_polls: int = 0


class _Channel:
    """Keeps one rb_counters from the readings of a channel's three qdiscs."""

    def __init__(self, number: int, sharers: range, counters: Any) -> None:
        self.number, self.sharers = number, sharers
        self.counters = counters
        self.qdiscs = [(socket.if_nametoindex(name), ROOT) for name in tc.stages(number)]
        if len(sharers) > 1:
            htb_class = 1 << 16 | sharers.index(number) + 1
            self.qdiscs[0] = socket.if_nametoindex(tc.stages(sharers[0])[0]), htb_class
        self.shape = Shape()
        self.stats = [Stats()] * 3
        self.reported = self.gone = self.given_up = 0
        self.mark: _Mark | None = None

    @property
    def held(self) -> int:
        return sum(stage.held for stage in self.stats)

    def update(self, stats: list[Stats], span_s: float) -> None:
        counters, before, self.stats = self.counters, self.stats, stats
        level = stats[0].held + stats[1].held
        counters.queue_area += span_s * (counters.level + level) / 2
        counters.level = level
        if stats == before:
            return
        sent = [(now.packets - old.packets) % 2**32 for now, old in zip(stats, before, strict=True)]
        drops = [(now.drops - old.drops) % 2**32 for now, old in zip(stats, before, strict=True)]
        charged = max(stats[1].bytes - before[1].bytes + sent[1] * self.shape.overhead_bytes, 0)
        counters.packets += sent[1]
        counters.bytes += charged
        counters.busy_s += 8 * charged / self.shape.rate_bps if self.shape.rate_bps else 0
        counters.queue_drops += drops[0] + drops[1]
        counters.lost += drops[2]
        # A qdisc counts the frames that it drops, but not their bytes. They get the mean size of those sent.
        mean_bytes = counters.bytes // max(counters.packets, 1)
        counters.dropped_bytes += (drops[0] + drops[1]) * mean_bytes
        counters.lost_bytes += drops[2] * mean_bytes
        counters.queue_bytes = level * mean_bytes
        self.gone += drops[1] + drops[2] + sent[2]

    def settled_before(self, real_s: float) -> float | None:
        """A time such that every frame that entered before it, and is not out, was dropped."""
        drops = self.counters.queue_drops + self.counters.lost
        if not (mark := self.mark):
            if drops > self.given_up:
                # A reading can miss a frame between two qdiscs. So the target allows for two such frames, and
                # must be met in two polls in a row.
                self.mark = _Mark(real_s, self.gone + self.held + 2, drops)
            return None
        mark.clear_polls = mark.clear_polls + 1 if self.gone >= mark.target or not self.held else 0
        if mark.clear_polls < 2 or real_s < mark.real_s + _GRACE_S:
            return None
        self.mark, self.given_up = None, mark.drops
        return mark.real_s


class Netem:
    """The `links.Links` of a network whose wire is a tap."""

    def __init__(self, scenario: Scenario, graph: Graph, wire: Wire) -> None:
        self._wire, self._graph, self._scale, self._live = wire, graph, scenario.time_scale, scenario.is_live
        self._counters = ffi.new("rb_counters[]", [{"up": True}] * 2 * graph.size)
        self._tapped = self._wire.counters()
        self._channels: dict[int, _Channel] = {}
        self._qdiscs: set[Qdisc] = set()
        self._reader = Reader(self._qdiscs)
        self._polled_s = time.monotonic()
        self._failure: Exception | None = None
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def add(self, channels: Sequence[int]) -> None:
        graph = self._graph
        # Qdiscs cost time, so the links of implied hosts go without, unless a user could shape them.
        carried = {
            at for at in channels if not (self._live or graph.is_shown(at) or at >= 2 * graph.first_control)
        }
        shaped = [each for each in channels if each not in carried]
        to_switches = {each for each in channels if self._wire.heads[each] >= 0}
        halves = {each for each in channels if graph.channels[each].shape.half_duplex}
        self._stages = Stages(shaped, sorted(carried), to_switches, halves, self._scale)
        self._stages.build(Shape())
        with self._lock:
            for each in shaped:
                self._channels[each] = _Channel(each, self._stages.sharers(each), self._counters[each])
                self._qdiscs.update(self._channels[each].qdiscs)

    def shape(self, channel: int, shape: Shape) -> None:
        state = self._channels.get(channel)
        if not state or shape == state.shape:
            return
        sharers = [self._channels[number] for number in state.sharers]
        shapes = [shape if each is state else each.shape for each in sharers]
        new = tc.layout(shape) != tc.layout(state.shape)
        lines = [f"qdisc del dev {tc.stages(sharers[0].number)[0]} root"] * new
        lines += tc.queue_lines(sharers[0].number, shapes, self._scale, new=new)
        with self._lock:
            self._poll()
            self._count_control()
            command(["tc", "-batch", "-"], lines=lines + tc.netem_lines(channel, shape, self._scale))
            state.shape, state.counters.rate_bps = shape, shape.rate_bps or 0
            for emptied in sharers if new else ():
                emptied.counters.lost += emptied.stats[0].held
                emptied.stats[0] = Stats()

    def set_up(self, link: int, up: bool) -> None:
        states = [self._channels[channel] for channel in (2 * link, 2 * link + 1)]
        with self._lock:
            self._poll()
            for state in states:
                state.counters.up = up
                for name in tc.stages(state.number)[:2]:
                    netns.set_up(name, up)  # An interface that goes down empties its qdisc.
            if up:
                return
            # The delay lines' interfaces stay up for the tap, so their qdiscs are made anew, empty.
            lines = []
            for state in states:
                lines.append(f"qdisc del dev {tc.stages(state.number)[2]} root")
                lines += tc.netem_lines(state.number, state.shape, self._scale)
                state.counters.lost += state.held
                state.stats[2] = Stats()
            command(["tc", "-batch", "-"], lines=lines)

    def counters(self) -> Any:
        with self._lock:
            if self._failure:
                raise self._failure
            self._poll()
            self._count_control()
            for state in self._channels.values():
                # By Little's law, with data and control frames taken to wait alike.
                one = state.counters
                one.data_queue_s = one.queue_area * (1 - one.control_packets / max(one.packets, 1))
            found = ffi.new("rb_counters[]", len(self._counters))
            for channel in range(len(found)):
                found[channel] = (self._counters if channel in self._channels else self._tapped)[channel]
            return found

    def stamp(self, tags: Sequence[int]) -> None:
        self._stages.stamp(tags)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._reader.close()

    def _count_control(self) -> None:
        """Qdiscs cannot tell control frames from data, so these are counted as the tap sees them arrive."""
        before, self._tapped = self._tapped, self._wire.counters()
        for channel, state in self._channels.items():
            old, now = before[channel], self._tapped[channel]
            packets = now.control_packets - old.control_packets
            charged = now.control_bytes - old.control_bytes + packets * state.shape.overhead_bytes
            state.counters.control_packets += packets
            state.counters.control_bytes += max(charged, 0)

    def _watch(self) -> None:
        pause_s, seen, quiet_polls = _POLL_S, 0, 0
        try:
            while not self._closing.wait(pause_s):
                began_s = time.thread_time()
                seen, before = self._wire.stats().frames, seen
                quiet_polls = quiet_polls + 1 if seen == before else 0
                with self._lock:
                    # With no frame coming in and none held, nothing can change.
                    if quiet_polls > 2:
                        self._polled_s = time.monotonic()
                    else:
                        self._poll()
                        if any(state.held or state.mark for state in self._channels.values()):
                            quiet_polls = 0
                least_s = _WATCHED_POLL_S if any(self._wire.southbound.watch) else _POLL_S
                pause_s = max(least_s, (time.thread_time() - began_s) / _POLL_CPU_SHARE)
        except (RunError, OSError) as error:
            self._failure = error

    def _poll(self) -> None:
        before_s, self._polled_s = self._polled_s, time.monotonic()
        found = self._reader.read()
        for channel, state in self._channels.items():
            try:
                stats = [found[qdisc] for qdisc in state.qdiscs]
            except KeyError:
                raise RunError(
                    f"something removed a qdisc from one of {', '.join(tc.stages(channel))}"
                ) from None
            state.update(stats, (self._polled_s - before_s) / self._scale)
            if channel < 2 * self._graph.first_access:
                self._report_level(state, before_s)
            if self._graph.is_shown(channel) and (settled_s := state.settled_before(self._polled_s)):
                self._wire.give_up(channel, settled_s)

    def _report_level(self, state: _Channel, since_s: float) -> None:
        """Tell the controller of a queue's new length, in the same cases as `on_level` in loop.c.

        The change is dated to the previous poll, so that the controller's lag is never understated.
        """
        southbound, level = self._wire.southbound, state.counters.level
        watch = southbound.watch[state.number]
        if level != state.reported and (not level or 0 < watch <= max(level, state.reported)):
            with contextlib.suppress(BlockingIOError):
                os.write(
                    southbound.writer, ffi.buffer(ffi.new("rb_level *", (since_s, state.number, level)))[:]
                )
                state.reported = level
