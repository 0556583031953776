"""Breaks and makes one cross-connect under traffic, and reads the OXC's delays from the captured packets."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise

from routebed.basics.errors import RunError
from routebed.controllers.gmpls import gsmp
from routebed.controllers.lightpath.node import Action, Switched
from routebed.testbed.gmpls.circuits import Capture, CircuitPlane
from routebed.testbed.gmpls.requests import Requests, between
from routebed.testbed.gmpls.spec import Switching
from routebed.testbed.result import Row

_PATIENCE_S = 30.0
_LAST_S = 0.1  # traffic must outlast the last switching, or its end could not be seen


class Switcher:
    """Sets up a lightpath each way between the flow's ends, since TCP needs answers."""

    def __init__(self, plane: CircuitPlane, requests: Requests, switching: Switching) -> None:
        self._plane, self._switching = plane, switching
        engine, [flow] = plane.engine, plane.engine.scenario.flows
        records = requests.make(flow.source, flow.destination), requests.make(flow.destination, flow.source)
        engine.advance(engine.now() + _PATIENCE_S, lambda: not requests.waiting)
        self._key = flow.source, records[0].request.number
        if any(record.outcome != "served" for record in records):
            raise RunError("the lightpath to be switched could not be set up")
        if self._key not in plane.nodes[switching.at].branches:
            name, path = plane.name(switching.at), ">".join(requests.show(records[0]).route)
            raise RunError(f"{name} is not on the route {path}; switch at one of its nodes")
        self.branch = plane.nodes[switching.at].branches[self._key][0]
        engine.advance(engine.now() + 0.05)  # until every OXC has answered

    def begin(self) -> None:
        engine, switching = self._plane.engine, self._switching
        self._stop = engine.origin_s + engine.scenario.duration_s - switching.dark_s - _LAST_S
        self._plane.watchers.append(self._watch)
        self._plane.at(engine.origin_s + switching.hold_s, self._command, False)

    def _watch(self, now: float, node: int, action: Action) -> None:
        if isinstance(action, Switched) and (node, action.key) == (self._switching.at, self._key):
            wait_s = self._switching.hold_s if action.on else self._switching.dark_s
            self._plane.at(now + wait_s, self._command, not action.on)

    def _command(self, on: bool) -> None:
        node, now = self._plane.nodes[self._switching.at], self._plane.engine.now()
        if (on or now < self._stop) and self._key in node.branches and node.index not in self._plane.stopped:
            node.command(now, self._key, on)
            self._plane.flush(node.index)


def rows(capture: Capture, branch: gsmp.Branch, origin: float) -> list[Row]:
    """The report's intervals for each whole cycle of Delete Branches and Add Branch."""
    cycles = list(_cycles(capture.gsmp, branch))
    found: list[Row] = []
    for (t1, t3, t4, t6), following in zip(cycles, [*cycles[1:], None], strict=False):
        t2, t5 = _longest_gap(capture.data, t1, t6)
        until = following[0] if following else None
        quiet = _longest_gap(capture.data, t5, until) if t5 and until and t5 < until else (None, None)
        if t2 is not None and t2 < t1:
            t2 = None  # it was dark already
        if t5 is not None and (t5 < t4 or (until is not None and t5 > until)):
            t5 = None  # this Add Branch brought no light
        found.append(
            {
                "time_s": t1 - origin,
                "last_packet_s": between(t1, t2),
                "delete_ack_s": t3 - t1,
                "wait_s": t4 - t3,
                "add_ack_s": t6 - t4,
                "first_packet_s": between(t4, t5),
                "gap_s": between(t2, t5),
                "silence_s": between(*quiet),
            }
        )
    return found


def _cycles(segments: Sequence[tuple[float, bytes]], branch: gsmp.Branch) -> Iterator[tuple[float, ...]]:
    """The times of a Delete Branches, its reply, the Add Branch after it, and that one's reply."""
    asked: dict[int, float] = {}
    deleted: tuple[float, float] | None = None
    for time, segment in segments:
        for message in map(gsmp.decode, gsmp.split(segment)[0]):
            if not isinstance(message, gsmp.Command):
                continue
            if message.result is gsmp.Result.ACK_ALL:
                if branch in ((message.branch,) if isinstance(message, gsmp.AddBranch) else message.branches):
                    asked.setdefault(message.transaction, time)
            elif (sent := asked.pop(message.transaction, None)) is not None:
                if isinstance(message, gsmp.DeleteBranches):
                    deleted = sent, time
                elif deleted:
                    yield *deleted, sent, time
                    deleted = None


def _longest_gap(times: Sequence[float], start: float, end: float) -> tuple[float | None, float | None]:
    """The packets on both sides of the longest gap that overlaps the interval."""
    first, last = max(bisect_right(times, start) - 1, 0), bisect_left(times, end)
    if last == len(times):  # no packet ever came again
        return times[-1] if times else None, None
    return max(pairwise(times[first : last + 1]), key=lambda gap: gap[1] - gap[0], default=(None, None))
