"""How the switches use a frame's Ethernet addresses. Hosts never see these values.

    destination   02 | mark (16 bits) | state (24)
    source        06 | in port (12) | out port (12) | tag (16)

The link draws a new tag at every hop, and select groups hash on it. The two ports mean something only
between a switch and its node's algorithm, which talk over the switch's local port.
This is the one definition of the layout: the C wire is handed its masks and addresses from here.
"""

import struct
from collections.abc import Mapping

from routebed.controllers.api import Message, Packet
from routebed.controllers.checksum import checksum
from routebed.controllers.ttl import USUAL_TTL

CONTROL_PORT = 1021
"""The UDP port of control messages; RFC 4727 sets it aside for experiments."""
IPV4 = 0x0800
UDP = 17
STATE_MASK, IN_MASK, OUT_MASK, TAG_MASK = 0xFFFFFF, 0xFFF << 28, 0xFFF << 16, 0xFFFF
MARK_MASK = 0xFFFF
DISCARD = 0x0E << 40
"""A switch drops a packet by sending it to any link with this destination, where it is counted."""
EXPIRED = 0x0A << 40
"""The destination with which a switch hands its controller a packet whose TTL has run out."""
_ICMP, _TIME_EXCEEDED, _ECHOES = 1, 11, (0, 8)
_IP = struct.Struct("!BBHIBBHII")
_HEADERS = struct.Struct("!6s6sH BBHIBBHII HHHH")


def destination_field(state: int, mark: int = 0) -> int:
    return 0x02 << 40 | mark << 24 | state


def read_destination(address: int) -> tuple[int, int] | None:
    """The state and the mark in an address that `destination_field` made. None for any other."""
    state, mark = address & STATE_MASK, address >> 24 & MARK_MASK
    return (state, mark) if address == destination_field(state, mark) else None


def source_field(in_port: int = 0, out_port: int = 0, tag: int = 0) -> int:
    return 0x06 << 40 | in_port << 28 | out_port << 16 | tag


def ip_frame(
    ends: tuple[int, int], state: int, source_mac: int, protocol: int, ttl: int, data: bytes
) -> bytes:
    ip = _IP.pack(0x45, 0, _IP.size + len(data), 0, ttl, protocol, 0, *ends)
    ethernet = destination_field(state).to_bytes(6) + source_mac.to_bytes(6) + IPV4.to_bytes(2)
    return ethernet + ip[:10] + checksum(ip).to_bytes(2) + ip[12:] + data


def control_frame(
    source: int, destination: int, state: int, source_mac: int, payload: bytes, ttl: int = USUAL_TTL
) -> bytes:
    """A control message between two IP addresses."""
    udp = struct.pack("!HHHH", CONTROL_PORT, CONTROL_PORT, 8 + len(payload), 0)
    return ip_frame((source, destination), state, source_mac, UDP, ttl, udp + payload)


def time_exceeded(frame: bytes, sender: int, source_mac: int, ttl: int) -> bytes | None:
    """The ICMP error for a frame, from the address `sender`. As RFC 1812 says, some packets get none."""
    fields = _HEADERS.unpack_from(frame.ljust(_HEADERS.size, b"\0"))
    version, _, _, fragment, _, protocol, _, source, _, first_word, port = fields[3:14]
    is_error = protocol == _ICMP and first_word >> 8 not in _ECHOES
    if is_error or fragment & 0x1FFF or (protocol == UDP and port == CONTROL_PORT):
        return None
    rest = bytes(4) + frame[14 : 14 + 4 * (version & 0xF) + 8]
    head = bytes([_TIME_EXCEEDED, 0])
    return ip_frame(
        (sender, source), 0, source_mac, _ICMP, ttl, head + checksum(head + rest).to_bytes(2) + rest
    )


def parse(frame: bytes, nodes: Mapping[int, int]) -> Message | Packet:
    """What a switch has handed to its algorithm: a message for it, or the copy of a packet it sent on.

    `nodes` gives the node of each IP address.
    """
    fields = _HEADERS.unpack_from(frame.ljust(_HEADERS.size, b"\0"))
    outer, inner = int.from_bytes(fields[0]), int.from_bytes(fields[1])
    protocol, _, source, destination, _, port = fields[8:14]
    in_port, out_port = (inner & IN_MASK) >> 28, (inner & OUT_MASK) >> 16
    if not out_port:
        return Message(nodes.get(source, -1), in_port, frame[_HEADERS.size :])
    control = protocol == UDP and port == CONTROL_PORT
    return Packet(nodes[destination], outer & STATE_MASK, outer >> 24 & MARK_MASK, in_port, out_port, control)


def source_address(frame: bytes) -> int:
    """The IP address that a frame comes from."""
    return int.from_bytes(frame[26:30])
