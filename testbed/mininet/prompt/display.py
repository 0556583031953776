"""Lets programs in the sandbox reach an X display that listens on TCP, as that of `ssh -X` does.

This is the one way out of the sandbox, and it leads only to the address in the user's DISPLAY.
"""

from __future__ import annotations

import contextlib
import os
import re
import selectors
import socket
import sys
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.launch import OUTSIDE

_FIRST_PORT = 6000


def relay_to(nodes: Iterable[Any]) -> None:
    """Listen on the display's port in the namespace of each node. A local display needs no help."""
    display = re.fullmatch(r"(?!unix:|/)(.+):(([0-9]{1,4})(?:\.\d+)?)", os.environ.get("DISPLAY", ""))
    if not (display and OUTSIDE in os.environ):
        return
    port, listeners = _FIRST_PORT + int(display[3]), selectors.DefaultSelector()
    for pid in os.getpid(), *(node.pid for node in nodes):
        with netns.enter(pid):
            listeners.register(socket.create_server(("127.0.0.1", port)), selectors.EVENT_READ)
    os.environ["DISPLAY"] = f"localhost:{display[2]}"
    threading.Thread(target=_accept, args=(listeners, (display[1], port)), daemon=True).start()


def _accept(listeners: selectors.BaseSelector, address: tuple[str, int]) -> None:
    while True:
        for key, _ in listeners.select():
            assert isinstance(key.fileobj, socket.socket)
            threading.Thread(target=_relay, args=(key.fileobj.accept()[0], address), daemon=True).start()


def _relay(program: socket.socket, address: tuple[str, int]) -> None:
    with program:
        try:
            with netns.enter(Path(os.environ[OUTSIDE])):
                server = socket.create_connection(address)
        except OSError as error:
            print(f"*** the display at {address[0]}:{address[1]} does not answer: {error}", file=sys.stderr)
            return
        with server:
            back = threading.Thread(target=_copy, args=(server, program), daemon=True)
            back.start()
            _copy(program, server)
            back.join()


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with contextlib.suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(1 << 16):
            sink.sendall(data)
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_WR)
