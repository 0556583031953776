"""A signalling node: RSVP-TE, LMP, OSPF-TE and the GSMP client, joined. Bytes go in and bytes come out.

LMP says which links can be used. OSPF-TE floods their free wavelengths, and routes come from its database or
are fixed. The signaller reserves wavelengths, and each of its decisions becomes a command to the node's OXC.
"""

from __future__ import annotations

import random
from enum import StrEnum
from itertools import count
from math import inf
from typing import NamedTuple

from routebed.controllers.gmpls import lmp
from routebed.controllers.gmpls.adjacency import Session
from routebed.controllers.gmpls.gsmp import AddBranch, Branch, DeleteBranches, Result
from routebed.controllers.gmpls.ospf import Ospf, Packets
from routebed.controllers.gmpls.wire import DecodeError, Hop
from routebed.controllers.lightpath import signals
from routebed.controllers.lightpath.oxc import TRANSCEIVERS
from routebed.controllers.lightpath.reservations import Hold
from routebed.controllers.lightpath.routes import Routes
from routebed.controllers.lightpath.settings import Signalling
from routebed.controllers.lightpath.signaller import Changed, Request, Send, Signaller, Switch
from routebed.controllers.lightpath.signals import Key, Route, Signal
from routebed.topologies.model import HOST_PORT

_ADVERTISE_AFTER_S = 0.02  # so that flooding does not hold up the set-up that caused it


class Protocol(StrEnum):
    RSVP = "rsvp"
    LMP = "lmp"
    OSPF = "ospf"
    TEST = "lmp-test"  # the one message that goes over the fibre itself


class Datagram(NamedTuple):
    """A packet for the neighbour on `port`. For an RSVP message, `signal` is what it says."""

    port: int
    protocol: Protocol
    data: bytes
    signal: Signal | None = None


class Heard(NamedTuple):
    port: int
    signal: Signal


class Switched(NamedTuple):
    """The OXC has answered a command, sent at `sent` for the request `key`."""

    key: Key
    on: bool
    sent: float


class LinkChanged(NamedTuple):
    """LMP has brought the link of a port up, or has lost it."""

    port: int
    up: bool


Action = Datagram | Heard | Switched | Changed | LinkChanged


class Node:
    """The control plane of one optical node.

    After each call, read `actions()` and write `session.outgoing()` to the OXC. Flooding every change of the
    free wavelengths is most of a busy network's work, so `floods_changes` is on only where something reads
    them: under `computed` routing, at the prompt and in a capture.
    """

    def __init__(
        self, routes: Routes, node: int, settings: Signalling, rng: random.Random, now: float, verifies: bool
    ) -> None:
        self.index, topology = node, routes.topology
        self.floods_changes = settings.routing == "computed"
        self.signaller = Signaller(topology, node, settings, rng, self._find_routes)
        self.session = Session(node, controller=True, now=now)
        self.ospf = Ospf(node, settings.wavelengths, now)
        self._ports = topology.ports[node]
        self.lmp = {
            number: lmp.Lmp(
                node,
                number,
                settings.wavelengths,
                now,
                settings.hello,
                settings.dead_s,
                port.neighbour_port,
                verifies,
            )
            for number, port in self._ports.items()
        }
        self.branches: dict[Key, tuple[Branch, ...]] = {}
        """What the OXC has been told to connect: a lightpath's way there, and then any way back."""
        self._topology, self._settings, self._routes = topology, settings, routes
        self._advertised: dict[int, frozenset[int]] = {}  # by port, for the links that are up
        self._advertise_at = inf
        self._lmp_at = now if self.lmp else inf
        self._asked: dict[int, tuple[Switched, bool]] = {}  # each with whether it is its lightpath's last
        self._transactions = count(1)
        self._transceivers = count()
        self._sending: set[int] = set()  # the labels of the transceivers in use
        self._actions: list[Action] = []

    @property
    def ready(self) -> bool:
        """Whether the OXC answers, and every link of the network is up and known here."""
        return self.session.established and len(self.ospf.database.links()) == len(self._topology.channels)

    def is_switching(self, key: Key | None = None) -> bool:
        """Whether the OXC has yet to answer a command for that request, or for any."""
        return any(key in (None, asked.key) for asked, _ in self._asked.values())

    @property
    def deadline(self) -> float:
        return min(
            self.signaller.deadline,
            self.session.deadline,
            self.ospf.deadline,
            self._advertise_at,
            self._lmp_at,
        )

    def tick(self, now: float) -> None:
        self.session.tick(now)
        self.signaller.tick(now)
        for port, link in self.lmp.items():
            if link.deadline <= now:
                self._after_lmp(now, port, link.tick(now))
        if self._advertise_at <= now:
            self._advertise_at = inf
            for port in self._advertised:
                self._advertise(now, port)
        if self.ospf.deadline <= now:
            self._flood(self.ospf.tick(now))

    def receive(self, now: float, port: int, protocol: Protocol, data: bytes) -> None:
        """Take a datagram from the neighbour on `port`. One that is unreadable is ignored."""
        if protocol is Protocol.OSPF:
            self._flood(self.ospf.receive(now, data))
        elif protocol is not Protocol.RSVP:
            self._after_lmp(now, port, self.lmp[port].receive(now, data, protocol is Protocol.TEST))
        else:
            try:
                signal = signals.decode(data)
            except DecodeError:
                return
            self._actions.append(Heard(port, signal))
            self.signaller.receive(now, port, signal)

    def on_light(self, now: float, port: int, is_lit: bool) -> None:
        self._after_lmp(now, port, self.lmp[port].on_light(now, is_lit))

    def receive_gsmp(self, now: float, chunk: bytes) -> None:
        """Take bytes from the OXC. DecodeError means that the stream's framing is lost."""
        for reply in self.session.receive(now, chunk):
            if reply.transaction in self._asked:
                asked, is_last = self._asked.pop(reply.transaction)
                if is_last:
                    self._actions.append(asked)
                if asked.on and reply.result is Result.FAILURE:
                    self.signaller.abandon(asked.key)

    def command(self, now: float, key: Key, on: bool) -> None:
        """Tell the OXC to make or break a lightpath's cross-connects. GSMP adds one direction at a time."""
        branches = self.branches[key]
        for branch in branches if on else branches[-1:]:
            transaction = next(self._transactions) % 2**24
            self._asked[transaction] = Switched(key, on, now), branch is branches[-1]
            self.session.send(AddBranch(transaction, branch) if on else DeleteBranches(transaction, branches))

    def actions(self, now: float) -> list[Action]:
        for action in self.signaller.actions():
            if isinstance(action, Send):
                if self.lmp[action.port].up:
                    data = signals.encode(action.signal, self.index, action.port, self._settings.refresh)
                    self._actions.append(Datagram(action.port, Protocol.RSVP, data, action.signal))
            elif isinstance(action, Switch):
                self._switch(now, action.hold, action.on)
            else:
                self._actions.append(action)
        free = self.signaller.reservations.free_out
        if self.floods_changes and any(told != free[port] for port, told in self._advertised.items()):
            self._advertise_at = min(self._advertise_at, now + _ADVERTISE_AFTER_S)
        actions, self._actions = self._actions, []
        return actions

    def _switch(self, now: float, hold: Hold, on: bool) -> None:
        key = hold.signal.key
        if on:
            route = hold.signal.route
            self.branches[key] = (self._branch(hold.in_port, hold.out_port, hold.wavelength, route[-1].node),)
            if self._settings.two_way:
                back = self._branch(hold.out_port, hold.in_port, hold.wavelength, route[0].node)
                self.branches[key] += (back,)
        self.command(now, key, on)
        if not on:
            self._sending -= {each.wavelength for each in self.branches.pop(key) if each.in_port == HOST_PORT}

    def _branch(self, in_port: int, out_port: int, wavelength: int, destination: int) -> Branch:
        label = self._transceiver(destination) if in_port == HOST_PORT else wavelength
        out_label = 0 if out_port == HOST_PORT else wavelength
        return Branch(in_port, out_port, label, out_wavelength=None if out_label == label else out_label)

    def _transceiver(self, destination: int) -> int:
        """The label of a free transceiver for `destination`.

        Transceivers are taken in rotation, so that new data cannot slip through a cross-connect that is still
        being deleted.
        """
        for _ in range(TRANSCEIVERS):
            label = destination * TRANSCEIVERS + next(self._transceivers) % TRANSCEIVERS
            if label not in self._sending:
                break
        self._sending.add(label)
        return label  # if all are in use the OXC refuses this one, and the lightpath is given up

    def _find_routes(self, request: Request) -> list[Route]:
        database, destination = self.ospf.database, request.destination
        if request.routes:
            routes = list(request.routes)
        elif self._settings.routing == "computed":
            hops = database.route(self.index, destination)
            routes = [(*hops, Hop(destination, HOST_PORT))] if hops else []
        else:
            routes = [*map(self._routes.hops, self._routes.between(self.index, destination))]
        if len(routes) > 1:  # A signal sent towards a cut would be lost, and would hold up the next route.
            routes = [route for route in routes if all(map(database.links().__contains__, route[:-1]))]
        return [route for route in routes if route[0].port in self._advertised]

    def _after_lmp(self, now: float, port: int, sends: list[lmp.Send]) -> None:
        self._lmp_at = min([link.deadline for link in self.lmp.values()])
        for data, on_fibre in sends:
            self._actions.append(Datagram(port, Protocol.TEST if on_fibre else Protocol.LMP, data))
        if self.lmp[port].up == (port in self._advertised):
            return
        self._actions.append(LinkChanged(port, self.lmp[port].up))
        if self.lmp[port].up:
            self._advertise(now, port)
            return
        del self._advertised[port]
        self._flood(self.ospf.withdraw(now, port))
        for key, hold in list(self.signaller.reservations.holds.items()):
            if port in (hold.in_port, hold.out_port):
                self.signaller.abandon(key)

    def _advertise(self, now: float, number: int) -> None:
        port = self._ports[number]
        free = self._advertised[number] = self.signaller.reservations.free_out[number]
        self._flood(self.ospf.advertise(now, number, port.neighbour, port.neighbour_port, port.cost, free))

    def _flood(self, packets: Packets) -> None:
        for neighbour, data in packets:
            ports = [number for number, port in self._ports.items() if port.neighbour == neighbour]
            if ports:
                port = max(ports, key=lambda number: self.lmp[number].alive)
                self._actions.append(Datagram(port, Protocol.OSPF, data))
