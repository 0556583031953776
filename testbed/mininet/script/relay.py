"""Carries one TCP port from the sandbox's loopback to the machine's, for a controller that runs outside."""

import contextlib
import socket
import sys
import threading

from routebed.basics.errors import InputError

_LOOPBACK = "127.0.0.1"


def listen(port: int) -> socket.socket:
    """Call this inside the sandbox, and give the socket to `serve`."""
    try:
        return socket.create_server((_LOOPBACK, port), backlog=1024)
    except OSError:
        raise InputError(
            f"--controller-port {port}: the --ryu-app listens at that port; give only one of the two"
        ) from None


def serve(listener: socket.socket) -> None:
    """Call this outside the sandbox, in a thread of its own."""
    address, has_complained = listener.getsockname(), False
    while True:
        switch = listener.accept()[0]
        try:
            controller = socket.create_connection(address)
        except OSError:
            switch.close()
            if not has_complained:
                print(f"\nNote: no controller listens at {_LOOPBACK}:{address[1]} yet", file=sys.stderr)
            has_complained = True
            continue
        for ends in (switch, controller), (controller, switch):
            ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=_copy, args=ends, daemon=True).start()


def _copy(source: socket.socket, target: socket.socket) -> None:
    with contextlib.suppress(OSError):
        while data := source.recv(1 << 16):
            target.sendall(data)
    with contextlib.suppress(OSError):
        target.shutdown(socket.SHUT_WR)
