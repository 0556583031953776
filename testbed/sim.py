"""The virtual-time engine. Packets move in C (`core/sim.c`); Python runs only for the algorithm.

At one instant the order is: the meter's sample, the scenario's events, timers, links, new packets.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from routebed.basics.errors import InputError, RunError
from routebed.controllers import failure
from routebed.controllers.api import Message, Packet
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import Entry, Runtime
from routebed.controllers.ryu_apps import NOT_SIMULATED, RyuApps
from routebed.controllers.ttl import initial_ttl
from routebed.controllers.watchdog import watch_hooks
from routebed.testbed import core
from routebed.testbed.core import ffi, lib
from routebed.testbed.core.entries import Compiler
from routebed.testbed.counters import node_counters
from routebed.testbed.meter import Meter, sample_times
from routebed.testbed.scenario import (
    HEADER_BYTES,
    NO_TCP,
    Event,
    Follow,
    Progress,
    Reshape,
    Result,
    Row,
    Scenario,
    SetLink,
)
from routebed.topologies.model import HOST_PORT


def run(scenario: Scenario, folder: Path, progress: Progress) -> Result:
    """Simulate a routing run. It writes no logs, so `folder` is not used."""
    for flow in scenario.flows:
        if flow.protocol == "tcp":
            nodes = scenario.topology.flattened.nodes
            source, destination = nodes[flow.source].name, nodes[flow.destination].name
            raise InputError(f"the flow from {source} to {destination} is TCP, and {NO_TCP}")
    if scenario.pcap:
        raise InputError(
            "the simulator has no real frames to capture; use `--engine mininet`, or drop `--pcap`"
        )
    if isinstance(scenario.algorithm, RyuApps):
        raise InputError(NOT_SIMULATED)
    with watch_hooks(scenario.algorithm), closing(Simulator(scenario, progress)) as simulator:
        return simulator.run()


@contextmanager
def _algorithm_at_fault() -> Iterator[None]:
    try:
        yield
    except (InputError, RunError):
        raise
    except (Exception, SystemExit) as error:
        raise RunError(failure.describe(error)) from None


class Simulator:
    """One run, and the forwarding plane of its Runtime."""

    def __init__(self, scenario: Scenario, progress: Progress) -> None:
        topology = scenario.topology
        self._scenario = scenario
        self._progress = progress
        self._reported = 0.0
        self._ports = topology.ports
        self._meter = Meter(scenario)
        self._compiler = Compiler(topology)
        self._down: set[int] = set()
        self._stopped = False
        self._messages = self._notices = 0
        self._event = ffi.new("rb_event *")
        self._channels = topology.flattened.channels
        self._heads = ffi.new("int32_t[]", [port.neighbour for port in self._channels])
        self._flows = core.flows(scenario.flows, scenario.duration_s)
        assert isinstance(scenario.algorithm, AlgorithmSpec)
        with _algorithm_at_fault():
            self._runtime = Runtime(topology, scenario.algorithm, scenario.seed, self)
        self._host_bytes = (
            ffi.new("uint64_t[]", len(topology.nodes) ** 2) if self._runtime.reads_counters else ffi.NULL
        )
        config = {
            "nodes": len(topology.nodes),
            "channels": len(self._channels),
            "link_channels": len(topology.channels),
            "flow_count": len(scenario.flows),
            "header_bytes": HEADER_BYTES,
            "ttl": initial_ttl(topology),
            "heads": self._heads,
            "flows": self._flows,
            "seed": scenario.seed % 2**64,
            "duration_s": scenario.duration_s,
            "control_scale": scenario.control_scale,
            "host_bytes": self._host_bytes,
            "watch_queues": self._runtime.watches_queues,
        }
        self._sim = lib.rb_sim_new(config)
        self._run_in_c = partial(lib.rb_sim_run, self._sim)
        if echo := self._runtime.echo:
            rule = {"sim": self._sim, "heads": self._heads, "request": echo.request, "reply": echo.reply}
            self._run_in_c = partial(lib.rb_echo_run, ffi.new("rb_echo *", rule))
        for port in self._channels:
            lib.rb_sim_shape(self._sim, port.channel, core.shape(port.shape))

    def close(self) -> None:
        lib.rb_sim_free(self._sim)

    def set_entry(self, node: int, destination: int, state: int, entry: Entry | None) -> None:
        lib.rb_sim_set_entry(self._sim, node, destination, state, self._compiler.compile(node, entry))

    def send(self, node: int, destination: int, port: int | None, state: int, payload: bytes) -> None:
        channel = -1 if port is None else self._ports[node][port].channel
        self._messages += 1
        lib.rb_sim_send(self._sim, node, destination, channel, state, bytes(payload), len(payload))

    def sync(self) -> None:
        """Entries act at once."""

    def queue_length(self, node: int, port: int) -> int:
        return int(lib.rb_sim_channel(self._sim, self._ports[node][port].channel).level)

    def queue_area(self, node: int, port: int, now: float) -> float:
        return float(lib.rb_sim_channel(self._sim, self._ports[node][port].channel).queue_area)

    def read_counters(self, node: int) -> None:
        def answer(now: float) -> None:
            links = {n: lib.rb_sim_channel(self._sim, port.channel) for n, port in self._ports[node].items()}
            self._runtime.counted(now, node_counters(node, now, links, self._host_bytes, len(self._ports)))

        self._runtime.schedule(lib.rb_sim_now(self._sim), object(), answer)

    def run(self) -> Result:
        scenario, runtime = self._scenario, self._runtime
        end_s = scenario.duration_s + scenario.drain_s
        agenda: list[tuple[float, Event | None]] = [(time_s, None) for time_s in sample_times(scenario)]
        agenda += [(event.at_s, event) for event in scenario.events if event.at_s < end_s]
        agenda.sort(key=lambda item: item[0])
        counters = ffi.new("rb_counters[]", len(self._channels))
        with _algorithm_at_fault():
            runtime.start()
        for time_s, event in agenda:
            if not self._advance(time_s):
                break
            if event is None:
                lib.rb_sim_counters(self._sim, counters)
                self._meter.sample(time_s, counters, runtime.shares())
                self._report(time_s)
            else:
                self._apply(event)
        self._advance(end_s)
        lib.rb_sim_finish(self._sim)
        self._meter.take(lib.rb_sim_log(self._sim))
        facts: Row = {
            "follows_queues": int(runtime.watches_queues or runtime.limits_queues),
            "watches_queues": int(runtime.watches_queues),
            "picks_queues": int(runtime.picks_queues),
            "entry_changes": runtime.entry_changes,
            # The replies to probes are sent from C.
            "messages": self._messages * (2 if runtime.echo else 1),
            "notices": self._notices,
        }
        return Result(self._meter.tables(runtime.counters), engine=facts, notes=self._meter.notes())

    def _report(self, time_s: float) -> None:
        done = min(time_s / self._scenario.duration_s, 1.0)
        if done >= self._reported + 0.01 or done == 1 > self._reported:
            self._reported = done
            self._progress(done)

    def _apply(self, event: Event) -> None:
        if isinstance(event, Reshape):
            lib.rb_sim_shape(self._sim, event.channel, core.shape(event.shape))
        elif isinstance(event, Follow):
            lib.rb_sim_follow(self._sim, event.channel, event.times_s, len(event.times_s))
        elif not isinstance(event, SetLink):
            self._stopped = True
            lib.rb_sim_mute(self._sim)
        elif event.up == (event.link in self._down):
            self._down ^= {event.link}
            lib.rb_sim_set_up(self._sim, event.link, event.up)
            if not self._stopped:
                with _algorithm_at_fault():
                    for port in self._scenario.topology.channels[2 * event.link : 2 * event.link + 2]:
                        self._runtime.port(event.at_s, port.node, port.number, event.up)

    def _advance(self, until_s: float) -> bool:
        """Run up to that time. False if the run ended first, with no packet left."""
        while True:
            with _algorithm_at_fault():
                stop = self._serve(until_s)
            if stop == lib.RB_STUCK:
                raise RunError(
                    f"the algorithm's messages answer each other without end at {self._event.now:g} s, "
                    "and no time passes; pace them with a timer, or give the links a delay"
                )
            if stop != lib.RB_PAUSED:
                return bool(stop == lib.RB_REACHED)
            self._meter.take(lib.rb_sim_log(self._sim))
            if lib.rb_sim_forget_paths(self._sim):
                self._meter.forget_paths()

    def _serve(self, until_s: float) -> int:
        """Hand events to the algorithm until the C loop stops for another reason. This is the hot loop."""
        event, runtime, step = self._event, self._runtime, self._run_in_c
        if self._stopped:
            return int(step(until_s, event))
        channels, next_timer, read = self._scenario.topology.channels, runtime.next_timer, ffi.unpack
        reached, message, queue, packet = lib.RB_REACHED, lib.RB_MESSAGE, lib.RB_QUEUE, lib.RB_PACKET
        while True:
            timer_s = next_timer()
            stop: int = step(timer_s if timer_s < until_s else until_s, event)
            if stop == queue:
                self._notices += 1
                port = channels[event.channel]
                runtime.queue(event.now, port.node, port.number, event.value)
            elif stop == message:
                port = channels[event.channel]
                payload = read(event.payload, event.payload_bytes)
                runtime.message(event.now, port.neighbour, Message(event.value, port.neighbour_port, payload))
            elif stop == reached and timer_s < until_s:
                runtime.run_timers(timer_s)
            elif stop == packet:
                self._notices += 1
                port, came, control = channels[event.channel], event.in_channel, event.control
                in_port = channels[came].neighbour_port if came >= 0 else 0 if control else HOST_PORT
                left = Packet(event.value, event.state, event.mark, in_port, port.number, control)
                runtime.packet(event.now, port.node, left)
            else:
                return stop
