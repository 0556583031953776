"""TCP sockets inside a host's namespace, and what the kernel says of them."""

from __future__ import annotations

import errno
import socket
import struct
from pathlib import Path
from typing import NamedTuple

from routebed.testbed.congestion import refuse_control
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.scenario import Flow

_SETTINGS = {
    # A new namespace copies the machine's limits, which differ and can bound the window.
    "tcp_rmem": "4096 16777216 268435456",
    "tcp_wmem": "4096 16777216 268435456",
    # Otherwise a transfer would start with what an earlier one had learnt.
    "tcp_no_metrics_save": "1",
}
_UNSENT_BYTES = 1 << 21
"""The most that waits in a socket to be sent, which is 16 ms at 1 Gbit/s."""
_TIMESTAMP_BYTES = 12
_ASKS_FOR_ECN, _AGREES_TO_ECN = "1", "2"
_INFO = struct.Struct("16xI48xI8xI16xI")  # of tcp_info: snd_mss, rtt, snd_cwnd and total_retrans


class Reading(NamedTuple):
    rtt_s: float
    """Smoothed, in real time. It is 0 before the handshake."""
    window_bytes: int
    retransmits: int


def read_state(sender: socket.socket) -> Reading:
    info = sender.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _INFO.size)
    segment_bytes, rtt_us, window, retransmits = _INFO.unpack(info)
    return Reading(rtt_us / 1e6, window * segment_bytes, retransmits)


def abort(sender: socket.socket) -> None:
    """Close at once. A plain close would go on sending what the socket holds."""
    sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    sender.close()


class Host:
    """The TCP of one host, whose namespace the process `pid` holds."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._ecn: bool | None = None
        with netns.enter(pid):
            for name, value in _SETTINGS.items():
                Path("/proc/sys/net/ipv4", name).write_text(value)

    def listen(self, flow: Flow, port: int) -> socket.socket:
        with netns.enter(self._pid):
            listener = _new_socket(flow)
        listener.bind(("", port))
        listener.listen(socket.SOMAXCONN)
        return listener

    def connect(self, sender: socket.socket, address: tuple[str, int], ecn: bool) -> int:
        """Begin the handshake, and give its errno. Linux takes ECN from a setting of the host's."""
        if ecn != self._ecn:
            with netns.enter(self._pid):
                Path("/proc/sys/net/ipv4/tcp_ecn").write_text(_ASKS_FOR_ECN if ecn else _AGREES_TO_ECN)
            self._ecn = ecn
        return sender.connect_ex(address)

    def sender(self, flow: Flow, port: int) -> socket.socket:
        with netns.enter(self._pid):
            sender = _new_socket(flow)
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, flow.segment_bytes + _TIMESTAMP_BYTES)
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES)
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # Flows differ in their other port.
        sender.bind(("", port))
        return sender


def _new_socket(flow: Flow) -> socket.socket:
    """Receivers get the congestion control too, since some, such as DCTCP, act at both ends."""
    made = socket.socket(socket.AF_INET, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
    try:
        made.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, flow.congestion.encode())
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.EPERM):
            raise refuse_control(flow.congestion) from None
        raise
    return made
