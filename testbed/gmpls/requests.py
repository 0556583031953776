"""Makes requests for lightpaths, sends data into each until it comes through, and records what happened."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import ceil, inf

from routebed.controllers.lightpath.node import Action, Datagram, Heard, Switched
from routebed.controllers.lightpath.signaller import Changed, Request
from routebed.controllers.lightpath.signals import Kind, Signal
from routebed.controllers.optical.network import Lightpath
from routebed.testbed.gmpls.circuits import PROBE_BYTES, CircuitPlane
from routebed.testbed.gmpls.spec import Stream, arrivals
from routebed.testbed.result import Row

PACKET_INTERVAL_S = 0.2e-3
"""Between the data packets that detect when a lightpath is lit. Ohashi's times are no more precise."""
_SPARSE_S = 1e-3
_DARK_S = 5.0  # longer than a relock and a stall together


@dataclass(eq=False)
class Record:
    """One request, with the times of the engine's clock."""

    request: Request
    source: int
    time: float
    holding_s: float
    outcome: str = "pending"
    signalled: float | None = None
    lit: float | None = None
    ended: float | None = None
    signals: int = 0
    trace: list[Row] | None = None
    sent: dict[object, float] = field(default_factory=dict)


class Requests:
    """A run's requests for lightpaths, and what became of each.

    The spec's first `trace` requests from the time `counted_from` have their signals recorded.
    """

    def __init__(self, plane: CircuitPlane) -> None:
        self.records: dict[int, Record] = {}
        self.waiting = 0
        self.counted_from = 0.0
        self._plane, self._trace = plane, plane.spec.trace
        plane.watchers.append(self._watch)
        plane.on_probe = self._on_probe

    def generate(self, streams: tuple[Stream, ...], start: float, stop: float) -> None:
        """Schedule the streams' requests."""

        def arrive(*request: int) -> None:
            if request:
                self.make(*request)
            if following := next(merged, None):
                self._plane.at(following[0], arrive, *following[1:])

        merged = arrivals(streams, self._plane.engine.scenario.seed, start, stop)
        arrive()

    def make(self, source: int, destination: int, holding_s: float = inf) -> Record:
        number, now = len(self.records) + 1, self._plane.engine.now()
        record = self.records[number] = Record(Request(number, destination), source, now, holding_s)
        if self._trace and now >= self.counted_from:
            self._trace -= 1
            record.trace = []
        self.waiting += 1
        if source not in self._plane.stopped:
            self._plane.nodes[source].signaller.request(now, record.request)
            self._plane.flush(source)
        return record

    def release(self, record: Record) -> None:
        if record.source not in self._plane.stopped:
            self._plane.nodes[record.source].signaller.release(record.request.number)
            self._plane.flush(record.source)

    def is_live(self, record: Record) -> bool:
        return record.ended is None and record.source not in self._plane.stopped

    def show(self, record: Record) -> Lightpath:
        request, name = record.request, self._plane.name
        route = tuple(name(hop.node) for hop in request.last.route) if request.last else ()
        ends = name(record.source), name(request.destination)
        state = "up" if record.outcome == "served" else record.outcome
        setup_s = between(record.time, record.lit)
        return Lightpath(request.number, *ends, state, route, request.wavelength, setup_s, request.attempts)

    def tables(self, origin: float) -> dict[str, list[Row]]:
        records = [record for record in self.records.values() if record.time >= self.counted_from]
        return {
            "requests": [self._row(record, origin) for record in records],
            "signals": [row for record in records for row in record.trace or ()],
        }

    def _watch(self, now: float, node: int, action: Action) -> None:
        if isinstance(action, Changed):
            self._on_change(now, self.records[action.request.number])
        elif isinstance(action, Switched):
            if record := self.records.get(action.key[1]):
                name = "Add Branch" if action.on else "Delete Branches"
                self._note(record, name, node, node, action.sent, now)
        elif (
            isinstance(action, Datagram | Heard) and action.signal and action.signal.kind is not Kind.REFRESH
        ):
            self._on_signal(now, node, action, action.signal)

    def _on_signal(self, now: float, node: int, action: Datagram | Heard, signal: Signal) -> None:
        record = self.records.get(signal.request)
        if record is None:
            return
        if isinstance(action, Heard):
            record.signals += record.outcome == "pending"
            neighbour = self._plane.topology.ports[node][action.port].neighbour
            if (sent := record.sent.pop((neighbour, signal), None)) is not None:
                self._note(record, signal.name, neighbour, node, sent, now, signal.wavelength)
        elif record.trace is not None:
            record.sent[node, signal] = now

    def _on_change(self, now: float, record: Record) -> None:
        request = record.request
        if request.state == "up":
            record.signalled = now
            if branches := self._plane.nodes[record.source].branches.get((record.source, request.number)):
                self._emit(record, branches[0].wavelength, now, now)
            return
        record.ended = now
        if request.state == "lost" or record.outcome == "pending":
            self._settle(record, request.state)

    def _emit(self, record: Record, label: int, time: float, began: float) -> None:
        if record.outcome != "pending":
            return
        if time > began + _DARK_S:
            self._settle(record, "dark")
            self.release(record)
            return
        useless_until = self._plane.emit(record.source, label, record.request.number)
        time = max(time + self._interval_s(record, time - began), self._plane.engine.now())
        time += PACKET_INTERVAL_S * max(ceil((useless_until - time) / PACKET_INTERVAL_S), 0)
        self._plane.at(time, self._emit, record, label, time, began)

    def _interval_s(self, record: Record, elapsed_s: float) -> float:
        opens_in_s = self._plane.spec.signalling.oxc.add - elapsed_s
        if opens_in_s > 2 * _SPARSE_S:  # dense packets would only slow an emulated switch down
            return _SPARSE_S
        if opens_in_s > -_SPARSE_S / 2 or not record.request.last:
            return PACKET_INTERVAL_S
        # The gates may be open by now, and these packets must not fill the queue of a slow fibre.
        shapes = [
            self._plane.topology.ports[node][port].shape for node, port in record.request.last.route[:-1]
        ]
        sending_s = [8 * (PROBE_BYTES + one.overhead_bytes) / one.rate_bps for one in shapes if one.rate_bps]
        return max(PACKET_INTERVAL_S, 4 * max(sending_s, default=0))

    def _on_probe(self, node: int, number: int, sent: float, arrived: float) -> None:
        record = self.records.get(number)
        # A cross-connect that is still being deleted can steer a packet to the wrong host.
        if record and record.outcome == "pending" and node == record.request.destination:
            record.lit = arrived
            self._settle(record, "served")
            self._note(record, "data", record.source, node, sent, arrived, record.request.wavelength)
            if record.holding_s < inf:
                self._plane.at(arrived + record.holding_s, self.release, record)

    def _settle(self, record: Record, outcome: str) -> None:
        self.waiting -= record.outcome == "pending"
        record.outcome = outcome

    def _note(
        self,
        record: Record,
        name: str,
        source: int,
        destination: int,
        sent: float,
        arrived: float,
        wavelength: int | None = None,
    ) -> None:
        if record.trace is not None:
            row: Row = {"request": record.request.number, "name": name}
            row |= {"source": self._plane.name(source), "destination": self._plane.name(destination)}
            row |= {
                "sent_s": sent - record.time,
                "arrived_s": arrived - record.time,
                "wavelength": wavelength,
            }
            record.trace.append(row)

    def _row(self, record: Record, origin: float) -> Row:
        request, shown = record.request, self.show(record)
        return {
            "request": request.number,
            "time_s": record.time - origin,
            "source": shown.source,
            "destination": shown.destination,
            "outcome": record.outcome,
            "signalling_s": between(record.time, record.signalled),
            "setup_s": shown.setup_s,
            "held_s": between(record.lit, record.ended),
            "rounds": request.rounds,
            "attempts": request.attempts,
            "signals": record.signals,
            "reservation": request.last.method.name.lower() if request.last else None,
            "wavelength": request.wavelength,
            "path": ">".join(shown.route) or None,
        }


def between(start: float | None, end: float | None) -> float | None:
    return None if start is None or end is None else end - start
