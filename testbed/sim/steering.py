"""Splits that the engine's client sets, in the simulator and on the flow engine.

A Runtime would spend milliseconds on the entries of one step. So they go to the C core as one array.
"""

from typing import Any
from weakref import WeakKeyDictionary

from routebed.controllers.api import Choice, Route
from routebed.controllers.labels import Labels
from routebed.controllers.runtime import Entry
from routebed.controllers.shares import SHARES
from routebed.controllers.splits import Menu, Splits
from routebed.testbed.control import Controller
from routebed.testbed.core import ffi, lib
from routebed.testbed.core.entries import Compiler
from routebed.testbed.sim.simulator import Simulator
from routebed.topologies.model import Topology


class MenuCompiler:
    """Makes each menu's rb_option[]. `label_entries` has the arguments of rb_sim_set_entry for their routes.

    Labels are never removed, so one compiler serves any number of runs.
    """

    def __init__(self, topology: Topology) -> None:
        self._ports, self._compiler = topology.ports, Compiler(topology)
        self._labels = Labels(topology, self._add_label)
        self._compiled = WeakKeyDictionary[Menu, Any]()
        self.label_entries: list[tuple[int, int, int, Any]] = []

    def compile(self, menu: Menu) -> Any:
        if menu not in self._compiled:
            rows = [self._row(*ends, each) for ends, options in menu.options.items() for each in options]
            self._compiled[menu] = ffi.new("rb_option[]", rows)
        return self._compiled[menu]

    def _row(self, node: int, destination: int, option: Choice | Route) -> tuple[int, int, int, int]:
        if isinstance(option, Route):
            self._labels.hold(laid := self._labels.use(node, option, destination, 0))
            option = laid.first
        return node, destination, self._ports[node][option.port].channel, option.state or 0

    def _add_label(self, node: int, destination: int, label: int, step: Choice | None) -> None:
        entry = self._compiler.compile(node, Entry((step,)) if step else None)
        self.label_entries.append((node, destination, label, entry))


class SimulatedSteering(Controller):
    def __init__(self, simulator: Simulator, first: Splits, compiler: MenuCompiler) -> None:
        self._simulator, self._first, self._compiler = simulator, first, compiler
        self._labels_set = 0
        simulator.count_host_bytes()

    def attach(self) -> None:
        self.steer(self._first)

    def steer(self, splits: Splits) -> None:
        core, options = self._simulator.core, self._compiler.compile(splits.menu)
        for arguments in self._compiler.label_entries[self._labels_set :]:
            lib.rb_sim_set_entry(core, *arguments)
        self._labels_set = len(self._compiler.label_entries)
        weights = ffi.from_buffer("double[]", splits.weights)
        lib.rb_sim_set_splits(core, options, weights, len(options), SHARES, self._simulator.is_fluid)
