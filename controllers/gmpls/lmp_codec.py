"""LMP messages (RFC 4204) for unnumbered links. A message is its kind and the fields of each object."""

from collections.abc import Mapping
from enum import Enum, IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

from routebed.controllers.gmpls.wire import DecodeError, elements, pack, require, unpack


class Kind(IntEnum):
    CONFIG = 1
    CONFIG_ACK = 2
    CONFIG_NACK = 3
    HELLO = 4
    BEGIN_VERIFY = 5
    BEGIN_VERIFY_ACK = 6
    END_VERIFY = 8
    END_VERIFY_ACK = 9
    TEST = 10
    TEST_STATUS_SUCCESS = 11
    TEST_STATUS_FAILURE = 12
    TEST_STATUS_ACK = 13
    LINK_SUMMARY = 14
    LINK_SUMMARY_ACK = 15
    LINK_SUMMARY_NACK = 16


class Object(Enum):
    """Each object's class, C-Type and fields."""

    LOCAL_CCID = 1, 1, "I"
    REMOTE_CCID = 1, 2, "I"
    LOCAL_NODE = 2, 1, "I"
    REMOTE_NODE = 2, 2, "I"
    LOCAL_LINK = 3, 5, "I"
    LOCAL_INTERFACE = 4, 5, "I"
    REMOTE_INTERFACE = 4, 6, "I"
    MESSAGE_ID = 5, 1, "I"
    ACK = 5, 2, "I"
    CONFIG = 6, 1, "HH"  # Hello and dead intervals, in ms
    HELLO = 7, 1, "II"  # numbers sent and last received
    BEGIN_VERIFY = 8, 1, "HHIBxHfI"  # flags, interval, links, encoding, transport, rate, wavelength
    BEGIN_VERIFY_ACK = 9, 1, "HH"  # dead interval, transport
    VERIFY_ID = 10, 1, "I"
    TE_LINK = 11, 3, "B3xII"  # flags, local and remote link
    DATA_LINK = 12, 3, "B3xII4B2f"  # flags, local and remote port, then the switching type subobject
    SUMMARY_ERROR = 20, 2, "I"


_O = Object
_CONFIG_REPLY = (_O.LOCAL_CCID, _O.LOCAL_NODE, _O.REMOTE_CCID, _O.ACK, _O.REMOTE_NODE)
LAYOUTS: dict[Kind, tuple[Object, ...]] = {
    Kind.CONFIG: (_O.LOCAL_CCID, _O.MESSAGE_ID, _O.LOCAL_NODE, _O.CONFIG),
    Kind.CONFIG_ACK: _CONFIG_REPLY,
    Kind.CONFIG_NACK: (*_CONFIG_REPLY, _O.CONFIG),
    Kind.HELLO: (_O.LOCAL_CCID, _O.HELLO),
    Kind.BEGIN_VERIFY: (_O.LOCAL_LINK, _O.MESSAGE_ID, _O.BEGIN_VERIFY),
    Kind.BEGIN_VERIFY_ACK: (_O.ACK, _O.BEGIN_VERIFY_ACK, _O.VERIFY_ID),
    Kind.END_VERIFY: (_O.MESSAGE_ID, _O.VERIFY_ID),
    Kind.END_VERIFY_ACK: (_O.ACK, _O.VERIFY_ID),
    Kind.TEST: (_O.LOCAL_INTERFACE, _O.VERIFY_ID),
    Kind.TEST_STATUS_SUCCESS: (
        _O.LOCAL_LINK,
        _O.MESSAGE_ID,
        _O.LOCAL_INTERFACE,
        _O.REMOTE_INTERFACE,
        _O.VERIFY_ID,
    ),
    Kind.TEST_STATUS_FAILURE: (_O.MESSAGE_ID, _O.VERIFY_ID),
    Kind.TEST_STATUS_ACK: (_O.ACK, _O.VERIFY_ID),
    Kind.LINK_SUMMARY: (_O.MESSAGE_ID, _O.TE_LINK, _O.DATA_LINK),
    Kind.LINK_SUMMARY_ACK: (_O.ACK,),
    Kind.LINK_SUMMARY_NACK: (_O.ACK, _O.SUMMARY_ERROR),
}
"""The objects of each message, in order."""

_NEGOTIABLE = 0x80


class Message(NamedTuple):
    kind: Kind
    objects: Mapping[Object, tuple[Any, ...]]

    def number(self, name: Object) -> int:
        """The value of an object that has one field."""
        return int(self.objects[name][0])


def build(kind: Kind, *values: int | tuple[float, ...]) -> Message:
    """A message from one value, or one tuple of fields, for each object in its layout."""
    fields = (value if isinstance(value, tuple) else (value,) for value in values)
    return Message(kind, dict(zip(LAYOUTS[kind], fields, strict=True)))


def encode(message: Message) -> bytes:
    """The payload of one UDP datagram."""
    data = b""
    for name in LAYOUTS[message.kind]:
        number, ctype, fields = name.value
        body = pack(fields, *message.objects[name])
        data += pack("BBH", ctype | _NEGOTIABLE * (name is Object.CONFIG), number, len(body) + 4) + body
    return pack("B2xBH2x", 0x10, message.kind, len(data) + 8) + data


@lru_cache(maxsize=1024)
def decode(data: bytes) -> Message:
    """Read one datagram, or raise DecodeError. Objects outside the layout are skipped."""
    version, number, length = unpack("B2xBH2x", data)
    require(version >> 4 == 1, "not LMP version 1")
    require(length == len(data), "the length is not the datagram's")
    try:
        kind = Kind(number)
    except ValueError:
        raise DecodeError(f"unknown message type {number}") from None
    found = {(head[1], head[0] & ~_NEGOTIABLE): body for head, body in elements(data[8:], "BBH", 2)}
    objects = {}
    for name in LAYOUTS[kind]:
        require(name.value[:2] in found, "an object is missing")
        objects[name] = unpack(name.value[2], found[name.value[:2]])
    return Message(kind, objects)
