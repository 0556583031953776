"""The sockets of an emulated optical network. Make each inside its node's namespace."""

import ctypes
import socket
import struct
import time

from routebed.controllers.gmpls import lmp, ospf, rsvp
from routebed.controllers.lightpath.node import Protocol
from routebed.testbed.mininet.sandbox import netns

PORTS = {Protocol.RSVP: rsvp.PORT, Protocol.LMP: lmp.PORT, Protocol.OSPF: 0}
ETHERNET_BYTES = 14
_SO_TIMESTAMPNS, _SO_ATTACH_FILTER, _PACKET_IGNORE_OUTGOING = 35, 26, 23
_LOAD_WORD, _LOAD_HALF, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x28, 0x15, 0x06
_TIMESPEC = struct.Struct("qq")


def control(interface: str, protocol: Protocol) -> socket.socket:
    """A node's socket for one protocol on one control link."""
    if protocol is Protocol.OSPF:
        handle = socket.socket(socket.AF_INET, socket.SOCK_RAW, ospf.PROTOCOL)
        handle.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
    else:
        handle = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    handle.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
    handle.bind(("", PORTS[protocol]))
    return handle


def tap(
    interface: str, offset: int, value: bytes, keep: int = 2048, *, outgoing: bool = False
) -> socket.socket:
    """Receives the first `keep` bytes of the frames that have `value`, of 2 or 4 bytes, at `offset`."""
    steps = [
        (_LOAD_WORD if len(value) == 4 else _LOAD_HALF, 0, 0, offset),
        (_JUMP_IF_EQUAL, 0, 1, int.from_bytes(value)),
        (_RETURN, 0, 0, keep),
        (_RETURN, 0, 0, 0),
    ]
    program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    handle = netns.packet_socket(interface)
    handle.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", 4, ctypes.addressof(program)))
    handle.setsockopt(netns.SOL_PACKET, _PACKET_IGNORE_OUTGOING, not outgoing)
    stamp(handle)
    # Discard the frames that arrived before the filter was attached.
    while receive(handle):
        pass
    return handle


def stamp(handle: socket.socket) -> None:
    handle.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)


def receive(handle: socket.socket) -> tuple[bytes, float] | None:
    """What is waiting, if anything, and the monotonic time at which the kernel received it."""
    try:
        data, notes, _, _ = handle.recvmsg(65536, 64, socket.MSG_DONTWAIT)
    except OSError:  # nothing is waiting, or the interface has gone down
        return None
    if not notes:
        return data, time.monotonic()
    seconds, nanoseconds = _TIMESPEC.unpack(notes[0][2])
    return data, time.monotonic() - (time.time_ns() - seconds * 10**9 - nanoseconds) / 1e9


def after_ip(packet: bytes) -> bytes:
    """The payload of an IPv4 packet."""
    return packet[4 * (packet[0] & 0xF) : int.from_bytes(packet[2:4])] if packet else b""
