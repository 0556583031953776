"""A routing algorithm in the simulator, and on the flow engine."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from routebed.controllers.api import Message, Packet
from routebed.controllers.failure import explain_failures
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import Entry, Plane, Runtime
from routebed.controllers.watchdog import watch_hooks
from routebed.testbed.control import Controller, Split
from routebed.testbed.core import ffi, lib
from routebed.testbed.core.entries import Compiler
from routebed.testbed.counters import counter_rows, node_counters
from routebed.testbed.result import Result
from routebed.testbed.scenario import refuse_fluid
from routebed.testbed.sim.simulator import Simulator
from routebed.topologies.model import HOST_PORT


class SimulatedRouting(Controller, Plane):
    def __init__(self, simulator: Simulator, spec: AlgorithmSpec) -> None:
        self._simulator, topology = simulator, simulator.graph.topology
        self._ports, self._channels = topology.ports, topology.channels
        self._compiler, self._name = Compiler(topology, simulator.is_fluid), spec.name
        self._messages = self._notices = 0
        simulator.closing.enter_context(watch_hooks(spec))
        self._runtime = runtime = Runtime(topology, spec, simulator.scenario.seed, self, simulator.timers)
        if runtime.reads_counters:
            simulator.count_host_bytes()
        simulator.config["watch_queues"] = runtime.watches_queues
        simulator.handlers |= {
            lib.RB_MESSAGE: self._on_message,
            lib.RB_QUEUE: self._on_queue,
            lib.RB_PACKET: self._on_packet,
        }

    def attach(self) -> None:
        simulator, self._core = self._simulator, self._simulator.core
        if echo := self._runtime.echo:
            rule = self._core, simulator.config["heads"], echo.request, echo.reply
            simulator.step = partial(lib.rb_echo_run, ffi.new("rb_echo *", rule))
        with explain_failures():
            self._runtime.start()
            for link in sorted(simulator.graph.down):
                self.on_link(link, False)

    def on_link(self, link: int, up: bool) -> None:
        for port in () if self._runtime.stopped else self._channels[2 * link : 2 * link + 2]:
            self._runtime.port(self._simulator.now(), port.node, port.number, up)

    def routes(self) -> Iterable[Split]:
        return self._runtime.shares()

    def entry_changes(self) -> int:
        return self._runtime.entry_changes

    def stop(self) -> None:
        self._runtime.stopped = True
        lib.rb_sim_mute(self._core)

    def finish(self, result: Result) -> None:
        runtime = self._runtime
        result.tables["counters"] = counter_rows(runtime.topology, runtime.counters)
        result.engine |= {
            "follows_queues": int(runtime.watches_queues or runtime.limits_queues),
            "watches_queues": int(runtime.watches_queues),
            "picks_queues": int(runtime.picks_queues),
            "entry_changes": runtime.entry_changes,
            # The replies to probes are sent from C.
            "messages": self._messages * (2 if runtime.echo else 1),
            "notices": self._notices,
        }

    def set_entry(self, node: int, destination: int, state: int, entry: Entry | None) -> None:
        if self._simulator.is_fluid and (need := self._runtime.needs_packets):
            raise refuse_fluid(f"{self._name} {need}")
        lib.rb_sim_set_entry(self._core, node, destination, state, self._compiler.compile(node, entry))

    def send(self, node: int, destination: int, port: int | None, state: int, payload: bytes) -> None:
        channel = -1 if port is None else self._ports[node][port].channel
        self._messages += 1
        lib.rb_sim_send(self._core, node, destination, channel, state, bytes(payload), len(payload))

    def queue_length(self, node: int, port: int) -> int:
        return int(lib.rb_sim_channel(self._core, self._ports[node][port].channel).level)

    def queue_area(self, node: int, port: int, now: float) -> float:
        return float(lib.rb_sim_channel(self._core, self._ports[node][port].channel).queue_area)

    def read_counters(self, node: int) -> None:
        def answer(now: float) -> None:
            links = {n: lib.rb_sim_channel(self._core, port.channel) for n, port in self._ports[node].items()}
            self._runtime.counted(
                now, node_counters(node, now, links, self._simulator.host_bytes, len(self._ports))
            )

        self._simulator.timers.set(self._simulator.now(), answer)

    def _on_message(self, event: Any) -> None:
        port, payload = self._channels[event.channel], ffi.unpack(event.payload, event.payload_bytes)
        self._runtime.message(event.now, port.neighbour, Message(event.value, port.neighbour_port, payload))

    def _on_queue(self, event: Any) -> None:
        self._notices += 1
        port = self._channels[event.channel]
        self._runtime.queue(event.now, port.node, port.number, event.value)

    def _on_packet(self, event: Any) -> None:
        self._notices += 1
        port, came, control = self._channels[event.channel], event.in_channel, event.control
        in_port = self._channels[came].neighbour_port if came >= 0 else 0 if control else HOST_PORT
        left = Packet(event.value, event.state, event.mark, in_port, port.number, control)
        self._runtime.packet(event.now, port.node, left)
