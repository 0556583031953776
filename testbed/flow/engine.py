"""The flow engine. It is the simulator with a fluid (`core/fluid/`) in place of the data packets.

Control messages are still packets. They take a link's delay and meet its loss, but use none of its rate.
"""

from functools import cached_property

from routebed.testbed import core
from routebed.testbed.core import ffi, lib
from routebed.testbed.engine import Observation
from routebed.testbed.flow.bursts import with_bursts_as_steps
from routebed.testbed.flow.limits import check_scenario
from routebed.testbed.meter import Meter
from routebed.testbed.sim.simulator import Simulator


class FlowEngine(Simulator):
    is_fluid = True

    @cached_property
    def meter(self) -> Meter:
        return Meter(self.scenario, is_fluid=True)

    def _build(self) -> None:
        check_scenario(self.scenario)
        super()._build()

    def _begin(self) -> None:
        scenario, self.origin_s = self.scenario, self.now()
        self._flows = core.flows(with_bursts_as_steps(scenario), scenario.duration_s, self.origin_s)
        counting = self.meter.tally, scenario.warmup_s, "paths" in scenario.record
        self._fluid = lib.rb_sim_pour(self.core, self._flows, len(self._flows), *counting)

    def observe(self) -> Observation:
        lib.rb_fluid_advance(self._fluid, self.now())
        count = ffi.new("size_t *")
        strands = lib.rb_fluid_take_strands(self._fluid, count)
        self.meter.take_strands(lib.rb_sim_log(self.core), strands, count[0])
        return super().observe()
