"""How the switches use a frame's Ethernet addresses. Hosts never see these values.

    destination   02 | mark (16 bits) | state (24)
    source        06 | in port (12) | out port (12) | tag (16)

The link draws a new tag at every hop, and select groups hash on it. The two ports mean something only
between a switch and its node's algorithm, which talk over the switch's local port.
This is the one definition of the layout: the C wire is handed its masks and addresses from here.
"""

import ipaddress
import struct

from routebed.controllers.api import Message, Packet
from routebed.controllers.ttl import USUAL_TTL

CONTROL_PORT = 1021
"""The UDP port of control messages; RFC 4727 sets it aside for experiments."""
IPV4 = 0x0800
UDP = 17
STATE_MASK, IN_MASK, OUT_MASK, TAG_MASK = 0xFFFFFF, 0xFFF << 28, 0xFFF << 16, 0xFFFF
DISCARD = 0x0E << 40
"""A switch drops a packet by sending it to its host's link with this destination, where it is counted."""
_FIRST_ADDRESS = int(ipaddress.IPv4Address("10.0.0.1"))
_HEADERS = struct.Struct("!6s6sH BBHIBBHII HHHH")


def address(node: int) -> int:
    return _FIRST_ADDRESS + node


def address_text(node: int) -> str:
    return str(ipaddress.IPv4Address(address(node)))


def mac(value: int) -> str:
    return value.to_bytes(6).hex(":")


def host_mac(node: int) -> str:
    return mac(node + 1)


def destination_field(state: int, mark: int = 0) -> int:
    return 0x02 << 40 | mark << 24 | state


def source_field(in_port: int = 0, out_port: int = 0, tag: int = 0) -> int:
    return 0x06 << 40 | in_port << 28 | out_port << 16 | tag


def control_frame(
    node: int, destination: int, state: int, source_mac: int, payload: bytes, ttl: int = USUAL_TTL
) -> bytes:
    length = 28 + len(payload)
    ends = address(node), address(destination)
    checksum = 0xFFFF - (0x4500 + length + (ttl << 8 | UDP) + sum(ends)) % 0xFFFF
    ethernet = destination_field(state).to_bytes(6), source_mac.to_bytes(6), IPV4
    ip = 0x45, 0, length, 0, ttl, UDP, checksum % 0xFFFF, *ends
    return _HEADERS.pack(*ethernet, *ip, CONTROL_PORT, CONTROL_PORT, length - 20, 0) + payload


def parse(frame: bytes) -> Message | Packet:
    """What a switch has handed to its algorithm: a message for it, or the copy of a packet it sent on."""
    fields = _HEADERS.unpack_from(frame.ljust(_HEADERS.size, b"\0"))
    outer, inner = int.from_bytes(fields[0]), int.from_bytes(fields[1])
    protocol, _, source, destination, _, port = fields[8:14]
    in_port, out_port = (inner & IN_MASK) >> 28, (inner & OUT_MASK) >> 16
    if not out_port:
        return Message(source - _FIRST_ADDRESS, in_port, frame[_HEADERS.size :])
    control = protocol == UDP and port == CONTROL_PORT
    mark = outer >> 24 & 0xFFFF
    return Packet(destination - _FIRST_ADDRESS, outer & STATE_MASK, mark, in_port, out_port, control)
