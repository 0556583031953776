"""One node's part in setting up and releasing lightpaths: it carries out the tables of `rules.py`.

A request has one signal in flight, and only its sender starts a round. A node acts on each step once and
never on an older one, so duplicates and stragglers change nothing. The sender counts a lifetime from when it
sent the last answered signal, so it gives a lightpath up before any other node's reservation expires.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from math import inf
from typing import Literal, NamedTuple

from routebed.controllers.lightpath.reservations import Hold, Reservations
from routebed.controllers.lightpath.rules import RULES, Do, On, Role
from routebed.controllers.lightpath.settings import Signalling
from routebed.controllers.lightpath.signals import Key, Kind, Method, Route, Signal
from routebed.topologies.model import HOST_PORT, Topology

_SMOOTHING = 0.1  # the weight of a new request's first probe in the estimate of load


class Send(NamedTuple):
    port: int
    signal: Signal


class Switch(NamedTuple):
    """Make or break the cross-connect of a reservation."""

    hold: Hold
    on: bool


@dataclass(slots=True, eq=False)
class Request:
    """A lightpath as its sender knows it. `attempts` counts each time that either end sought a wavelength.

    It may bring its own `routes`, and may accept `only` one wavelength.
    """

    number: int
    destination: int
    routes: tuple[Route, ...] = ()
    only: int | None = None
    state: Literal["pending", "up", "blocked", "released", "lost"] = "pending"
    rounds: int = 0
    retries: int = 0
    passed_over: int = 0  # routes that have failed since the request last started
    has_next_route: bool = False
    attempts: int = 0
    wavelength: int | None = None
    last: Signal | None = None  # the latest signal that the sender started
    unanswered: bool = False
    both_ways: bool = False  # this round tries forward first, and backward if that fails
    started: float = 0.0
    due: float = inf


class Changed(NamedTuple):
    """A request has a new state."""

    request: Request


Action = Send | Switch | Changed


class _Place(NamedTuple):
    role: Role
    in_port: int
    out_port: int


class Signaller:
    """The reservation protocol at one node.

    `find_routes` gives the routes that a request can try now. Read `actions()` after each call.
    """

    def __init__(
        self,
        topology: Topology,
        node: int,
        settings: Signalling,
        rng: random.Random,
        find_routes: Callable[[Request], Sequence[Route]],
    ) -> None:
        self.node = node
        self.requests: dict[int, Request] = {}
        self.load: dict[int, float] = {}
        """For each destination, the smoothed share of wavelengths that probes found taken."""
        self._ports = topology.ports[node]
        self._settings = settings
        self._rng = rng
        self._find_routes = find_routes
        self.reservations = Reservations(self._ports, settings, self._on_free)
        self._towards = {(port.neighbour, port.neighbour_port): port.number for port in self._ports.values()}
        self._timers: list[tuple[float, int]] = []
        self._actions: list[Action] = []

    @property
    def deadline(self) -> float:
        return min(self._timers[0][0] if self._timers else inf, self.reservations.deadline)

    def actions(self) -> list[Action]:
        actions, self._actions = self._actions, []
        return actions

    def request(self, now: float, request: Request) -> None:
        """Ask for a lightpath, under a number that this node has never used."""
        self.requests[request.number] = request
        self._start_round(now, request)

    def release(self, number: int) -> None:
        """Rule S6. It also withdraws a request that is still pending."""
        if request := self.requests.get(number):
            self._end(request, "released")

    def abandon(self, key: Key) -> None:
        """Give up a reservation that cannot carry light, and tell the nodes on both sides."""
        if hold := self.reservations.holds.get(key):
            self.reservations.free(key)
            for downstream in (True, False):
                self._send_release(hold.signal, hold.signal.step | 1, downstream)

    def tick(self, now: float) -> None:
        self.reservations.expire(now)
        while self._timers and self._timers[0][0] <= now:
            due, number = heappop(self._timers)
            request = self.requests.get(number)
            if request is None or request.due != due:
                continue
            if request.state == "up":
                self._refresh(now, request)
            elif request.unanswered:
                self._withdraw(request)
                self._retry(now, request, None)
            else:
                self._start_round(now, request)

    def receive(self, now: float, port: int, signal: Signal) -> None:
        place = self._place(signal.route)
        if place is None or port != (place.in_port if signal.downstream else place.out_port):
            return
        new = self.reservations.is_new(now, signal.key, signal.step)
        if signal.kind is not Kind.RLS and not (new and self._is_awaited(signal, place)):
            return
        hold = self.reservations.holds.get(signal.key)
        if signal.kind in (Kind.ACK, Kind.REFRESH) and not (hold and self._matches(hold, signal)):
            # The lightpath has a gap here, so neither side has any use for its part.
            for downstream in (True, False):
                self._send_release(signal, signal.step, downstream)
            return
        available = self._usable_wavelengths(signal.key, place)
        if signal.free is not None:
            signal = signal._replace(free=signal.free & available)
        if place.role is Role.SENDER and signal.kind not in (Kind.RLS, Kind.REFRESH):
            self._note_answer(signal)
        self._apply(now, signal, place, _event(signal, available))

    def _apply(self, now: float, signal: Signal, place: _Place, event: On) -> None:
        key, holds = signal.key, self.reservations.holds
        request = self.requests.get(signal.request) if place.role is Role.SENDER else None
        since = request.started if request else now
        for step in RULES[signal.method].get((place.role, event), ()):
            match step:
                case Do.PASS:
                    self._actions.append(Send(place.out_port if signal.downstream else place.in_port, signal))
                case Do.RESERVE:
                    self._reserve(since, signal, place)
                case Do.CONNECT:
                    # As in the report, the signal on its way to the sender sets the switches.
                    if not signal.downstream and signal.kind is not Kind.NACK and not holds[key].connected:
                        holds[key].connected = True
                        self._actions.append(Switch(holds[key], True))
                case Do.RENEW:
                    self.reservations.renew(since, key)
                case Do.FREE:
                    if key in holds and holds[key].signal.step <= signal.step:
                        self.reservations.free(key)
                case Do.UNDO:
                    self._send_release(signal, signal.step, not signal.downstream)
                case Do.CHOOSE:
                    signal = self._choose(since, signal, place)
                case Do.TO_NACK:
                    signal = signal._replace(kind=Kind.NACK)
                case Do.TO_ACK:
                    signal = signal._replace(kind=Kind.ACK, free=None)
                case Do.TURN if signal.downstream:
                    signal = signal._replace(
                        step=signal.step + 1, downstream=False, seen=len(signal.free or ())
                    )
                    self.reservations.is_new(now, key, signal.step)
                case Do.ADD_PROBE:
                    signal = signal._replace(free=self._free_wavelengths(request, place))
                case Do.DROP_PROBE:
                    signal = signal._replace(free=None)
                case Do.BEGIN if request:
                    request.state, request.wavelength = "up", signal.wavelength
                    self._actions.append(Changed(request))
                    self._wait(request, now + self._settings.refresh)
                case Do.RETRY if request:
                    self._retry(now, request, signal)

    def _choose(self, since: float, signal: Signal, place: _Place) -> Signal:
        if not signal.free:
            return signal._replace(kind=Kind.PROBE if signal.downstream else Kind.NACK, wavelength=None)
        candidates = sorted(signal.free)
        if self._settings.assignment == "first-fit":
            # Requests that clashed over the lowest would clash again, so each retry draws from one more.
            candidates = candidates[: 1 + signal.spread]
        signal = signal._replace(kind=Kind.RESV, wavelength=self._rng.choice(candidates))
        self._reserve(since, signal, place)
        return signal

    def _reserve(self, since: float, signal: Signal, place: _Place) -> None:
        assert signal.wavelength is not None
        self.reservations.reserve(since, Hold(signal, place.in_port, place.out_port, signal.wavelength))

    def _free_wavelengths(self, request: Request | None, place: _Place) -> frozenset[int]:
        free = self.reservations.free_wavelengths(place.in_port, place.out_port)
        return free if request is None or request.only is None else free & {request.only}

    def _usable_wavelengths(self, key: Key, place: _Place) -> frozenset[int]:
        available = self._free_wavelengths(self.requests.get(key[1]) if key[0] == self.node else None, place)
        # What an earlier step of this request still holds here is the request's to use again.
        hold = self.reservations.holds.get(key)
        if hold and (hold.in_port, hold.out_port) == (place.in_port, place.out_port):
            return available | {hold.wavelength}
        return available

    def _place(self, route: Route) -> _Place | None:
        """This node's part in a route, or None if the route does not fit its links."""
        for index, hop in enumerate(route):
            if hop.node == self.node:
                in_port = self._towards.get(route[index - 1]) if index else HOST_PORT
                if in_port is None:
                    return None
                if index == len(route) - 1:
                    return _Place(Role.RECEIVER, in_port, HOST_PORT)
                if hop.port in self._ports and self._ports[hop.port].neighbour == route[index + 1].node:
                    return _Place(Role.TRANSIT if index else Role.SENDER, in_port, hop.port)
        return None

    @staticmethod
    def _matches(hold: Hold, signal: Signal) -> bool:
        return hold.wavelength == signal.wavelength and hold.signal.route == signal.route

    def _send_release(self, signal: Signal, step: int, downstream: bool) -> None:
        place = self._place(signal.route)
        if place and (port := place.out_port if downstream else place.in_port) != HOST_PORT:
            release = signal._replace(kind=Kind.RLS, step=step, downstream=downstream, free=None)
            self._actions.append(Send(port, release))

    def _on_free(self, hold: Hold) -> None:
        if hold.connected:
            self._actions.append(Switch(hold, False))
            if hold.in_port == HOST_PORT and (request := self.requests.get(hold.signal.request)):
                self._end(request, "lost")

    # The sender's own part.

    def _is_awaited(self, signal: Signal, place: _Place) -> bool:
        if place.role is not Role.SENDER:
            return True
        request = self.requests.get(signal.request)
        if not (request and request.last and request.unanswered):
            return False
        last = request.last
        if (signal.step, signal.route) != (last.step + 1, last.route):
            return False
        return (signal.kind is Kind.REFRESH) == (request.state == "up")

    def _note_answer(self, signal: Signal) -> None:
        request = self.requests[signal.request]
        request.unanswered = False
        hold = self.reservations.holds.get(signal.key)
        if request.both_ways and signal.kind is not Kind.ACK:
            request.attempts += 1
        if hold and signal.kind is not Kind.ACK:
            self.reservations.free(signal.key)  # its own RESV failed, and the RLS for it was lost
        # Only a first round updates the load. Retries happen when links are busy, and would bias it upwards.
        if request.rounds == 1 and signal.method is not Method.FORWARD:
            taken = 1 - min(signal.seen / self._settings.wavelengths, 1)
            load = self.load.get(request.destination, taken)
            self.load[request.destination] = load + _SMOOTHING * (taken - load)

    def _method(self, destination: int) -> Method:
        if self._settings.method != "adaptive":
            return Method[self._settings.method.upper()]
        return Method.HYBRID if self.load.get(destination, 0) < self._settings.threshold else Method.BACKWARD

    def _start_round(self, now: float, request: Request, answer: Signal | None = None) -> None:
        request.rounds += 1
        request.attempts += 1
        request.started = now
        routes = self._find_routes(request)[request.passed_over :]
        request.has_next_route = len(routes) > 1
        place = _Place(Role.SENDER, HOST_PORT, routes[0][0].port) if routes else None
        if not (place and self._free_wavelengths(request, place)):
            self._retry(now, request, None)
            return
        route = routes[0]
        step = request.last.step + 2 if request.last else 0
        free = answer.free if answer and answer.route == route else None
        method = self._method(request.destination)
        signal = Signal(Kind.PROBE, method, request.number, route, step, True, spread=request.retries)
        request.both_ways = signal.method is Method.HYBRID and bool(free)
        self._launch(now, request, signal)
        self._apply(now, signal._replace(free=free), place, On.REQUEST)

    def _refresh(self, now: float, request: Request) -> None:
        assert request.last
        last = request.last
        signal = last._replace(kind=Kind.REFRESH, step=last.step + 2, wavelength=request.wavelength)
        request.started = now
        self._launch(now, request, signal)
        self._actions.append(Send(last.route[0].port, signal))

    def _launch(self, now: float, request: Request, signal: Signal) -> None:
        request.last, request.unanswered = signal, True
        self.reservations.is_new(now, signal.key, signal.step)
        self._wait(request, now + self._settings.refresh)

    def _retry(self, now: float, request: Request, answer: Signal | None) -> None:
        """After a clash the same route is tried again. A route with no free wavelength is passed over."""
        is_spent = request.retries == self._settings.retries
        is_full = not answer or self._looks_full(request, answer)
        if request.has_next_route and (is_full or is_spent):
            request.passed_over += 1
            self._start_round(now, request)
        elif is_spent:
            self._end(request, "blocked")
        elif not is_full:
            request.retries += 1
            self._start_round(now, request, answer)
        else:
            request.retries += 1
            request.passed_over = 0
            # No wavelength is free, so pause. On a short round trip, retrying at once would flood the route.
            self._wait(request, max(now, request.started + self._settings.pause))

    def _looks_full(self, request: Request, answer: Signal) -> bool:
        if answer.method is Method.FORWARD:  # it has no probe, so only its failures can tell it
            return request.rounds >= self._settings.wavelengths
        return answer.wavelength is None and not answer.free

    def _wait(self, request: Request, until: float) -> None:
        request.due = until
        heappush(self._timers, (until, request.number))

    def _withdraw(self, request: Request) -> None:
        """Free whatever the request may have reserved, here and beyond."""
        if request.last and (request.unanswered or request.wavelength is not None):
            self._send_release(
                request.last._replace(wavelength=request.wavelength), request.last.step + 1, True
            )
        request.unanswered = False
        self.reservations.free((self.node, request.number))

    def _end(self, request: Request, state: Literal["blocked", "released", "lost"]) -> None:
        del self.requests[request.number]
        self._withdraw(request)
        request.state = state
        self._actions.append(Changed(request))


def _event(signal: Signal, available: frozenset[int]) -> On:
    match signal.kind:
        case Kind.PROBE:
            return On.PROBE if signal.free else On.EMPTY_PROBE
        case Kind.RESV:
            return On.RESV if signal.wavelength in available else On.CLASH
        case Kind.NACK:
            return On.NACK if signal.wavelength is None else On.HELD_NACK
        case _:
            return On[signal.kind.name]
