"""The links' counters, on their way from the run's process to the controller's."""

from __future__ import annotations

import contextlib
import multiprocessing
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from routebed.basics.errors import RunError
from routebed.testbed.core import ffi
from routebed.topologies.model import Topology


class LinkCounters:
    """Make it before forking the controller. That asks, and a thread of the run answers."""

    def __init__(self, topology: Topology) -> None:
        self._ports = topology.ports
        self._asking, self._answering = multiprocessing.Pipe()
        self._closing = threading.Lock()
        self._wanted: list[int] = []
        self._busy = False

    def serve(self, read: Callable[[], Any]) -> None:
        """In the run: answer from `read`, which gives an rb_counters for each channel, until `close`."""

        def answer() -> None:
            # The run meets a link's fault itself, at its next sample.
            with contextlib.suppress(EOFError, OSError, RunError):
                while nodes := self._answering.recv():
                    with self._closing:
                        if self._asking.closed:
                            return
                        found, real_s = read(), time.monotonic()
                    own = [
                        {n: bytes(ffi.buffer(found + p.channel)) for n, p in self._ports[at].items()}
                        for at in nodes
                    ]
                    self._answering.send((real_s, list(zip(nodes, own, strict=True))))

        threading.Thread(target=answer, daemon=True).start()

    def close(self) -> None:
        """In the run: return once `read` is no longer in use."""
        with self._closing:
            self._asking.close()

    def fileno(self) -> int:
        return self._asking.fileno()

    def ask(self, node: int) -> None:
        self._wanted.append(node)

    def flush(self) -> None:
        """One question is out at a time, so that neither side can block the other."""
        if self._wanted and not self._busy:
            self._asking.send(self._wanted)
            self._wanted, self._busy = [], True

    def answers(self) -> Iterator[tuple[int, float, dict[int, Any]]]:
        """Each node, the reading's age in real seconds, and its ports' rb_counters. Await `fileno` first."""
        (real_s, found), self._busy = self._asking.recv(), False
        for node, ports in found:
            links = {number: ffi.from_buffer("rb_counters[]", raw) for number, raw in ports.items()}
            yield (
                node,
                time.monotonic() - real_s,
                {number: ffi.new("rb_counters *", one[0]) for number, one in links.items()},
            )
