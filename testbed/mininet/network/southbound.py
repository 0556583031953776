"""The ways between the wire and an algorithm's controller, which is another process."""

import mmap
import os
import socket
from collections.abc import Iterator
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


class Southbound:
    """Make it before forking the controller. The socket pair carries the messages of `southbound.h`.

    The controller sets `watch[channel]` to the queue length from which it wants to hear of changes, and calls
    `read_levels` when the descriptor `reader` is ready. Native switches send such changes as messages, and
    keep an rb_queue for each channel in `queues`. With `counting_nodes`, the wire adds to `host_bytes`.
    """

    def __init__(self, channels: int, counting_nodes: int = 0) -> None:
        self.wire_end, self.controller_end = socket.socketpair()
        self.host_bytes = ffi.NULL
        if counting_nodes:
            self.host_bytes = ffi.from_buffer("uint64_t[]", mmap.mmap(-1, 8 * counting_nodes**2))
        self.watch = memoryview(mmap.mmap(-1, 4 * max(channels, 1))).cast("i")
        self.queues = ffi.from_buffer("rb_queue[]", mmap.mmap(-1, ffi.sizeof("rb_queue") * max(channels, 1)))
        self.reader, self.writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)

    def read_levels(self) -> Iterator[tuple[float, int, int]]:
        """The changes that are waiting, each as its monotonic time, its channel and the new length."""
        records = ffi.from_buffer("rb_level[]", os.read(self.reader, 4096 * ffi.sizeof("rb_level")))
        for level in records:
            yield level.real_s, level.channel, level.packets
