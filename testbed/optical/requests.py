"""Makes requests for lightpaths, sends data into each until it comes through, and records what happened."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from heapq import merge
from math import inf

from routebed.controllers.lightpath.node import Action, Datagram, Heard, Switched
from routebed.controllers.lightpath.signaller import Changed, Request
from routebed.controllers.lightpath.signals import Kind, Signal
from routebed.testbed.optical.bench import Bench
from routebed.testbed.optical.plant import PACKET_BYTES, sending_s
from routebed.testbed.optical.scenario import Stream
from routebed.testbed.scenario import Row

PACKET_INTERVAL_S = 0.2e-3
"""Between the data packets that detect when a lightpath is lit. Ohashi's times are no more precise."""
_SPARSE_S = 1e-3
_DARK_S = 5.0  # longer than a relock and a stall together


@dataclass(eq=False)
class Record:
    """One request, with the plant's times."""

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

    The first `trace` requests from the time `counted_from` have their signals recorded.
    """

    def __init__(self, bench: Bench, trace: int = 0) -> None:
        self.records: dict[int, Record] = {}
        self.waiting = 0
        self.counted_from = 0.0
        self._bench, self._plant, self._trace = bench, bench.plant, trace
        bench.watchers.append(self._watch)
        bench.on_data = self._on_data

    def generate(self, streams: tuple[Stream, ...], start: float, stop: float) -> None:
        """Schedule the streams' requests. Each has its own seed, so all methods meet the same requests."""

        def arrivals(index: int, stream: Stream) -> Iterator[tuple[float, int, int, float]]:
            rng, time = self._bench.rng(f"stream {index}"), start
            while stream.per_s and (time := time + rng.expovariate(stream.per_s)) < stop:
                yield time, stream.source, stream.destination, rng.expovariate(1 / stream.holding_s)

        def arrive(*request: int) -> None:
            if request:
                self.make(*request)
            if following := next(merged, None):
                self._plant.at(following[0], arrive, *following[1:])

        merged = merge(*(arrivals(index, stream) for index, stream in enumerate(streams)))
        arrive()

    def make(self, source: int, destination: int, holding_s: float = inf) -> Record:
        number, now = len(self.records) + 1, self._plant.now()
        record = self.records[number] = Record(Request(number, destination), source, now, holding_s)
        if self._trace and now >= self.counted_from:
            self._trace -= 1
            record.trace = []
        self.waiting += 1
        if source not in self._bench.stopped:
            self._bench.nodes[source].signaller.request(now, record.request)
            self._bench.flush(source)
        return record

    def release(self, record: Record) -> None:
        if record.source not in self._bench.stopped:
            self._bench.nodes[record.source].signaller.release(record.request.number)
            self._bench.flush(record.source)

    def path(self, record: Record) -> str | None:
        last = record.request.last
        return ">".join(self._bench.name(hop.node) for hop in last.route) if last else None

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
        elif action.signal and action.signal.kind is not Kind.REFRESH:
            self._on_signal(now, node, action, action.signal)

    def _on_signal(self, now: float, node: int, action: Datagram | Heard, signal: Signal) -> None:
        record = self.records.get(signal.request)
        if record is None:
            return
        if isinstance(action, Heard):
            record.signals += record.outcome == "pending"
            neighbour = self._plant.setup.topology.ports[node][action.port].neighbour
            if (sent := record.sent.pop((neighbour, signal), None)) is not None:
                self._note(record, signal.name, neighbour, node, sent, now, signal.wavelength)
        elif record.trace is not None:
            record.sent[node, signal] = now

    def _on_change(self, now: float, record: Record) -> None:
        request = record.request
        if request.state == "up":
            record.signalled = now
            if branch := self._bench.nodes[record.source].branches.get((record.source, request.number)):
                self._emit(record, branch.wavelength, now, now)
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
        self._plant.emit(record.source, label, record.request.number)
        time = max(time + self._interval_s(record, time - began), self._plant.now())
        self._plant.at(time, self._emit, record, label, time, began)

    def _interval_s(self, record: Record, elapsed_s: float) -> float:
        setup = self._plant.setup
        opens_in_s = setup.signalling.oxc.add - elapsed_s
        if opens_in_s > 2 * _SPARSE_S:  # dense packets would only slow an emulated switch down
            return _SPARSE_S
        if opens_in_s > -_SPARSE_S / 2 or not record.request.last:
            return PACKET_INTERVAL_S
        # The gates may be open by now, and these packets must not fill the queue of a slow fibre.
        ports = [setup.topology.ports[node][port] for node, port in record.request.last.route[:-1]]
        return max(PACKET_INTERVAL_S, *(4 * sending_s(port.shape, PACKET_BYTES) for port in ports))

    def _on_data(self, node: int, number: int, sent: float, arrived: float) -> None:
        record = self.records.get(number)
        # A cross-connect that is still being deleted can steer a packet to the wrong host.
        if record and record.outcome == "pending" and node == record.request.destination:
            record.lit = arrived
            self._settle(record, "served")
            self._note(record, "data", record.source, node, sent, arrived, record.request.wavelength)
            if record.holding_s < inf:
                self._plant.at(arrived + record.holding_s, self.release, record)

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
            row |= {"source": self._bench.name(source), "destination": self._bench.name(destination)}
            row |= {
                "sent_s": sent - record.time,
                "arrived_s": arrived - record.time,
                "wavelength": wavelength,
            }
            record.trace.append(row)

    def _row(self, record: Record, origin: float) -> Row:
        request = record.request
        return {
            "request": request.number,
            "time_s": record.time - origin,
            "source": self._bench.name(record.source),
            "destination": self._bench.name(request.destination),
            "outcome": record.outcome,
            "signalling_s": between(record.time, record.signalled),
            "setup_s": between(record.time, record.lit),
            "held_s": between(record.lit, record.ended),
            "rounds": request.rounds,
            "attempts": request.attempts,
            "signals": record.signals,
            "reservation": request.last.method.name.lower() if request.last else None,
            "wavelength": request.wavelength,
            "path": self.path(record),
        }


def between(start: float | None, end: float | None) -> float | None:
    return None if start is None or end is None else end - start
