"""Sockets that give the kernel's time of each packet. Make each inside its node's namespace."""

import ctypes
import mmap
import socket
import struct
import time

from routebed.testbed.mininet.sandbox import bpf, netns

_SO_TIMESTAMPNS, _SO_ATTACH_FILTER = 35, 26
_PACKET_RX_RING, _PACKET_VERSION, _TPACKET_V2 = 5, 10, 1
_SLOTS, _SLOT_BYTES = 1 << 16, 128
_STATUS, _SECONDS, _NANOSECONDS = 0, 4, 5  # words of a slot
_TIMESPEC = struct.Struct("qq")


def tap(
    interface: str, offset: int, value: bytes, keep: int = 2048, *, outgoing: bool = False
) -> socket.socket:
    """Receives the first `keep` bytes of the frames that have `value`, of 2 or 4 bytes, at `offset`."""
    steps = [*bpf.if_fields({offset: value}, keep), bpf.give(0)]
    program = ctypes.create_string_buffer(bpf.assemble(steps))
    handle = netns.packet_socket(interface)
    handle.setsockopt(
        socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(steps), ctypes.addressof(program))
    )
    handle.setsockopt(netns.SOL_PACKET, netns.PACKET_IGNORE_OUTGOING, not outgoing)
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


class Arrivals:
    """The arrival times of a tap's frames.

    They are read from a ring that the kernel fills, since a system call for each frame takes half a core.
    """

    def __init__(self, handle: socket.socket) -> None:
        import numpy as np

        self.socket, size = handle, _SLOTS * _SLOT_BYTES
        layout = struct.pack("4I", mmap.PAGESIZE, size // mmap.PAGESIZE, _SLOT_BYTES, _SLOTS)
        handle.setsockopt(netns.SOL_PACKET, _PACKET_VERSION, _TPACKET_V2)
        handle.setsockopt(netns.SOL_PACKET, _PACKET_RX_RING, layout)
        self._ring = np.frombuffer(mmap.mmap(handle.fileno(), size), np.uint32).reshape(_SLOTS, -1)
        self._next = 0

    def take(self) -> list[float]:
        """The monotonic times of the frames that have come since the last call."""
        times: list[float] = []
        offset_s = time.monotonic() - time.time()
        while self._ring[self._next, _STATUS]:
            slots = self._ring[self._next : self._next + 1024]
            slots = slots[: (slots[:, _STATUS] != 0).cumprod().sum()]
            times += (slots[:, _SECONDS] + offset_s + slots[:, _NANOSECONDS] / 1e9).tolist()
            slots[:, _STATUS] = 0
            self._next = (self._next + len(slots)) % _SLOTS
        return times
