"""Both ends of one TCP connection."""

from __future__ import annotations

import math
import socket
from collections.abc import Callable
from select import EPOLLOUT

from routebed.testbed.meter.tcp import FlowLog, Outcome
from routebed.testbed.mininet.sandbox.loop import Loop
from routebed.testbed.mininet.traffic.tcp import sockets

_ZEROS = memoryview(bytes(1 << 17))
_SINK = bytearray(1 << 22)


class Connection:
    """Sends `size_bytes`, as far as they are `allowed`, and counts what arrives.

    `on_open` is called after the handshake, and `on_end` once all has arrived or the kernel has given up.
    """

    def __init__(
        self,
        loop: Loop,
        log: FlowLog,
        sender: socket.socket,
        size_bytes: float,
        on_open: Callable[[Connection], None],
        on_end: Callable[[], None],
    ) -> None:
        self.size_bytes = size_bytes
        self.began_s = loop.now()
        self.received_bytes = self.retransmits = 0
        self.is_open = self.has_ended = False
        self.outcome: Outcome | None = None
        """Where a transfer's result goes."""
        self._loop, self._log, self._sender = loop, log, sender
        self._on_open, self._on_end = on_open, on_end
        self._receiver: socket.socket | None = None
        self._allowed = 0.0
        loop.watch(sender, self._on_handshake, EPOLLOUT)

    def allow(self, count: float = math.inf) -> None:
        """Let that many more bytes be sent."""
        self._allowed = min(self._allowed + count, self.size_bytes)
        self._write()

    def accept(self, receiver: socket.socket) -> None:
        self._receiver = receiver
        self._loop.watch(receiver, self._read)

    def sample(self) -> int | None:
        """Add the sender's state to the log, and give its window, or None before the handshake."""
        reading, sums = sockets.read_state(self._sender), self._log.current()
        sums.retransmits += reading.retransmits - self.retransmits
        self.retransmits = reading.retransmits
        if not (self.is_open and reading.rtt_s):
            return None
        sums.samples += 1
        sums.real_rtt_s += reading.rtt_s
        sums.window_bytes += reading.window_bytes
        return reading.window_bytes

    def stop(self) -> None:
        """End the sender. The receiver stays, to count what is on its way."""
        self.sample()
        self.has_ended = True
        self._loop.forget(self._sender)
        if self.received_bytes < self.size_bytes:
            sockets.abort(self._sender)
        else:
            self._sender.close()

    def _end(self) -> None:
        if not self.has_ended:
            self._on_end()

    def _on_handshake(self, now: float) -> None:
        if self._sender.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            self._end()
        else:
            self.is_open = self._log.connected = True
            self._loop.forget(self._sender)
            self._on_open(self)

    def _write(self, now: float = 0) -> None:
        try:
            self._allowed -= self._sender.send(_ZEROS[: int(min(self._allowed, len(_ZEROS)))])
        except BlockingIOError:
            pass
        except (ConnectionError, TimeoutError):
            self._end()
            return
        if self._allowed:
            self._loop.watch(self._sender, self._write, EPOLLOUT)
        else:
            self._loop.forget(self._sender)

    def _read(self, now: float) -> None:
        assert self._receiver
        try:
            # With MSG_TRUNC, TCP discards the bytes and copies none.
            count = self._receiver.recv_into(_SINK, 0, socket.MSG_TRUNC | socket.MSG_DONTWAIT)
        except BlockingIOError:
            return
        except (ConnectionError, TimeoutError):
            count = 0
        self.received_bytes += count
        self._log.current().received_bytes += count
        if not count or self.received_bytes >= self.size_bytes:
            self._end()
            self._loop.forget(self._receiver)
            self._receiver.close()
