"""The controller as a process of its own, so that the switches and links go on without it."""

from __future__ import annotations

import contextlib
import gc
import multiprocessing
import os
import selectors
import signal
import socket
import sys
import threading
import time
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from routebed.basics.errors import InputError, RunError
from routebed.controllers import failure
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import Runtime, reads_counters
from routebed.controllers.watchdog import watch_hooks
from routebed.testbed.mininet.network.wire import Levels
from routebed.testbed.mininet.sandbox.daemons import describe_exit
from routebed.testbed.mininet.switches.link_counters import LinkCounters
from routebed.testbed.scenario import Scenario

if TYPE_CHECKING:
    from routebed.testbed.mininet.network.builder import Network


@dataclass(frozen=True)
class Report:
    """What the controller counted. Lags are in real seconds."""

    counters: dict[tuple[int, str], float]
    timer_lags_s: list[float]
    queue_lags_s: list[float]
    lost_messages: int
    message_lags_s: Sequence[float] = ()
    watches_queues: bool = False
    """Whether the algorithm has an `on_queue` of its own."""
    stall_s: float | None = None
    """The longest that a frame was seen to wait for a switch to read it."""


class _Plane(Protocol):
    """An algorithm that is in control of one kind of switch. Lags are samples, in real seconds."""

    runtime: Runtime
    tags: list[int]
    """What the links must stamp on frames."""
    queue_lags_s: list[float]

    @property
    def message_lags_s(self) -> Sequence[float]: ...

    def readers(self) -> dict[int, Callable[[float], None]]:
        """What to call, with the time, when each descriptor is ready."""

    def flush(self) -> None:
        """Send the entries and messages that the algorithm has given."""

    def finish(self) -> int:
        """Put the last entries in force, and give the number of messages that the machine lost."""


class Controller:
    """Runs a scenario's algorithm in a forked process, which answers requests over a pipe.

    Make it before the network: forking is safe only while there are no threads, and the child then loads
    os-ken while the network is built.
    """

    def __init__(self, scenario: Scenario) -> None:
        topology = scenario.topology
        assert isinstance(scenario.algorithm, AlgorithmSpec)
        self.levels = Levels(len(topology.channels), len(topology.nodes) * reads_counters(scenario.algorithm))
        self._counters = LinkCounters(topology)
        self._channel, theirs = multiprocessing.Pipe()
        self.mail, their_mail = socket.socketpair()
        arguments = theirs, scenario, self.levels, their_mail, self._counters
        self.process = multiprocessing.get_context("fork").Process(target=_serve, args=arguments)
        self.process.start()
        theirs.close()
        their_mail.close()
        self._turn = threading.RLock()

    def check(self) -> None:
        """Raise RunError if the controller has failed or died."""
        with self._turn:
            if self._channel.poll():
                self._answer()

    def _ask(self, request: object) -> Any:
        with self._turn:
            self.check()
            with contextlib.suppress(ConnectionError):  # the missing answer will say why
                self._channel.send(request)
            return self._answer()

    def _answer(self) -> Any:
        try:
            answer = self._channel.recv()
        except (EOFError, ConnectionError):
            self.process.join()
            how = describe_exit(self.process.exitcode or 0)
            raise RunError(
                f"the controller {how}; the switches kept forwarding by their last rules"
            ) from None
        if isinstance(answer, RunError | InputError):
            raise answer
        return answer

    def attach(self, network: Network) -> None:
        """Connect to the switches, and return once the algorithm's first entries are in force."""
        self._counters.serve(network.links.counters)
        network.before_closing.append(self._counters.close)
        tags = self._ask(([(switch.name, switch.pid) for switch in network.switches], network.backend))
        network.links.stamp(tags)

    def begin(self, origin_s: float) -> None:
        """Start the algorithm's clock, with time 0 at that monotonic time."""
        self._ask(origin_s)

    def query(self, question: Callable[..., Any], *arguments: Any) -> Any:
        """`question(runtime, *arguments)`, worked out between two events. Give a module's own function."""
        return self._ask((question, arguments))

    def stop(self) -> Report:
        report: Report = self._ask(None)
        self.process.kill()
        self.process.join()
        return report


def _serve(
    channel: Connection, scenario: Scenario, levels: Levels, mail: socket.socket, counters: LinkCounters
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.setswitchinterval(0.0002)  # os-ken's threads would otherwise wait 5 ms for their turn
    Path("/proc/self/comm").write_text("controller")
    try:
        # The first entries can be millions of objects. A search among them for garbage would stall a run.
        gc.disable()
        assert isinstance(scenario.algorithm, AlgorithmSpec)
        with watch_hooks(scenario.algorithm):
            plane = _connect(channel, scenario, levels, mail, counters)
            gc.freeze()
            gc.enable()
            _Loop(channel, scenario, plane).run()
    except (InputError, RunError) as error:
        channel.send(error)
    except BaseException as error:
        channel.send(RunError(failure.describe(error)))
    os._exit(1)


def _connect(
    channel: Connection, scenario: Scenario, levels: Levels, mail: socket.socket, counters: LinkCounters
) -> _Plane:
    """Load what the switches need while the network is built, and then meet them."""
    assert isinstance(scenario.algorithm, AlgorithmSpec)
    scenario.algorithm.load()
    if scenario.switches == "native":
        from routebed.testbed.mininet.switches.native_plane import NativePlane

        channel.recv()
        return NativePlane(scenario, levels, mail, counters)
    from routebed.testbed.mininet.switches.ovs_plane import OvsPlane

    switches, backend = channel.recv()
    return OvsPlane(scenario, levels, switches, mail if backend == "wire" else None, counters)


class _Loop:
    def __init__(self, channel: Connection, scenario: Scenario, plane: _Plane) -> None:
        self._plane = plane
        self._channel = channel
        self._scale = scenario.time_scale
        self._timer_lags_s = array("d")
        # All nodes start at once, which holds up their first timers. Only those that meet traffic are judged.
        self._traffic_s = min((flow.start_s for flow in scenario.flows), default=0.0)
        self._selector = selectors.EpollSelector()
        self._selector.register(channel, selectors.EVENT_READ, self._on_request)
        for descriptor, read in plane.readers().items():
            self._selector.register(descriptor, selectors.EVENT_READ, read)
        channel.send(plane.tags)
        self._origin_s: float = channel.recv()
        channel.send(None)

    def run(self) -> None:
        runtime = self._plane.runtime
        # epoll times out in whole milliseconds, so wait on its descriptor with select instead.
        waiter = selectors.SelectSelector()
        waiter.register(_low_descriptor(self._selector.fileno()), selectors.EVENT_READ)
        time.sleep(max(0.0, self._origin_s - time.monotonic()))
        while True:
            self._plane.flush()
            if waiter.select(min((runtime.next_timer() - self._now()) * self._scale, 60)):
                for key, _ in self._selector.select(0):
                    key.data(self._now())
            now = self._now()
            if (late_s := (now - runtime.next_timer()) * self._scale) >= 0:
                # A central algorithm's orders also wait for its own computing, as on a real controller.
                if now >= self._traffic_s and runtime.awaits_own_timer():
                    self._timer_lags_s.append(late_s)
                runtime.run_timers(now)

    def _now(self) -> float:
        return (time.monotonic() - self._origin_s) / self._scale

    def _on_request(self, now: float) -> None:
        plane = self._plane
        if request := self._channel.recv():
            question, arguments = request
            self._channel.send(question(plane.runtime, *arguments))
            return
        lost = plane.finish()
        lags_s = list(self._timer_lags_s), plane.queue_lags_s
        counters, watches = dict(plane.runtime.counters), plane.runtime.watches_queues
        self._channel.send(Report(counters, *lags_s, lost, plane.message_lags_s, watches))


def _low_descriptor(descriptor: int) -> int:
    """A copy of `descriptor` below select's limit of 1024. It replaces stdin, which is never read."""
    return os.dup2(descriptor, 0)
