"""The virtual-time engine. Packets move in C (`core/sim.c`); Python runs only for the controller.

At one instant the order is: the meter's sample, the scenario's events, timers, links, new packets.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from routebed.basics.errors import InputError, RunError
from routebed.controllers.failure import explain_failures
from routebed.controllers.ttl import initial_ttl
from routebed.testbed import core
from routebed.testbed.core import ffi, lib
from routebed.testbed.engine import Condition, Engine, Observation
from routebed.testbed.result import Result
from routebed.testbed.scenario import HEADER_BYTES, NO_TCP, Event, Follow, OnFibre, Reshape, SetLink


class Simulator(Engine):
    """As it is made, a controller may change `config`, which is an rb_sim_config, and `take_log`.

    It hears of packets through `handlers`, each of which gets the rb_event of one rb_stop.
    """

    is_fluid = False

    def _build(self) -> None:
        scenario, topology = self.scenario, self.graph.topology
        if tcp := next((flow for flow in scenario.flows if flow.protocol == "tcp"), None):
            source, destination = (
                topology.flattened.nodes[end].name for end in (tcp.source, tcp.destination)
            )
            raise InputError(f"the flow from {source} to {destination} is TCP, and {NO_TCP}")
        if scenario.pcap:
            raise InputError(
                "only Mininet has real frames to capture; use `--engine mininet`, or drop `--pcap`"
            )
        self.config: dict[str, Any] = {
            "nodes": len(topology.nodes),
            # The access links of implied hosts take no time, so packets skip them.
            "has_hosts": bool(topology.hosts),
            "link_channels": len(topology.channels),
            "first_host": topology.first_host,
            "header_bytes": HEADER_BYTES,
            "ttl": initial_ttl(topology),
            "seed": scenario.seed % 2**64,
            "control_scale": 0 if self.is_fluid else scenario.control_scale,
        }
        self.handlers: dict[int, Callable[[Any], None]] = {}
        self.take_log = self.meter.take
        self._event, self._reported = ffi.new("rb_event *"), 0.0
        with explain_failures():
            if scenario.optical:
                self.optical = scenario.optical.simulate(self)
            self.controller = scenario.control.simulate(self)
        has_control_links = self.graph.size > self.graph.first_control
        self.config["channels"] = (
            2 * self.graph.size if has_control_links else len(topology.flattened.channels)
        )
        self.config["heads"] = ffi.new("int32_t[]", self.graph.heads())
        self.core = lib.rb_sim_new(ffi.new("rb_sim_config *", self.config)[0])
        self.closing.callback(lib.rb_sim_free, self.core)
        self.step = partial(lib.rb_sim_run, self.core)
        self._counters = ffi.new("rb_counters[]", self.config["channels"])
        for channel in range(len(self._counters)):
            lib.rb_sim_shape(self.core, channel, core.shape(self.graph.channels[channel].shape))
        for link in self.graph.down:
            lib.rb_sim_set_up(self.core, link, False)

    def count_host_bytes(self) -> None:
        self.host_bytes = self.config["host_bytes"] = ffi.new("uint64_t[]", self.config["nodes"] ** 2)

    def _attach(self) -> None:
        """Lightpaths are set up before time 0, since that is when an algorithm starts."""
        if self.scenario.optical:
            self.optical.attach()
            if self.now() > 0:
                raise RunError("the planned lightpaths took too long to set up; shorten the OXC's delays")
            self.advance(0.0)
        self.controller.attach()

    def _begin(self) -> None:
        self.origin_s = self.now()
        self._flows = core.flows(self.scenario.flows, self.scenario.duration_s, self.origin_s)
        lib.rb_sim_begin(self.core, self._flows, len(self._flows))

    def now(self) -> float:
        now: float = lib.rb_sim_now(self.core)
        return now

    def advance(self, until_s: float, done: Condition | None = None) -> None:
        self._run(until_s, done)
        if (part := self.part_done()) >= self._reported + 0.01 or part == 1 > self._reported:
            self._reported = part
            self.progress(part)

    def drain(self, until_s: float) -> bool:
        lib.rb_sim_drain(self.core, self.origin_s + self.scenario.duration_s)
        return bool(self._run(until_s, None) == lib.RB_REACHED)

    def apply(self, event: Event) -> None:
        if isinstance(event, Reshape):
            self.graph.channels[event.channel].shape = event.shape
            lib.rb_sim_shape(self.core, event.channel, core.shape(event.shape))
        elif isinstance(event, Follow):
            lib.rb_sim_follow(self.core, event.channel, event.times_s, len(event.times_s))
        elif isinstance(event, SetLink):
            for link in self.graph.set_up(event.link, event.up):
                lib.rb_sim_set_up(self.core, link, event.up)
                with explain_failures():
                    self.controller.on_link(link, event.up)
        elif isinstance(event, OnFibre):
            self.optical.on_fibre(event.change)
        else:
            self.controller.stop()

    def observe(self) -> Observation:
        lib.rb_sim_counters(self.core, self._counters)
        return Observation(self._counters, self.controller.routes(), self.controller.entry_changes())

    def take_packets(self) -> None:
        self.take_log(lib.rb_sim_log(self.core))

    def finish(self) -> Result:
        lib.rb_sim_finish(self.core)
        self.take_packets()
        return Result(self.meter.tables(), notes=self.meter.notes())

    def _run(self, until_s: float, done: Condition | None) -> int:
        """Gives the rb_stop that ended the run of the C loop."""
        while True:
            with explain_failures():
                stop = self._serve(until_s, done)
            if stop == lib.RB_STUCK:
                raise RunError(
                    f"the algorithm's messages answer each other without end at {self._event.now:g} s, "
                    "and no time passes; pace them with a timer, or give the links a delay"
                )
            if stop != lib.RB_PAUSED:
                return stop
            self.take_packets()
            if lib.rb_sim_forget_paths(self.core):
                self.meter.forget_paths()

    def _serve(self, until_s: float, done: Condition | None) -> int:
        """Fire timers and call handlers until the C loop stops for another reason. This is the hot loop."""
        event, step, handlers, next_timer = self._event, self.step, self.handlers, self.timers.next
        reached: int = lib.RB_REACHED
        while not (done and done()):
            timer_s = next_timer()
            stop: int = step(timer_s if timer_s < until_s else until_s, event)
            if stop in handlers:
                handlers[stop](event)
            elif stop == reached and timer_s < until_s:
                self.timers.run(timer_s)
            else:
                return stop
        return reached
