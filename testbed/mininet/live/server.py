"""Serves a session to the program that called `routebed.emulate`. It runs inside the sandbox."""

from __future__ import annotations

import itertools
import threading
import traceback
from collections.abc import Sequence
from multiprocessing.connection import Connection
from operator import attrgetter
from pathlib import Path
from typing import Any

from routebed.basics.errors import InputError, RunError
from routebed.testbed.mininet.emulator import Emulator
from routebed.testbed.mininet.live.jobs import Job
from routebed.testbed.mininet.live.session import Session
from routebed.testbed.mininet.live.trace import trace
from routebed.testbed.mininet.readings import Completed
from routebed.testbed.mininet.sandbox.mounts import RUN_FOLDER
from routebed.testbed.scenario import Scenario


class Server(Session):
    """A request names one of its methods. It gives numbers to what cannot leave the sandbox."""

    def __init__(self, emulator: Emulator) -> None:
        super().__init__(emulator)
        self._jobs: dict[int, Job] = {}
        self._captures: dict[int, Path] = {}
        self._numbers = itertools.count()

    def name_of(self, label: str, host: bool) -> str:
        return str((self.find.host if host else self.find.node)(label).name)

    def start_job(self, node: str, command: str | Sequence[str], given: str) -> int:
        self._jobs[number := next(self._numbers)] = Job(self.find.node(node), command, given)
        return number

    def output(self, job: int) -> str | None:
        return self._jobs[job].stdout if job in self._jobs else None

    def end(self, job: int, timeout_s: float | None, stop: bool) -> Completed | None:
        """The outcome of a job, which is then forgotten; None while it runs."""
        if (running := self._jobs.get(job)) and (done := running.stop() if stop else running.wait(timeout_s)):
            self._jobs.pop(job, None)
            return done
        return None

    def is_plain(self, channel: int) -> bool:
        """Whether the frames of a channel have their real addresses."""
        return self.emulator.scenario.control.plain_ethernet or channel >= 2 * self.graph.first_access

    def trace(self, source: str, destination: str) -> list[str]:
        return list(trace(self, source, destination))

    def begin_capture(self, links: Sequence[int]) -> None:
        if not self._captures.keys().isdisjoint(links):
            raise InputError("this link is being captured already; end that capture first")
        for link in links:
            self._captures[link] = RUN_FOLDER / f"capture{next(self._numbers)}.pcap"
            self.network.wire.capture(link, self._captures[link])

    def end_capture(self, link: int) -> bytes:
        path = self._captures.pop(link)
        self.network.wire.end_capture(link)
        try:
            return path.read_bytes()
        finally:
            path.unlink()


def serve(scenario: Scenario, channel: Connection) -> None:
    """Answer each request in a thread of its own, so that a long command holds up no other."""
    sending = threading.Lock()

    def answer(number: int, name: str, arguments: tuple[Any, ...]) -> None:
        try:
            server.check()
            value = attrgetter(name)(server)(*arguments)
        except (InputError, RunError) as error:
            value = error
        except Exception:
            value = RunError(f"the emulator failed:\n{traceback.format_exc().rstrip()}")
        with sending:
            channel.send((number, value))

    with Server.start(scenario) as server:
        channel.send(("result", server.network.notes))
        # The caller ends the sandbox by hanging up.
        while True:
            threading.Thread(target=answer, args=channel.recv(), daemon=True).start()
