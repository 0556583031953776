"""The framing of rtnetlink's messages and attributes (RFC 3549)."""

import contextlib
import os
import socket
import struct
from collections.abc import Iterator, Mapping
from typing import NamedTuple

REQUEST, MULTI, ACK, ECHO = 0x1, 0x2, 0x4, 0x8
REPLACE, EXCLUSIVE, CREATE, DUMP = 0x100, 0x200, 0x400, 0x300
ERROR, DONE = 2, 3
_SOL_NETLINK, _NETLINK_CAP_ACK, _NETLINK_EXT_ACK = 270, 10, 11
_CAPPED_WITH_CAUSE, _CAUSE = 0x300, 1
_HEAD, _ATTRIBUTE = struct.Struct("IHHII"), struct.Struct("HH")
_NUMBER_BITS = 0x3FFF

Attributes = dict[int, bytes]


class Message(NamedTuple):
    kind: int
    flags: int
    body: bytes
    sequence: int = 0
    port: int = 0

    def __bytes__(self) -> bytes:
        head = _HEAD.pack(_HEAD.size + len(self.body), self.kind, self.flags, self.sequence, self.port)
        return head + self.body + bytes(-len(self.body) % 4)


def pack(attributes: Mapping[int, bytes]) -> bytes:
    return b"".join(
        _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), number) + value + bytes(-len(value) % 4)
        for number, value in attributes.items()
    )


def unpack(data: bytes) -> Attributes:
    found, at = {}, 0
    while at + _ATTRIBUTE.size <= len(data):
        length, number = _ATTRIBUTE.unpack_from(data, at)
        found[number & _NUMBER_BITS] = data[at + _ATTRIBUTE.size : at + length]
        at += max(length + 3 & ~3, _ATTRIBUTE.size)
    return found


def split(data: bytes) -> Iterator[Message]:
    at = 0
    while at + _HEAD.size <= len(data):
        length, kind, flags, sequence, port = _HEAD.unpack_from(data, at)
        yield Message(kind, flags, data[at + _HEAD.size : at + length], sequence, port)
        at += max(length + 3 & ~3, _HEAD.size)


def open_socket() -> socket.socket:
    """A socket to the kernel, about the current namespace."""
    handle = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    for option in _NETLINK_CAP_ACK, _NETLINK_EXT_ACK:
        with contextlib.suppress(OSError):
            handle.setsockopt(_SOL_NETLINK, option, 1)
    return handle


def ask(handle: socket.socket, kind: int, flags: int, body: bytes) -> list[Message]:
    """The kernel's answers. A refusal is an OSError, whose `filename` is the kernel's own words, if any."""
    handle.send(bytes(Message(kind, flags | REQUEST | ACK, body)))
    answers: list[Message] = []
    while True:
        for message in split(handle.recv(1 << 17)):
            if message.kind not in (ERROR, DONE):
                answers.append(message)
            elif not (error := -struct.unpack_from("i", message.body)[0]):
                return answers
            else:
                cause = unpack(message.body[4 + _HEAD.size :]).get(_CAUSE, b"")
                raise OSError(error, os.strerror(error), cause.rstrip(b"\0").decode() or None)


def acknowledge(request: Message, error: OSError | None = None) -> Message:
    """The kernel's last word on a request."""
    body = struct.pack("i", -(error.errno or 0) if error else 0) + bytes(request)[: _HEAD.size]
    if error and error.filename:
        body += pack({_CAUSE: f"{error.filename}\0".encode()})
    return Message(ERROR, _CAPPED_WITH_CAUSE, body)
