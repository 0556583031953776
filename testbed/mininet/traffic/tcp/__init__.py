"""A run's TCP flows. One process holds both ends of every connection, as sockets of the hosts' kernels."""

from __future__ import annotations

import contextlib
import gc
import multiprocessing
import os
import resource
import signal
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from routebed.basics.errors import InputError, RunError
from routebed.testbed.meter.tcp import TcpLog
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.sandbox.daemons import describe_exit
from routebed.testbed.mininet.traffic.tcp.driver import Driver
from routebed.testbed.scenario import Scenario


class TcpFlows:
    """The run's end of that process. Make it before the network, while forking is still safe."""

    def __init__(self, scenario: Scenario) -> None:
        self._channel, theirs = multiprocessing.Pipe()
        self._process = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, scenario))
        self._process.start()
        theirs.close()
        self._log: TcpLog | None = None

    def attach(self, network: Network) -> None:
        """Return once every receiver listens."""
        self._tell([host.pid for host in network.hosts])
        self._answer()

    def begin(self, origin_s: float) -> None:
        """Start the flows' clock, with time 0 at that monotonic time."""
        self._tell(origin_s)

    def poll(self) -> TcpLog | None:
        """The measurements, once the duration is over and the transfers have ended or had their time."""
        if not self._log and self._channel.poll():
            self._log = self._answer()
        return self._log

    def _tell(self, news: object) -> None:
        with contextlib.suppress(ConnectionError):  # the missing answer will say why
            self._channel.send(news)

    def _answer(self) -> Any:
        try:
            answer = self._channel.recv()
        except (EOFError, ConnectionError):
            self._process.join()
            raise RunError(
                f"the sender of the TCP flows {describe_exit(self._process.exitcode or 0)}"
            ) from None
        if isinstance(answer, RunError | InputError):
            raise answer
        return answer


def _serve(channel: Connection, scenario: Scenario) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Path("/proc/self/comm").write_text("tcp-flows")
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    try:
        driver = Driver(scenario, channel.recv())
        gc.freeze()  # A search of all that the fork copied would stall the flows.
        channel.send(None)
        channel.send(driver.run(channel.recv()))
        signal.pause()  # The sandbox ends it. Until then, its processor time counts in the run's fidelity.
    except (InputError, RunError) as error:
        channel.send(error)
    except OSError as error:
        remedy = "lower the load, so that fewer connections are open at once, or raise `ulimit -n`"
        channel.send(RunError(f"the TCP flows ran out of a resource ({error.strerror}); {remedy}"))
    os._exit(1)
