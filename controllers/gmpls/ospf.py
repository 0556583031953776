"""Reliable flooding of each link's free wavelengths (OSPF-TE).

LMP finds and loses the neighbours, so there is no Hello, and a new neighbour is simply sent the whole
database. Every advertisement is repeated to each neighbour until that neighbour is known to hold it.
"""

from routebed.controllers.gmpls.database import Database
from routebed.controllers.gmpls.ospf_codec import (
    FIRST_SEQUENCE,
    LAST_SEQUENCE,
    MAX_AGE_S,
    Lsa,
    Packet,
    TeLink,
    decode,
    encode,
    originate,
)
from routebed.controllers.gmpls.wire import DecodeError, Hop

PROTOCOL = 89

_RESEND_S, _REFRESH_S = 1.0, MAX_AGE_S / 2
_LSAS_PER_PACKET = 8  # With up to 320 wavelengths, these fit an Ethernet frame.

Packets = list[tuple[int, bytes]]
"""Each packet, after the neighbour that it is for."""


class Ospf:
    """One node's flooding. A port is advertised at most once in `hold_s`; changes within it are merged."""

    def __init__(self, node: int, wavelengths: int, now: float, hold_s: float = 0.1) -> None:
        self.database = Database()
        self._node, self._wavelengths, self._hold_s = node, wavelengths, hold_s
        self._links: dict[int, TeLink] = {}
        self._changed = {0}
        self._held_until = {0: now}
        self._refresh_at = now + _REFRESH_S
        self._unacknowledged: dict[int, dict[Hop, float]] = {}  # By neighbour: when to send each.
        self.deadline = now

    def advertise(
        self, now: float, port: int, neighbour: int, neighbour_port: int, cost: float, free: frozenset[int]
    ) -> Packets:
        """Announce a link that has come up, or whose free wavelengths have changed."""
        link = TeLink(Hop(self._node, port), Hop(neighbour, neighbour_port), cost, frozenset(free))
        if self._links.get(port) != link:
            self._links[port] = link
            self._change(now, port)
        if neighbour not in self._unacknowledged:
            self._unacknowledged[neighbour] = dict.fromkeys(self.database.lsas, now)
        return self.tick(now)

    def withdraw(self, now: float, port: int) -> Packets:
        """Announce that a link is down."""
        if gone := self._links.pop(port, None):
            self._change(now, port)
            if all(link.destination.node != gone.destination.node for link in self._links.values()):
                del self._unacknowledged[gone.destination.node]
        return self.tick(now)

    def receive(self, now: float, data: bytes) -> Packets:
        """Take the payload of an IP packet. One that is unreadable is ignored."""
        try:
            packet = decode(data)
        except DecodeError:
            return []
        waiting = self._unacknowledged.get(packet.node, {})
        for lsa in packet.lsas:
            held = self.database.lsas.get(lsa.key)
            if held and lsa.data == held.data[: len(lsa.data)]:
                waiting.pop(lsa.key, None)
            elif packet.is_ack:
                continue
            elif held and _rank(lsa) < _rank(held):
                waiting.setdefault(lsa.key, now)
            else:
                self._flood(now, lsa)
                waiting.pop(lsa.key, None)
                if lsa.key.node == self._node:
                    # This node sent the advertisement before it restarted, so it replaces it with a newer
                    # one.
                    self._change(now, lsa.key.port)
        acks = [] if packet.is_ack else [(packet.node, encode(Packet(self._node, True, packet.lsas)))]
        return acks + self.tick(now)

    def tick(self, now: float) -> Packets:
        if now >= self._refresh_at:
            self._refresh_at = now + _REFRESH_S
            self.database.expire(now)
            self._changed |= {0, *self._links}
        self.deadline = self._refresh_at
        for port in sorted(self._changed):
            if now >= self._held_until[port]:
                self._originate(now, port)
            else:
                self.deadline = min(self.deadline, self._held_until[port])
        packets = []
        for neighbour, waiting in self._unacknowledged.items():
            if not waiting:
                continue
            due = [key for key, time in waiting.items() if time <= now]
            waiting.update(dict.fromkeys(due, now + _RESEND_S))
            self.deadline = min(self.deadline, min(waiting.values()))
            for at in range(0, len(due), _LSAS_PER_PACKET):
                lsas = tuple(self.database.lsa_to_send(now, key) for key in due[at : at + _LSAS_PER_PACKET])
                packets.append((neighbour, encode(Packet(self._node, False, lsas))))
        return packets

    def _change(self, now: float, port: int) -> None:
        self._changed.add(port)
        self._held_until[port] = max(now, self._held_until.get(port, now))

    def _originate(self, now: float, port: int) -> None:
        self._changed.remove(port)
        self._held_until[port] = now + self._hold_s
        key = Hop(self._node, port)
        last = self.database.lsas.get(key)
        sequence = min(last.sequence + 1, LAST_SEQUENCE) if last else FIRST_SEQUENCE
        self._flood(now, originate(key, sequence, self._links.get(port), self._wavelengths))

    def _flood(self, now: float, lsa: Lsa) -> None:
        self.database.install(now, lsa)
        for waiting in self._unacknowledged.values():
            waiting[lsa.key] = now


def _rank(lsa: Lsa) -> tuple[int, bytes]:
    # The checksum breaks a tie, and then the contents: it cannot tell 8 free wavelengths from 8 busy ones.
    return lsa.sequence, lsa.data[14:]
