"""Compiles one node's entries to flows and groups.

Table 0 notes where a packet came in. Table 1 delivers it, or looks up (destination, state). In a network with
hosts of its own that takes two tables: 1 puts the address's node into the metadata, and 2 looks up. Then:

- several choices: a select group of 100 equal buckets, of which each choice owns its percent. Open vSwitch
  takes the highest hash x weight, which is not proportional, so only equal weights are safe;
- a backup: a fast-failover group, in which each bucket watches its own port;
- a queue limit: an indirect group, turned to the overflow while the queue is that long;
- the shortest queue: an indirect group too, turned to the best choice as the queues change;
- notify, notify_drop: a group that also sends a copy to the algorithm.

Equal groups are shared, and deleted with their last user. An entry changes with one flow-mod, so no packet
meets half of a change.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from ipaddress import IPv4Address
from itertools import starmap
from typing import Any

from os_ken.ofproto import ofproto_v1_5 as ofp

from routebed.controllers.api import Choice
from routebed.controllers.openflow import frames, messages
from routebed.controllers.openflow.addresses import control_address, nodes_by_address
from routebed.controllers.openflow.messages import bucket, output, set_field
from routebed.controllers.queues import Queues
from routebed.controllers.runtime import Entry
from routebed.topologies.model import HOST_PORT, Topology, show_mac

_ARRIVAL, _DELIVERY = 0, 1
_ANY_LIVE_PORT = 0
"""A group. The others are numbered from 1."""
_DISCARD = set_field("eth_dst", frames.DISCARD) + messages.to_group(_ANY_LIVE_PORT)
_IP: dict[str, Any] = {"eth_type": frames.IPV4}


@dataclass(frozen=True)
class _NotifiedDrop:
    """What a `notify_drop` choice does above its limit."""

    port: int


_Step = Choice | Entry | _NotifiedDrop


@dataclass
class _Group:
    number: int
    users: int = 0
    uses: list[_Step] = field(default_factory=list)


@dataclass
class _Gate:
    """The group of a choice with a queue limit."""

    number: int
    limit: int
    below: bytes
    above: bytes
    shut: bool


@dataclass
class _Pointer:
    """The group of an entry that goes by the shortest queue."""

    number: int
    entry: Entry
    picked: Choice | None = None


class Pipeline:
    """What one switch should hold. Each method adds the messages that bring it there to `outbox`.

    Ports are an algorithm's, but for those called real. With `traceable`, the controller gets the packets
    whose TTL runs out. Once `counting` is set, table 0 gets a flow for each host and address, whose
    statistics tell what the hosts send where.
    """

    def __init__(
        self, node: int, topology: Topology, traceable: bool = False, local_port: int = ofp.OFPP_LOCAL
    ) -> None:
        self.outbox = bytearray()
        self._node = node
        self._topology = topology
        self._traceable, self._local_port = traceable, local_port
        self.counting = False
        self._forwarding = _DELIVERY + bool(topology.hosts)
        self._ports = topology.ports[node]
        self.real_ports = {number: topology.real_ports[port.channel] for number, port in self._ports.items()}
        real = topology.real_ports[len(topology.channels) + 1 :: 2]
        self.hosts = {
            port: host for port, host in zip(real, topology.all_hosts, strict=True) if host.switch == node
        }
        """The switch's hosts, by their real ports."""
        self._entries: dict[tuple[int, int], Entry] = {}
        self._groups: dict[_Step, _Group] = {}
        self._gates: dict[int, dict[Choice, _Gate]] = {port: {} for port in self._ports}
        self._pointers: dict[int, dict[int, _Pointer]] = {port: {} for port in self._ports}  # by group number
        self.queues = Queues(list(self._ports))
        self._free: list[int] = []

    def install(self) -> None:
        """Replace whatever the switch holds."""
        entries, self._entries = self._entries, {}
        self._groups.clear()
        self._free.clear()
        for port in self._ports:
            self._gates[port].clear()
            self._pointers[port].clear()
        self.outbox = bytearray(messages.delete_flows() + messages.delete_group() + self._discarding_group())
        self.outbox += b"".join([*self._arrival_flows(), *self._delivery_flows()])
        for (destination, state), entry in entries.items():
            self.set_entry(destination, state, entry)

    def set_entry(self, destination: int, state: int, entry: Entry | None) -> None:
        old = self._entries.pop((destination, state), None)
        if entry:
            self._entries[destination, state] = entry
        actions = self._hold(_simplify(entry)) if entry else None
        where = destination if self._topology.hosts else self._topology.all_hosts[destination].ip
        self.outbox += _entry_flow(self._forwarding, where, state, actions)
        if old:
            self._release(_simplify(old))

    def set_level(self, port: int, packets: int) -> None:
        self.queues.set_length(port, packets)
        for gate in self._gates[port].values():
            if gate.shut != (packets >= gate.limit):
                gate.shut = not gate.shut
                self.outbox += _gate_group(gate.number, gate.above if gate.shut else gate.below, new=False)
        self._turn_pointers(port)

    def set_up(self, port: int, up: bool) -> None:
        (self.queues.down.discard if up else self.queues.down.add)(port)
        self._turn_pointers(port)

    def lowest_limit(self, port: int) -> int:
        """The shortest queue that some choice on this port cares about, or 0."""
        if self._pointers[port]:
            return 1
        return min((max(gate.limit, 1) for gate in self._gates[port].values()), default=0)

    def _turn_pointers(self, port: int) -> None:
        for pointer in self._pointers[port].values():
            before = pointer.picked
            pointer.picked = self.queues.pick(pointer.entry.choices, pointer.entry.detours)
            if pointer.picked != before:
                definition = self._hold_pick(pointer, new=False)
                self.outbox += definition
                if before:
                    self._release(before)

    def _hold_pick(self, pointer: _Pointer, *, new: bool) -> bytes:
        """The message that points the group at its pick."""
        actions = self._hold(pointer.picked) if pointer.picked else _DISCARD
        return _gate_group(pointer.number, actions, new=new)

    def _discarding_group(self) -> bytes:
        ports = [*self.hosts, *self.real_ports.values()]
        buckets = tuple(bucket(number, output(port), watch=port) for number, port in enumerate(ports))
        return messages.set_group(_ANY_LIVE_PORT, ofp.OFPGT_FF, buckets)

    def _arrival_flows(self) -> Iterator[bytes]:
        add, ports = messages.add_flow, frames.IN_MASK | frames.OUT_MASK

        def note(in_port: int) -> bytes:
            return set_field("eth_src", frames.source_field(in_port=in_port), ports) + messages.FORGET_IN_PORT

        yield add(_ARRIVAL, 1, messages.FORGET_IN_PORT, then=_DELIVERY, in_port=self._local_port, **_IP)
        for real in self.hosts:
            fresh = note(HOST_PORT) + set_field("eth_dst", frames.destination_field(0))
            yield add(_ARRIVAL, 1, fresh, then=_DELIVERY, in_port=real, **_IP)
            for host in self._topology.all_hosts if self.counting else ():
                if host.switch != self._node:
                    cookie = messages.COUNTING | host.switch
                    yield add(
                        _ARRIVAL,
                        2,
                        fresh,
                        then=_DELIVERY,
                        cookie=cookie,
                        in_port=real,
                        ipv4_dst=host.ip,
                        **_IP,
                    )
        for port, real in self.real_ports.items():
            asked = (show_mac(frames.source_field(out_port=port) & ports), show_mac(ports))
            yield add(_ARRIVAL, 2, output(real), in_port=self._local_port, eth_src=asked)
            yield add(_ARRIVAL, 1, note(port), then=_DELIVERY, in_port=real, **_IP)

    def _delivery_flows(self) -> Iterator[bytes]:
        add, topology = messages.add_flow, self._topology
        control = _IP | {"ip_proto": frames.UDP, "udp_dst": frames.CONTROL_PORT}
        yield add(
            _DELIVERY,
            5,
            output(self._local_port),
            ipv4_dst=str(control_address(topology, self._node)),
            **control,
        )
        if self._traceable:
            yield add(
                _DELIVERY, 4, set_field("eth_dst", frames.EXPIRED) + output(self._local_port), nw_ttl=1, **_IP
            )
        for real, host in self.hosts.items():
            deliver = set_field("eth_dst", int(host.mac.replace(":", ""), 16))
            deliver += set_field("eth_src", frames.source_field()) + output(real)
            yield add(_DELIVERY, 3, deliver, ipv4_dst=host.ip, **_IP)
        yield add(_DELIVERY, 2, _DISCARD, nw_ttl=1, **_IP)
        if topology.hosts:
            yield from starmap(_locating_flow, nodes_by_address(topology).items())
        for table in range(_DELIVERY, self._forwarding + 1):
            yield add(table, 0, _DISCARD)

    def _hold(self, what: _Step) -> bytes:
        """The actions that carry out `what`. Each call needs its `_release`."""
        if isinstance(what, Choice) and _is_plain(what):
            address = frames.destination_field(what.state or 0, what.mark)
            return set_field("eth_dst", address) + output(self.real_ports[what.port])
        if what not in self._groups:
            group = self._groups[what] = _Group(self._free.pop() if self._free else len(self._groups) + 1)
            definition = self._define(what, group)
            self.outbox += definition
        self._groups[what].users += 1
        return messages.to_group(self._groups[what].number)

    def _define(self, what: _Step, group: _Group) -> bytes:
        def part(step: Choice | _NotifiedDrop | None) -> bytes:
            if step is None:
                return _DISCARD
            group.uses.append(replace(step, weight=1) if isinstance(step, Choice) else step)
            return self._hold(group.uses[-1])

        if isinstance(what, _NotifiedDrop):
            return _notifying_group(group.number, _DISCARD, what.port, self._local_port)
        if isinstance(what, Entry) and what.by_queue:
            for one in what.choices:  # Holding them all keeps their groups from one turn to the next.
                part(one)
            pointer = _Pointer(group.number, what, self.queues.pick(what.choices, what.detours))
            for one in (*what.choices, *what.detours):
                self._pointers[one.port][group.number] = pointer
            return self._hold_pick(pointer, new=True)
        if isinstance(what, Entry):
            ways = [part(one) for one in what.choices]
            buckets = tuple(bucket(slot, ways[at], weighted=True) for slot, at in enumerate(what.owners()))
            method = messages.by_flow(self._node) if what.per_flow else messages.BY_TAG
            return messages.set_group(group.number, ofp.OFPGT_SELECT, buckets, method)
        if what.backup:
            buckets = tuple(
                bucket(number, part(replace(one, backup=None)), watch=self.real_ports[one.port])
                for number, one in enumerate(_with_backups(what))
            )
            return messages.set_group(group.number, ofp.OFPGT_FF, buckets)
        if what.limit is not None:
            below = part(replace(what, limit=None, overflow=None))
            above = part(what.overflow or (_NotifiedDrop(what.port) if what.notify_drop else None))
            shut = self.queues.lengths[what.port] >= what.limit
            self._gates[what.port][what] = _Gate(group.number, what.limit, below, above, shut)
            return _gate_group(group.number, above if shut else below, new=True)
        return _notifying_group(group.number, part(replace(what, notify=False)), what.port, self._local_port)

    def _release(self, what: _Step) -> None:
        if not (group := self._groups.get(what)):
            return
        group.users -= 1
        if not group.users:
            del self._groups[what]
            if isinstance(what, Choice):
                self._gates[what.port].pop(what, None)
            elif isinstance(what, Entry) and what.by_queue:
                pointer = self._pointers[what.choices[0].port][group.number]
                group.uses += [pointer.picked] if pointer.picked else []
                for pointers in self._pointers.values():
                    pointers.pop(group.number, None)
            self._free.append(group.number)
            self.outbox += messages.delete_group(group.number)
            for used in group.uses:
                self._release(used)


def _with_backups(choice: Choice) -> list[Choice]:
    return [choice, *(_with_backups(choice.backup) if choice.backup else ())]


def _is_plain(choice: Choice) -> bool:
    return not (choice.backup or choice.notify) and choice.limit is None


@lru_cache(maxsize=16384)
def _simplify(entry: Entry) -> Choice | Entry:
    if len(entry.choices) == 1 and not entry.detours:
        return replace(entry.choices[0], weight=1, bias=0)
    if not entry.by_queue:
        return entry
    # Only the differences between biases matter, so destinations near and far can share a group.
    least = min(choice.bias for choice in entry.choices)
    choices, detours = (
        tuple(replace(choice, bias=choice.bias - least) for choice in ways)
        for ways in (entry.choices, entry.detours)
    )
    return replace(entry, choices=choices, detours=detours)


@lru_cache(maxsize=16384)
def _entry_flow(table: int, destination: int | str, state: int, actions: bytes | None) -> bytes:
    """`destination` is a node, or the one address that it has."""
    match = _IP | {"eth_dst": (show_mac(state), show_mac(frames.STATE_MASK))}
    match |= {"ipv4_dst": destination} if isinstance(destination, str) else {"metadata": destination + 1}
    if actions is None:
        return messages.delete_flows(table, 1, **match)
    return messages.add_flow(table, 1, messages.DECREMENT_TTL + actions, then=None, cookie=0, **match)


@lru_cache(maxsize=16384)
def _locating_flow(address: int, node: int) -> bytes:
    match = _IP | {"ipv4_dst": str(IPv4Address(address))}
    return messages.add_flow(
        _DELIVERY, 1, messages.set_metadata(node + 1), then=_DELIVERY + 1, cookie=0, **match
    )


def _gate_group(number: int, actions: bytes, *, new: bool) -> bytes:
    return messages.set_group(number, ofp.OFPGT_INDIRECT, (bucket(0, actions),), new=new)


def _notifying_group(number: int, actions: bytes, port: int, local_port: int) -> bytes:
    copy = set_field("eth_src", frames.source_field(out_port=port), frames.OUT_MASK) + output(local_port)
    return messages.set_group(number, ofp.OFPGT_ALL, (bucket(0, actions), bucket(1, copy)))
