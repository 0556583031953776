"""The engine of real packets. It runs inside a sandbox."""

import time
from math import inf

from routebed.basics.errors import InputError
from routebed.testbed.engine import Condition, Engine, Observation
from routebed.testbed.mininet.fidelity import Fidelity
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.network.southbound import Southbound
from routebed.testbed.mininet.sandbox import priority
from routebed.testbed.mininet.sandbox.loop import Loop
from routebed.testbed.mininet.switches.kinds import KINDS
from routebed.testbed.mininet.traffic.senders import Senders
from routebed.testbed.result import Result
from routebed.testbed.scenario import Event, Follow, OnFibre, Reshape, SetLink
from routebed.topologies.model import Host, Link

_LEAD_S, _TICK_S, _NEAR_S = 0.1, 0.2, 0.02
"""In real time: from the start to time 0, between two `_tick`s, and how near a deadline puts a tick off."""


class Emulator(Engine):
    """As it is made, a controller may replace `switch_kind` and `southbound`, and may fork."""

    def _build(self) -> None:
        scenario = self.scenario
        self._senders = Senders(scenario)
        self.loop = Loop(scenario.time_scale, self.timers)
        self.switch_kind = KINDS[scenario.switch_kind]
        self.southbound: Southbound | None = None
        if scenario.optical:
            self.optical = scenario.optical.emulate(self)
        self.controller = scenario.control.emulate(self)
        southbound = self.southbound or self.make_southbound(counts_hosts=False)
        self.host_bytes = southbound.host_bytes
        self.network = Network(scenario, self.graph, self.folder, self.switch_kind, southbound)
        self.closing.callback(self.network.close)
        self._senders.attach(self.network)
        self._ticked_s = time.monotonic()
        self._lags_s: list[float] = []

    def make_southbound(self, counts_hosts: bool) -> Southbound:
        counting_nodes = len(self.graph.switches) if counts_hosts or self.scenario.optical else 0
        return Southbound(2 * self.graph.size, counting_nodes)

    def _attach(self) -> None:
        """Signalling starts last, or its nodes would lose each other while a controller holds up the loop."""
        self.controller.attach()
        self.optical.attach()
        while self.scenario.control.starts_converged and not self.controller.ready():
            self.advance(self.now() + _NEAR_S)

    def _begin(self) -> None:
        priority.set_nice(priority.MEASURING)
        if not self.scenario.is_live:  # Reading netem's counters takes a while, so time 0 is chosen after it.
            self.meter.begin(self.network.links.counters())
        self.origin_s = self.now() + (0 if self.scenario.is_live else _LEAD_S / self.scenario.time_scale)
        self._senders.begin(self.loop, self.origin_s)
        self.fidelity = Fidelity(self.network)

    def now(self) -> float:
        return self.loop.now()

    def advance(self, until_s: float, done: Condition | None = None) -> None:
        while not (done and done()):
            self.loop.turn(min(until_s, self.now() + _TICK_S / self.scenario.time_scale))
            left_s = (until_s - self.now()) * self.scenario.time_scale
            if time.monotonic() - self._ticked_s > (_TICK_S if left_s > _NEAR_S else 5 * _TICK_S):
                self._tick()
            if left_s <= 0:
                if self.origin_s < inf:
                    self._lags_s.append(-left_s)
                return

    def drain(self, until_s: float) -> bool:
        """The controller stays on meanwhile, since the last packets may need it."""
        last = until_s >= self.origin_s + self.scenario.duration_s + self.scenario.drain_s
        while True:
            pause_ends_s = min(self.now() + _NEAR_S / self.scenario.time_scale, inf if last else until_s)
            while self.now() < pause_ends_s:
                self.loop.turn(pause_ends_s)
            self._tick()
            sending = not self._senders.have_ended()
            if not (sending or self.network.wire.stats().in_flight):
                return False
            if self.now() >= until_s and not (sending and last):
                return True

    def check(self) -> None:
        """Raise RunError, once, for each part that has failed or died."""
        self.controller.check()
        self._senders.check()
        self.network.daemons.check()

    def apply(self, event: Event) -> None:
        if isinstance(event, Reshape):
            self.network.reshape(event.channel, event.shape)
        elif isinstance(event, Follow):
            self.network.wire.follow(event)
        elif isinstance(event, SetLink):
            self.network.set_link(event.link, event.up)
        elif isinstance(event, OnFibre):
            self.optical.on_fibre(event.change)
        else:
            self.controller.stop()

    def grow(self, part: Host | Link) -> None:
        """Add a host, or a link between two switches, to a live network."""
        if self.scenario.control.switches_circuits or (self.scenario.optical and isinstance(part, Link)):
            raise InputError("a network of lightpaths cannot grow; change the topology, and start again")
        self.network.add(self.graph.add_host(part) if isinstance(part, Host) else self.graph.add_link(part))
        self.controller.on_growth()

    def observe(self) -> Observation:
        return Observation(
            self.network.links.counters(), self.controller.routes(), self.controller.entry_changes()
        )

    def take_packets(self) -> None:
        self.meter.take(self.network.wire.log())

    def judge(self) -> list[str]:
        """The reasons to call the run degraded, from its start until now."""
        self.fidelity.judge_network(self.controller.lost_frames)
        self.fidelity.judge_schedule("event_lag", "late events: 5% of the events and samples", self._lags_s)
        return self.fidelity.result.degraded

    def finish(self) -> Result:
        self.controller.stop()
        self.judge()
        self._senders.finish(self.fidelity, self.meter)
        result = self.fidelity.result
        result.tables = self.meter.tables()
        result.notes = list(dict.fromkeys([*self.network.notes, *self.meter.notes()]))
        self.progress(1.0)
        return result

    def _tick(self) -> None:
        """A live network has no meter, and its user calls `check`."""
        if not self.scenario.is_live:
            self.check()
            self.take_packets()
            self.progress(min(self.part_done(), 0.99))
        self._ticked_s = time.monotonic()
