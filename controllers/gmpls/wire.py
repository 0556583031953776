"""What the four codecs share: addresses, lambda labels and checked reading."""

import struct
from collections.abc import Iterator
from functools import cache, lru_cache
from ipaddress import IPv4Address
from typing import Any, NamedTuple

LAMBDA_ENCODING = 8
LAMBDA_SWITCHING = 150
BYTES_PER_SECOND = 1.25e9
"""The capacity announced for one wavelength, 10 Gbit/s. Nothing is limited by it."""

_FIRST_ROUTER = int(IPv4Address("172.16.0.1"))
_GRID_100_GHZ = 0x2200


class DecodeError(Exception):
    """The bytes are not a message that can be read. A decoder raises nothing else."""


class Hop(NamedTuple):
    """A node and one of its ports."""

    node: int
    port: int


def router_id(node: int) -> int:
    return (_FIRST_ROUTER + node) % 2**32


def node_of(router: int) -> int:
    return (router - _FIRST_ROUTER) % 2**32


def address(node: int) -> str:
    """A node's address on the control network, which is also its router id."""
    return str(IPv4Address(router_id(node)))


@cache
def lambda_label(wavelength: int) -> int:
    """The RFC 6205 label of channel 193.1 THz + `wavelength` x 100 GHz."""
    return _GRID_100_GHZ << 16 | wavelength & 0xFFFF


@lru_cache(maxsize=1024)
def wavelength_of(label: int) -> int:
    # The low nine bits of the upper half name a laser, and do not change the channel.
    require(label >> 25 == _GRID_100_GHZ >> 9, "a label is not on the 100 GHz grid")
    return (label & 0x7FFF) - (label & 0x8000)


def require(condition: object, problem: str) -> None:
    if not condition:
        raise DecodeError(problem)


@lru_cache(maxsize=256)
def _layout(fields: str) -> struct.Struct:
    return struct.Struct("!" + fields)


def pack(fields: str, *values: float | bytes) -> bytes:
    return _layout(fields).pack(*values)


def unpack(fields: str, data: bytes, offset: int = 0) -> tuple[Any, ...]:
    """Read big-endian `fields` at `offset`. Bytes after them are left alone."""
    try:
        return _layout(fields).unpack_from(data, offset)
    except struct.error:
        raise DecodeError("the message ends too early") from None


def words(data: bytes) -> tuple[int, ...]:
    require(len(data) % 4 == 0, "a length is not a multiple of 4")
    return unpack(f"{len(data) // 4}I", data)


def elements(data: bytes, header: str, length_field: int) -> Iterator[tuple[tuple[int, ...], bytes]]:
    """The header fields and body of each element in a list whose lengths count the header too."""
    layout, offset, length = _layout(header), 0, len(data)
    while offset < length:
        if (start := offset + layout.size) > length:
            raise DecodeError("the message ends too early")
        fields = layout.unpack_from(data, offset)
        offset += fields[length_field]
        if not start <= offset <= length or offset % 4:
            raise DecodeError("an element has a wrong length")
        yield fields, data[start:offset]
