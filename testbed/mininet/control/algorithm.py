"""A routing algorithm on Mininet. It has a process of its own, so the switches and links go on without it."""

import gc
import mmap
import multiprocessing
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from routebed.basics.errors import RunError
from routebed.controllers.failure import explain_failures
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import reads_counters
from routebed.controllers.timers import Timer, Timers
from routebed.controllers.watchdog import watch_hooks
from routebed.testbed.control import Controller, Split
from routebed.testbed.counters import counter_rows
from routebed.testbed.mininet.control import queries
from routebed.testbed.mininet.emulator import Emulator
from routebed.testbed.mininet.readings import Share
from routebed.testbed.mininet.sandbox.loop import Loop
from routebed.testbed.mininet.sandbox.worker import Worker
from routebed.testbed.mininet.switches.plane import AlgorithmPlane, answer_counters
from routebed.testbed.result import Result
from routebed.topologies.model import Topology


class EmulatedRouting(Controller):
    """The run's end of that process, which loads what the switches need while the network is built."""

    def __init__(self, emulator: Emulator, spec: AlgorithmSpec, counts_hosts: bool = False) -> None:
        @contextmanager
        def serve(loop: Loop) -> Iterator[_Service]:
            with explain_failures(), watch_hooks(spec):
                plane = emulator.switch_kind.load_plane()(scenario, spec, southbound, asking)
                yield _Service(loop, plane, self._changes)

        self._emulator, self._graph, scenario = emulator, emulator.graph, emulator.scenario
        emulator.southbound = southbound = emulator.make_southbound(counts_hosts or reads_counters(spec))
        # This process keeps `asking` open too, so that the controller's death is met in one place: `check`.
        self._asking, self._answering = asking, _ = multiprocessing.Pipe()
        # The count of entry changes is in shared memory, so that a sample never waits for a busy controller.
        self._changes = memoryview(mmap.mmap(-1, 8)).cast("Q")
        obituary = "the controller {}; the switches kept forwarding by their last rules"
        self._worker = Worker("controller", obituary, serve, scenario.time_scale)
        southbound.controller_end.close()
        self._splits: list[Split] = []

    def attach(self) -> None:
        network = self._emulator.network
        self._emulator.loop.watch(
            self._answering, partial(answer_counters, self._answering, network.links.counters)
        )
        switches = {switch.name: switch.pid for switch in network.switches.nodes}
        on_wire = network.links is network.wire
        network.links.stamp(self._worker.call("attach", switches, on_wire, self._graph.down))

    def begin(self) -> None:
        self._worker.call("begin", self._emulator.loop.to_real(self._emulator.origin_s))

    def ready(self) -> bool:
        return bool(self._query(queries.has_routes))

    def check(self) -> None:
        self._worker.check()

    def on_growth(self) -> None:
        """An algorithm's topology never changes, so it starts again on the new one."""
        self._call(
            "restart",
            self._graph.topology,
            self._graph.down,
            self._emulator.loop.to_real(self._emulator.now()),
        )

    def routes(self) -> Iterator[Split]:
        if not self._worker.has_ended:
            self._splits = self._query(queries.splits, self._emulator.scenario.destinations)
        yield from self._splits

    def entry_changes(self) -> int:
        return self._changes[0]

    def describe(self, node: int) -> str:
        return str(self._query(queries.table, self._graph.switches, self._graph.hosts, node))

    def entries(self, node: int) -> list[Share]:
        return list(self._query(queries.shares, self._graph.switches, node))

    def counters(self) -> dict[tuple[str, str], float]:
        return {
            (self._graph.switches[node], name): sum_
            for (node, name), sum_ in self._query(queries.counters).items()
        }

    def stop(self) -> None:
        if not self._worker.has_ended:
            if "weights" in self._emulator.scenario.record:
                self._splits = list(self.routes())
            self._counted = self._query(queries.counters)
            self.lost_frames, self._watches_queues, *self._lags_s = self._worker.call("finish")
            self._worker.kill()

    def finish(self, result: Result) -> None:
        fidelity, (timers, messages, queues) = self._emulator.fidelity, self._lags_s
        fidelity.judge_schedule("timer_lag", "controller lag: 5% of the algorithm's timers", timers)
        fidelity.judge_schedule("message_lag", "controller lag: 5% of the messages", messages)
        fidelity.judge_queue_lag(queues, self._watches_queues)
        fidelity.judge_misrouting()
        result.tables["counters"] = counter_rows(self._graph.topology, self._counted)

    def _query(self, question: Callable[..., Any], *arguments: Any) -> Any:
        return self._call("query", question, *arguments)

    def _call(self, method: str, *arguments: Any) -> Any:
        if self._worker.has_ended:
            raise RunError(f"the controller is gone; {self._emulator.switch_kind.inspection}")
        return self._worker.call(method, *arguments)


class _Service:
    """The controller's own end. Its methods run between two of the algorithm's events."""

    def __init__(self, loop: Loop, plane: AlgorithmPlane, changes: memoryview) -> None:
        self._loop, self._plane, self._changes = loop, plane, changes
        self._timer_lags_s, self._batch_s = array("d"), -1.0
        # All nodes start at once, which holds up their first timers. Only those that meet traffic are judged.
        self._traffic_s = min((flow.start_s for flow in plane.scenario.flows), default=0.0)

    def attach(self, switches: dict[str, int], on_wire: bool, down: set[int]) -> list[int]:
        self._plane.connect(switches, on_wire)
        self._start(self._plane.scenario.topology, down)
        return self._plane.tags

    def begin(self, zero_s: float) -> None:
        def listen(now: float) -> None:
            self._loop.before_wait = self._flush
            for handle, read in self._plane.readers().items():
                self._loop.watch(handle, read)

        self._loop.zero_s = zero_s
        self._loop.timers.set(0, listen)
        if not self._plane.scenario.is_live:
            self._loop.timers.watchers.append(self._note_lag)

    def restart(self, topology: Topology, down: set[int], zero_s: float) -> None:
        self._plane.forget()
        self._loop.timers = Timers()
        self._start(topology, down)
        self.begin(zero_s)

    def query(self, question: Callable[..., Any], *arguments: Any) -> Any:
        return question(self._plane.runtime, *arguments)

    def finish(self) -> tuple[object, ...]:
        plane = self._plane
        return (
            plane.finish(),
            plane.runtime.watches_queues,
            self._timer_lags_s,
            plane.message_lags_s,
            plane.queue_lags_s,
        )

    def _flush(self) -> None:
        self._plane.flush()
        self._changes[0] = self._plane.runtime.entry_changes

    def _start(self, topology: Topology, down: set[int]) -> None:
        # The first entries can be millions of objects. A search among them for garbage would stall a run.
        gc.disable()
        self._plane.start(topology, self._loop.timers)
        for port in (port for port in topology.channels if port.link in down):
            self._plane.on_port(0.0, port.node, port.number, False)
        gc.freeze()
        gc.enable()

    def _note_lag(self, timer: Timer, now: float) -> None:
        """Sample the first of the timers that fire together, if the algorithm set it.

        The others are delays of a central algorithm's orders, which wait for its computing on any controller.
        """
        due_s, _, name, _ = timer
        if name and now > self._batch_s and now >= self._traffic_s:
            self._timer_lags_s.append((now - due_s) * self._loop.time_scale)
        self._batch_s = now
