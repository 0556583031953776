"""Runs one algorithm instance for each node, for either engine.

An engine reports events here, and gets entries and messages back through its `Plane`. Timers, source routes
and weights are settled here, so that both engines see the same thing: whole-percent choices of ports.
"""

from __future__ import annotations

import heapq
import itertools
import math
import random
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

from routebed.controllers.api import (
    MAX_PAYLOAD,
    STATES,
    Actions,
    Algorithm,
    Choice,
    Count,
    Message,
    Packet,
    Route,
    Send,
    SetEntry,
    SetTimer,
)
from routebed.controllers.labels import Labels
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.shares import apportion
from routebed.topologies.model import Topology

SHARES = 100


@dataclass(frozen=True, slots=True)
class Entry:
    """Choices whose weights are whole numbers that sum to SHARES, and whose states are all explicit."""

    choices: tuple[Choice, ...]
    per_flow: bool = False


class Plane(Protocol):
    """The forwarding plane of an engine. States run up to 2**24, because route labels are states too."""

    def set_entry(self, node: int, destination: int, state: int, entry: Entry | None) -> None:
        """Install, replace or (with None) remove an entry."""

    def send(self, node: int, destination: int, port: int | None, state: int, payload: bytes) -> None:
        """Send a control message out of `port`, or by the node's own entry if that is None."""

    def sync(self) -> None:
        """Return once every entry set so far is in force."""


class Runtime:
    """The algorithm on every node. `now` is always in the experiment's seconds."""

    def __init__(self, topology: Topology, spec: AlgorithmSpec, seed: int, plane: Plane) -> None:
        kind = spec.load()
        params = spec.parameters()
        if topology.hosts:  # An algorithm routes between switches, and takes each demand's ends for such.
            demands = (each for each in topology.between_switches if each.source != each.destination)
            topology = replace(topology, demands=tuple(demands))
        self.topology = topology
        self.nodes: list[Algorithm] = [
            kind(node, topology, params, random.Random(f"{seed}/{node}"))
            for node in range(len(topology.nodes))
        ]
        self.watches_queues = kind.on_queue is not Algorithm.on_queue
        self.limits_queues = False
        """Whether any choice so far has had a queue limit."""
        self.entry_changes = 0
        self.entries: list[dict[tuple[int, int], Entry]] = [{} for _ in self.nodes]
        self.counters: defaultdict[tuple[int, str], float] = defaultdict(float)
        self._plane = plane
        self._asked: dict[tuple[int, int, int], SetEntry] = {}
        self._settled: dict[tuple[int, int, tuple[Choice | Route, ...], bool], Entry] = {}
        self._labels = Labels(topology, self._install_label)
        self._heap: list[tuple[float, int, int, Hashable]] = []
        self._pending: dict[tuple[int, Hashable], int] = {}
        self._serial = itertools.count()

    def start(self) -> None:
        for node, algorithm in enumerate(self.nodes):
            self._act(node, 0.0, algorithm.on_start(0.0))

    def next_timer(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def run_timers(self, now: float) -> None:
        """Fire the timers that were due by `now`."""
        heap = self._heap
        while heap and heap[0][0] <= now:
            _, serial, node, name = heapq.heappop(heap)
            if self._pending.get((node, name)) == serial:
                del self._pending[node, name]
                self._act(node, now, self.nodes[node].on_timer(now, name))

    def message(self, now: float, node: int, message: Message) -> None:
        self._act(node, now, self.nodes[node].on_message(now, message))

    def port(self, now: float, node: int, port: int, up: bool) -> None:
        self._act(node, now, self.nodes[node].on_port(now, port, up))

    def queue(self, now: float, node: int, port: int, packets: int) -> None:
        self._act(node, now, self.nodes[node].on_queue(now, port, packets))

    def packet(self, now: float, node: int, packet: Packet) -> None:
        self._act(node, now, self.nodes[node].on_packet(now, packet))

    def shares(self) -> Iterator[tuple[int, int, int, int]]:
        """(node, destination, port, percent) for packets in state 0."""
        for node, entries in enumerate(self.entries):
            for (destination, state), entry in entries.items():
                if state == 0:
                    by_port: defaultdict[int, int] = defaultdict(int)
                    for choice in entry.choices:
                        by_port[choice.port] += int(choice.weight)
                    for port, percent in by_port.items():
                        yield node, destination, port, percent

    def _act(self, node: int, now: float, actions: Actions | None) -> None:
        for action in actions or ():
            if isinstance(action, Send):
                self._send(node, now, action)
            elif isinstance(action, SetEntry):
                self._set_entry(node, now, action)
            elif isinstance(action, SetTimer):
                if not action.delay_s >= 0:
                    raise ValueError(f"{action}: the delay must be 0 or more")
                serial = self._pending[node, action.name] = next(self._serial)
                heapq.heappush(self._heap, (now + action.delay_s, serial, node, action.name))
            elif isinstance(action, Count):
                self.counters[node, action.name] += action.amount
            else:
                raise TypeError(f"{action!r} is no action: yield SetEntry, Send, SetTimer or Count")

    def _send(self, node: int, now: float, send: Send) -> None:
        self._check_destination(node, send.destination)
        if len(send.payload) > MAX_PAYLOAD:
            raise ValueError(f"a message of {len(send.payload)} bytes is over {MAX_PAYLOAD}: split it")
        via, state = send.via, 0
        if isinstance(via, Route):
            state = self._label(node, now, send.destination, via)
            via = via.ports[0]
        elif via is not None:
            self._check_port(node, via)
        self._plane.send(node, send.destination, via, state, send.payload)

    def _set_entry(self, node: int, now: float, action: SetEntry) -> None:
        key = (node, action.destination, action.state)
        before = self._asked.get(key)
        if action == before:
            return
        self._check_destination(node, action.destination)
        self._asked[key] = action
        self.entry_changes += 1
        entry = self._settle(node, now, action) if action.choices else None
        self._install(node, action.destination, action.state, entry)
        for old in before.choices if before else ():
            if isinstance(old, Route):
                self._labels.release(node, old.ports, now)

    def _settle(self, node: int, now: float, action: SetEntry) -> Entry:
        # The result is cached, because algorithms that follow queues flip among a few entries at every
        # packet.
        key = (node, action.state, action.choices, action.per_flow)
        if known := self._settled.get(key):
            return known
        weights = [choice.weight for choice in action.choices]
        if not (0 < sum(weights) < math.inf and min(weights) >= 0):
            raise ValueError(f"{action}: weights must be finite, not negative, and not all 0")
        choices = []
        for asked, share in zip(action.choices, apportion(weights, SHARES), strict=True):
            if isinstance(asked, Route):
                label = self._label(node, now, action.destination, asked)
                self._labels.hold(node, asked.ports)
                choice = Choice(asked.ports[0], share, label, notify=asked.notify)
            else:
                choice = replace(self._fill_in_states(node, asked, action.state), weight=share)
            if share:
                choices.append(choice)
        entry = Entry(tuple(choices), action.per_flow)
        if not any(isinstance(asked, Route) for asked in action.choices):
            if len(self._settled) > 50_000:
                self._settled.clear()
            self._settled[key] = entry
        return entry

    def _fill_in_states(self, node: int, choice: Choice, state: int) -> Choice:
        self._check_port(node, choice.port)
        new_state = state if choice.state is None else choice.state
        if not all(0 <= value < STATES for value in (state, new_state, choice.mark)):
            raise ValueError(f"{choice}: states and marks run from 0 to {STATES - 1}")
        self.limits_queues |= choice.limit is not None
        backup = choice.backup and self._fill_in_states(node, choice.backup, state)
        overflow = choice.overflow and self._fill_in_states(node, choice.overflow, state)
        return replace(choice, weight=1, state=new_state, backup=backup, overflow=overflow)

    def _label(self, node: int, now: float, destination: int, route: Route) -> int:
        label, new = self._labels.use(node, route.ports, destination, now)
        if new:
            self._plane.sync()
        return label

    def _install_label(self, node: int, destination: int, label: int, step: tuple[int, int] | None) -> None:
        self._install(node, destination, label, step and Entry((Choice(step[0], SHARES, step[1]),)))

    def _install(self, node: int, destination: int, state: int, entry: Entry | None) -> None:
        entries = self.entries[node]
        if entries.get((destination, state)) == entry:
            return
        if entry:
            entries[destination, state] = entry
        else:
            del entries[destination, state]
        self._plane.set_entry(node, destination, state, entry)

    def _check_port(self, node: int, port: int) -> None:
        if port not in self.topology.ports[node]:
            raise ValueError(f"node {node} has no link port {port!r}; it has {[*self.topology.ports[node]]}")

    def _check_destination(self, node: int, destination: int) -> None:
        if destination == node or not 0 <= destination < len(self.nodes):
            raise ValueError(f"node {node} cannot route to {destination!r}: give another node's index")
