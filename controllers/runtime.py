"""Runs one algorithm instance for each node, for any engine.

An engine reports events here, and gets entries and messages back through its `Plane`. Timers, source routes
and weights are settled here, so that all engines see the same thing: whole-percent choices of ports.
"""

from __future__ import annotations

import math
import random
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from routebed.basics.errors import RunError
from routebed.controllers.api import (
    MAX_PAYLOAD,
    STATES,
    Actions,
    Algorithm,
    CentralAlgorithm,
    Choice,
    Count,
    Counters,
    Message,
    Packet,
    QueueReader,
    ReadCounters,
    Route,
    Send,
    SetEntry,
    SetShortestQueue,
    SetTimer,
)
from routebed.controllers.central import Centre
from routebed.controllers.echo import Echoing
from routebed.controllers.labels import Labels, Laid
from routebed.controllers.queues import best_choices
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.shares import SHARES, apportion, reassign
from routebed.controllers.timers import Timer, Timers
from routebed.topologies.model import Topology

_LEAST_GAP_S, _MOST_GAP_S = 1e-6, 1e6
_INSTANT_S, _MOST_TIMERS_AT_ONCE = 1e-3, 200_000


@dataclass(frozen=True, slots=True)
class Entry:
    """Choices whose states are all explicit.

    Their weights are whole numbers that sum to SHARES, unless the entry goes `by_queue`, as
    `SetShortestQueue` describes. Only then can it have `detours`.
    A packet falls into one of SHARES slots. Unless those are in order, `slots` has each one's choice.
    """

    choices: tuple[Choice, ...]
    per_flow: bool = False
    by_queue: bool = False
    detours: tuple[Choice, ...] = ()
    flowlet_gap_s: float | None = None
    slots: tuple[int, ...] = ()
    tcp_only: bool = False
    is_nearly_even: bool = False
    """Whether the weights were asked to be equal, and differ only as SHARES does not divide among them."""

    @property
    def depends_on_queues(self) -> bool:
        return self.by_queue or any(map(_has_limit, self.choices))

    def owners(self) -> tuple[int, ...]:
        """The index of each slot's choice."""
        return self.slots or tuple(at for at, one in enumerate(self.choices) for _ in range(int(one.weight)))


def _has_limit(choice: Choice | None) -> bool:
    return choice is not None and (choice.limit is not None or _has_limit(choice.backup))


def _keep_flows_in_place(before: Entry | None, entry: Entry) -> Entry:
    """`entry`, with as many slots as can be on the way that they had."""
    if not before or before.by_queue:
        return entry
    ways = [(choice.port, choice.state) for choice in before.choices]
    slots = reassign(
        [ways[index] for index in before.owners()],
        [(choice.port, choice.state) for choice in entry.choices],
        [int(choice.weight) for choice in entry.choices],
    )
    return entry if slots == entry.owners() else replace(entry, slots=slots)


class Plane:
    """The forwarding plane of an engine. States run up to 2**24, because route labels are states too.

    This base class is a network that takes everything, and whose queues are empty.
    """

    def set_entry(self, node: int, destination: int, state: int, entry: Entry | None) -> None:
        """Install, replace or (with None) remove an entry."""

    def send(self, node: int, destination: int, port: int | None, state: int, payload: bytes) -> None:
        """Send a control message out of `port`, or by the node's own entry if that is None."""

    def sync(self) -> None:
        """Return once every entry set so far is in force."""

    def queue_length(self, node: int, port: int) -> int:
        """The packets in a port's queue now.

        It is asked only if the Runtime `reads_queues`, or of a port that competes in an entry `by_queue`.
        """
        return 0

    def queue_area(self, node: int, port: int, now: float) -> float:
        """That length, integrated up to now. It is asked only if the Runtime `reads_queues`."""
        return 0.0

    def read_counters(self, node: int) -> None:
        """Call the Runtime's `counted` soon, but not from here. It is asked only if that `reads_counters`."""


def follows_ports(spec: AlgorithmSpec) -> bool:
    return spec.load().on_port not in (Algorithm.on_port, CentralAlgorithm.on_port)


def reads_counters(spec: AlgorithmSpec) -> bool:
    """Counting costs time, so engines count only for an algorithm with an `on_counters` of its own."""
    return spec.load().on_counters not in (Algorithm.on_counters, CentralAlgorithm.on_counters)


class Runtime:
    """The algorithm on every node. `now` is always in the experiment's seconds.

    Of the `timers`, those that the algorithm sets have a name, and the delays of messages have none.
    """

    def __init__(
        self, topology: Topology, spec: AlgorithmSpec, seed: int, plane: Plane, timers: Timers | None = None
    ) -> None:
        kind = spec.load()
        params = spec.parameters()
        if topology.hosts:  # An algorithm routes between switches, and takes each demand's ends for such.
            demands = (each for each in topology.between_switches if each.source != each.destination)
            topology = replace(topology, demands=tuple(demands))
        self.topology = topology
        self.reads_counters = reads_counters(spec)
        self._centre: Centre | None = None
        self.nodes: list[Algorithm]
        declared_need = kind.needs_packets
        if issubclass(kind, CentralAlgorithm):
            self._centre = Centre(kind(topology, params, random.Random(f"{seed}/centre")), self)
            self.nodes = [*self._centre.agents]
            kind = Algorithm
        else:
            self.nodes = [
                kind(node, topology, params, random.Random(f"{seed}/{node}"))
                for node in range(len(topology.nodes))
            ]
        self.watches_queues = kind.on_queue is not Algorithm.on_queue
        self.echo = kind.echo if issubclass(kind, Echoing) else None
        self.reads_queues = kind.reads_queues
        self.limits_queues = False
        """Whether any entry so far has depended on a queue: by a limit, or by taking the shortest."""
        self.picks_queues = False
        """Whether any has taken the shortest. The switch's turns between ports are no `entry_changes`."""
        self.keeps_flowlets = False
        self._notifies = False
        self._declared_need = declared_need
        self.stopped = False
        """Once it is set, nothing that a hook yields is carried out."""
        self.entry_changes = 0
        """How often an entry of a switch was installed, removed, or replaced by one that differs."""
        self.entries: list[dict[tuple[int, int], Entry]] = [{} for _ in self.nodes]
        self.counters: defaultdict[tuple[int, str], float] = defaultdict(float)
        self._plane = plane
        self._asked: dict[tuple[int, int, int], SetEntry | SetShortestQueue] = {}
        self._down: list[set[int]] = [set() for _ in self.nodes]
        self._settled: dict[tuple[object, ...], Entry] = {}
        self._labels = Labels(topology, self._install_label)
        self._held: defaultdict[tuple[int, int, int], list[Laid]] = defaultdict(list)
        """The routes of each entry."""
        self._waiting: dict[tuple[int, int, int], Entry | None] = {}
        """Entries that wait until the labels that they use are in force."""
        self.timers = timers or Timers()
        self.timers.watchers.append(self._check_time_passes)
        self._instant_ends_s, self._last_serial = -math.inf, 0

    @property
    def needs_packets(self) -> str:
        """What the algorithm has so far done that a fluid does not allow, or nothing."""
        if self.reads_queues or self.watches_queues or self.limits_queues:
            return "follows the queues"
        return "hears of single packets" if self._notifies else self._declared_need

    def start(self) -> None:
        for node, algorithm in enumerate(self.nodes):
            if self.reads_queues:
                algorithm._queue_reader = QueueReader(
                    partial(self._read_queue, node), partial(self._read_area, node)
                )
            self.act(node, 0.0, algorithm.on_start(0.0))
        if self._centre:
            self._centre.start()

    def _check_time_passes(self, timer: Timer, now: float) -> None:
        """Fail if timers keep setting further ones that are due at once."""
        _, serial, name, _ = timer
        if now > self._instant_ends_s:
            self._instant_ends_s = now + _INSTANT_S
            self._last_serial = next(self.timers.serials) + max(
                _MOST_TIMERS_AT_ONCE, 10 * len(self.nodes) ** 2
            )
        elif serial > self._last_serial:
            hook, action = ("on_timer", "SetTimer") if name else ("on_counters", "ReadCounters")
            raise RunError(
                f"the algorithm's {hook} is called without end at {now:.6g} s, and no time passes;"
                f" it yields {action} for that same instant, so pace it with a timer that has a delay"
            )

    def _on_timer(self, node: int, name: Hashable, now: float) -> None:
        self.act(node, now, self.nodes[node].on_timer(now, name))

    def counted(self, now: float, counters: Counters) -> None:
        self.act(counters.node, now, self.nodes[counters.node].on_counters(now, counters))

    def message(self, now: float, node: int, message: Message) -> None:
        if self.echo and (reply := self.echo.answer(now, message.payload)):
            self._send(node, now, Send(message.source, reply))
        elif actions := self.nodes[node].on_message(now, message):
            self.act(node, now, actions)

    def port(self, now: float, node: int, port: int, up: bool) -> None:
        if up == (port in self._down[node]):
            self._down[node] ^= {port}
            self.act(node, now, self.nodes[node].on_port(now, port, up))

    def queue(self, now: float, node: int, port: int, packets: int) -> None:
        if actions := self.nodes[node].on_queue(now, port, packets):
            self.act(node, now, actions)

    def packet(self, now: float, node: int, packet: Packet) -> None:
        if actions := self.nodes[node].on_packet(now, packet):
            self.act(node, now, actions)

    def shares(self) -> Iterator[tuple[int, int, int, int]]:
        """(node, destination, port, percent) for packets in state 0."""
        for node, entries in enumerate(self.entries):
            for (destination, state), entry in entries.items():
                if state == 0:
                    by_port: defaultdict[int, int] = defaultdict(int)
                    for choice in self.in_force(node, entry):
                        by_port[choice.port] += int(choice.weight)
                    for port, percent in by_port.items():
                        yield node, destination, port, percent

    def in_force(self, node: int, entry: Entry) -> tuple[Choice, ...]:
        """The entry's choices, weighted by their percent of the packets.

        Of an entry by queue they are those that are best now. Ties take turns, so they share evenly.
        """
        if not entry.by_queue:
            return entry.choices
        best = best_choices(entry.choices, entry.detours, partial(self._read_queue, node), self._down[node])
        shares = apportion([1] * len(best), SHARES) if best else []
        return tuple(replace(choice, weight=share) for choice, share in zip(best, shares, strict=True))

    def _read_area(self, node: int, now: float, port: int) -> float:
        self._check_port(node, port)
        return self._plane.queue_area(node, port, now)

    def _read_queue(self, node: int, port: int) -> int:
        self._check_port(node, port)
        return self._plane.queue_length(node, port)

    def act(self, node: int, now: float, actions: Actions | None) -> None:
        for action in () if self.stopped else actions or ():
            if isinstance(action, Send):
                self._send(node, now, action)
            elif isinstance(action, (SetEntry, SetShortestQueue)):
                self._set_entry(node, now, action)
            elif isinstance(action, SetTimer):
                if not action.delay_s >= 0:
                    raise ValueError(f"{action}: the delay must be 0 or more")
                ring = partial(self._on_timer, node, action.name)
                self.timers.set(now + action.delay_s, ring, (node, action.name))
            elif isinstance(action, ReadCounters):
                if not self.reads_counters:
                    raise ValueError("nothing would hear the answer to ReadCounters: define on_counters")
                self._plane.read_counters(node)
            elif isinstance(action, Count):
                self.counters[node, action.name] += action.amount
            else:
                raise TypeError(
                    f"{action!r} is no action: yield SetEntry, SetShortestQueue, Send, SetTimer, Count"
                    " or ReadCounters"
                )
        if self._waiting:
            self._confirm_labels()

    def sync(self) -> None:
        """Return once every entry that has been set is in force."""
        self._plane.sync()

    def _confirm_labels(self) -> None:
        """It waits for the switches once, however many routes a hook has laid."""
        self._labels.unconfirmed = False
        self._plane.sync()
        waiting, self._waiting = self._waiting, {}
        for key, entry in waiting.items():
            self._install(*key, entry)

    def _send(self, node: int, now: float, send: Send) -> None:
        self._check_destination(node, send.destination)
        if len(send.payload) > MAX_PAYLOAD:
            raise ValueError(f"a message of {len(send.payload)} bytes is over {MAX_PAYLOAD}: split it")
        via, state = send.via, 0
        if isinstance(via, Route):
            state = self._labels.use(node, via, send.destination, now).first.state or 0
            via = via.ports[0]
        elif via is not None:
            self._check_port(node, via)
        if self._labels.unconfirmed:
            self._confirm_labels()
        self._plane.send(node, send.destination, via, state, send.payload)

    def _set_entry(self, node: int, now: float, action: SetEntry | SetShortestQueue) -> None:
        key = (node, action.destination, action.state)
        before = self._asked.get(key)
        if before and action == before:
            return
        self._check_destination(node, action.destination)
        self._asked[key] = action
        held = self._held.pop(key, ())
        if isinstance(action, SetShortestQueue):
            entry = self._settle_by_queue(node, action)
        else:
            entry = self._settle(node, now, action) if action.choices else None
            if entry and len(entry.choices) > 1 and (entry.per_flow or entry.flowlet_gap_s):
                entry = _keep_flows_in_place(self.entries[node].get(key[1:]), entry)
        if self._labels.unconfirmed:
            self._waiting[key] = entry
        else:
            self._install(*key, entry)
        for old in held:
            self._labels.release(old, now)

    def _settle(self, node: int, now: float, action: SetEntry) -> Entry:
        # The result is cached, because an algorithm with `on_queue` flips among a few entries.
        key = (node, action.state, action.choices, action.per_flow, action.flowlet_gap_s, action.tcp_only)
        has_routes = any(isinstance(asked, Route) for asked in action.choices)
        if not has_routes and (known := self._settled.get(key)):
            return known
        weights = [choice.weight for choice in action.choices]
        if not (0 < sum(weights) < math.inf and min(weights) >= 0):
            raise ValueError(f"{action}: weights must be finite, not negative, and not all 0")
        if action.flowlet_gap_s is not None:
            if action.per_flow or not _LEAST_GAP_S <= action.flowlet_gap_s <= _MOST_GAP_S:
                raise ValueError(f"{action}: give a flowlet gap of 1e-6 to 1e6 s, or per_flow, but not both")
            self.keeps_flowlets = True
        elif action.tcp_only:
            raise ValueError(f"{action}: tcp_only is for flowlets; give flowlet_gap_s")
        choices = []
        for asked, share in zip(action.choices, apportion(weights, SHARES), strict=True):
            if isinstance(asked, Route):
                self._labels.hold(laid := self._labels.use(node, asked, action.destination, now))
                self._held[node, action.destination, action.state].append(laid)
                first = laid.first
                self._notifies |= asked.notify
                choice = Choice(first.port, share, first.state, backup=first.backup, notify=asked.notify)
            else:
                choice = self._fill_in_states(node, asked, action.state, share)
            if share:
                choices.append(choice)
        entry = Entry(
            tuple(choices),
            action.per_flow,
            flowlet_gap_s=action.flowlet_gap_s,
            tcp_only=action.tcp_only,
            is_nearly_even=SHARES % len(choices) > 0 and len(set(weights) - {0}) == 1,
        )
        if not has_routes:
            if len(self._settled) > 50_000:
                self._settled.clear()
            self._settled[key] = entry
        return entry

    def _settle_by_queue(self, node: int, action: SetShortestQueue) -> Entry | None:
        if not (isinstance(action.choices, tuple) and isinstance(action.detours, tuple)):
            raise TypeError(f"{action}: give the choices and the detours as tuples")
        if action.detours and not action.choices:
            raise ValueError(f"{action}: detours need a choice to turn aside from")
        for asked in (*action.choices, *action.detours):
            if not isinstance(asked, Choice) or asked.weight != 1 or asked.backup:
                raise ValueError(f"{action}: the queues decide here, so give no route, weight or backup")
            if not math.isfinite(asked.bias):
                raise ValueError(f"{action}: biases must be finite")
        if any(asked.mark for asked in action.detours):
            raise ValueError(f"{action}: a detour's mark is the queue that it avoided, so give it none")
        if not action.choices:
            return None
        self.limits_queues = self.picks_queues = True
        choices, detours = (
            tuple(self._fill_in_states(node, asked, action.state, biased=True) for asked in ways)
            for ways in (action.choices, action.detours)
        )
        return Entry(choices, by_queue=True, detours=detours)

    def _fill_in_states(
        self, node: int, choice: Choice, state: int, weight: int = 1, *, biased: bool = False
    ) -> Choice:
        self._check_port(node, choice.port)
        new_state = state if choice.state is None else choice.state
        if not (0 <= state < STATES and 0 <= new_state < STATES and 0 <= choice.mark < STATES):
            raise ValueError(f"{choice}: states and marks run from 0 to {STATES - 1}")
        if choice.bias and not biased:
            raise ValueError(f"{choice}: only the choices and detours of SetShortestQueue can have a bias")
        self.limits_queues |= choice.limit is not None
        self._notifies |= choice.notify
        backup = choice.backup and self._fill_in_states(node, choice.backup, state)
        overflow = choice.overflow and self._fill_in_states(node, choice.overflow, state)
        kept = choice.notify, choice.notify_drop, choice.bias
        return Choice(choice.port, weight, new_state, choice.mark, backup, choice.limit, overflow, *kept)

    def _install_label(self, node: int, destination: int, label: int, step: Choice | None) -> None:
        self._install(node, destination, label, Entry((step,)) if step else None)

    def _install(self, node: int, destination: int, state: int, entry: Entry | None) -> None:
        entries = self.entries[node]
        before = entries.get((destination, state))
        if before is entry or (before and before == entry):
            return
        if entry:
            entries[destination, state] = entry
        else:
            del entries[destination, state]
        self.entry_changes += 1
        self._plane.set_entry(node, destination, state, entry)

    def _check_port(self, node: int, port: int) -> None:
        if port not in self.topology.ports[node]:
            raise ValueError(f"node {node} has no link port {port!r}; it has {[*self.topology.ports[node]]}")

    def _check_destination(self, node: int, destination: int) -> None:
        if destination == node or not 0 <= destination < len(self.nodes):
            raise ValueError(f"node {node} cannot route to {destination!r}: give another node's index")
