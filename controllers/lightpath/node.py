"""A signalling node: RSVP-TE, LMP, OSPF-TE and the GSMP client, joined. Bytes go in and bytes come out.

LMP says which links can be used. OSPF-TE floods their free wavelengths, and routes come from its database or
are fixed. The signaller reserves wavelengths, and each of its decisions becomes a command to the node's OXC.
"""

from __future__ import annotations

import random
from collections.abc import Mapping
from enum import Enum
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
from routebed.controllers.lightpath.settings import Signalling
from routebed.controllers.lightpath.signaller import Changed, Send, Signaller, Switch
from routebed.controllers.lightpath.signals import Key, Route, Signal
from routebed.controllers.paths import configured_paths
from routebed.topologies.model import HOST_PORT, Port, Topology

_ADVERTISE_AFTER_S = 0.02  # so that flooding does not hold up the set-up that caused it

FixedRoutes = Mapping[tuple[int, int], tuple[int, ...]]
"""For a sender and a receiver, the channels between them. Other pairs take the cheapest path."""


def fixed_route(topology: Topology, routes: FixedRoutes, source: int, destination: int) -> list[Port]:
    if channels := routes.get((source, destination)):
        return [topology.channels[channel] for channel in channels]
    return configured_paths(topology).route(source, destination)


class Protocol(Enum):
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


Action = Datagram | Heard | Switched | Changed


class Node:
    """The control plane of one optical node.

    After each call, read `actions()` and write `session.outgoing()` to the OXC.
    """

    def __init__(
        self,
        topology: Topology,
        node: int,
        settings: Signalling,
        rng: random.Random,
        now: float,
        routes: FixedRoutes,
    ) -> None:
        self.index = node
        self.signaller = Signaller(topology, node, settings, rng, self._route)
        self.session = Session(node, controller=True, now=now)
        self.ospf = Ospf(node, settings.wavelengths, now)
        self._ports = topology.ports[node]
        self.lmp = {
            number: lmp.Lmp(node, number, settings.wavelengths, now, remote_port=port.neighbour_port)
            for number, port in self._ports.items()
        }
        self.branches: dict[Key, Branch] = {}
        """What the OXC has been told to connect."""
        self._topology, self._settings, self._routes = topology, settings, routes
        self._advertised: dict[int, frozenset[int]] = {}  # by port, for the links that are up
        self._advertise_at = inf
        self._asked: dict[int, Switched] = {}
        self._transactions = count(1)
        self._transceivers = count()
        self._actions: list[Action] = []

    @property
    def ready(self) -> bool:
        """Whether the OXC answers, and every link of the network is up and known here."""
        links = self.ospf.database.links()
        return self.session.established and len(list(links)) == len(self._topology.channels)

    @property
    def switching(self) -> bool:
        """Whether the OXC has a command that it has not answered."""
        return bool(self._asked)

    @property
    def deadline(self) -> float:
        links = (link.deadline for link in self.lmp.values())
        return min(
            self.signaller.deadline, self.session.deadline, self.ospf.deadline, self._advertise_at, *links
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

    def receive_gsmp(self, now: float, chunk: bytes) -> None:
        """Take bytes from the OXC. DecodeError means that the stream's framing is lost."""
        for reply in self.session.receive(now, chunk):
            if asked := self._asked.pop(reply.transaction, None):
                self._actions.append(asked)
                if asked.on and reply.result is Result.FAILURE:
                    self.signaller.abandon(asked.key)

    def command(self, now: float, key: Key, on: bool) -> None:
        """Tell the OXC to make or break a lightpath's cross-connect."""
        transaction, branch = next(self._transactions) % 2**24, self.branches[key]
        self._asked[transaction] = Switched(key, on, now)
        self.session.send(AddBranch(transaction, branch) if on else DeleteBranches(transaction, (branch,)))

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
        if any(told != free[port] for port, told in self._advertised.items()):
            self._advertise_at = min(self._advertise_at, now + _ADVERTISE_AFTER_S)
        actions, self._actions = self._actions, []
        return actions

    def _switch(self, now: float, hold: Hold, on: bool) -> None:
        key = hold.signal.key
        if on:
            label, out_label = hold.wavelength, 0 if hold.out_port == HOST_PORT else hold.wavelength
            if hold.in_port == HOST_PORT:
                label = self._transceiver(hold.signal.route[-1].node)
            out = None if out_label == label else out_label
            self.branches[key] = Branch(hold.in_port, hold.out_port, label, out_wavelength=out)
        self.command(now, key, on)
        if not on:
            del self.branches[key]

    def _transceiver(self, destination: int) -> int:
        """The label of a free transceiver for `destination`.

        Transceivers are taken in rotation, so that new data cannot slip through a cross-connect that is still
        being deleted.
        """
        used = {branch.wavelength for branch in self.branches.values() if branch.in_port == HOST_PORT}
        for _ in range(TRANSCEIVERS):
            label = destination * TRANSCEIVERS + next(self._transceivers) % TRANSCEIVERS
            if label not in used:
                break
        return label  # if all are in use the OXC refuses this one, and the lightpath is given up

    def _route(self, destination: int) -> Route | None:
        if self._settings.routing == "computed":
            hops = self.ospf.database.route(self.index, destination)
        else:
            ports = fixed_route(self._topology, self._routes, self.index, destination)
            hops = tuple(Hop(port.node, port.number) for port in ports)
        if not hops or hops[0].port not in self._advertised:
            return None
        return (*hops, Hop(destination, HOST_PORT))

    def _after_lmp(self, now: float, port: int, sends: list[lmp.Send]) -> None:
        for data, on_fibre in sends:
            self._actions.append(Datagram(port, Protocol.TEST if on_fibre else Protocol.LMP, data))
        if self.lmp[port].up == (port in self._advertised):
            return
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
