"""The messages of `core/wire/southbound.h`, as the controller writes them."""

from struct import Struct

from routebed.testbed.core import ffi, lib

HEADER = Struct("d8iq")
"""An rb_message, which cffi is too slow to pack."""
assert HEADER.size == ffi.sizeof("rb_message")


def encode_message(
    kind: int,
    body: bytes = b"",
    node: int = 0,
    channel: int = 0,
    destination: int = 0,
    state: int = 0,
    real_s: float = 0,
    value: int = 0,
) -> bytes:
    head = HEADER.pack(real_s, kind, node, channel, 0, destination, state, 0, value, len(body))
    return head + body + bytes(-len(body) % lib.RB_MESSAGE_ALIGN)
