"""The letters of `native/wire/mail.h`, as the controller writes them."""

from struct import Struct

from routebed.testbed.native import ffi, lib

LETTER = Struct("d8iq")
"""An rb_letter, which cffi is too slow to pack."""
assert LETTER.size == ffi.sizeof("rb_letter")


def write_letter(
    subject: int,
    body: bytes = b"",
    node: int = 0,
    channel: int = 0,
    destination: int = 0,
    state: int = 0,
    real_s: float = 0,
    value: int = 0,
) -> bytes:
    head = LETTER.pack(real_s, subject, node, channel, 0, destination, state, 0, value, len(body))
    return head + body + bytes(-len(body) % lib.RB_LETTER_ALIGN)
