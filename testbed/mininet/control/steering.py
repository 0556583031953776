"""Splits that the engine's client sets, on Mininet. They reach the switches as an algorithm's entries do."""

from itertools import groupby
from operator import itemgetter

from routebed.controllers.api import SetEntry
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import Runtime
from routebed.controllers.splits import Splits
from routebed.testbed.mininet.control.algorithm import EmulatedRouting
from routebed.testbed.mininet.emulator import Emulator


class EmulatedSteering(EmulatedRouting):
    """The controller runs `static`, which does nothing after its start, and whose entries are replaced."""

    def __init__(self, emulator: Emulator, first: Splits) -> None:
        super().__init__(emulator, AlgorithmSpec("static"), counts_hosts=True)
        self._first = first

    def attach(self) -> None:
        super().attach()
        self.steer(self._first)

    def steer(self, splits: Splits) -> None:
        self._query(_set_splits, splits, self._emulator.now())


def _set_splits(runtime: Runtime, splits: Splits, now: float) -> None:
    for node, own in groupby(splits.entries(), key=itemgetter(0)):
        runtime.act(node, now, [SetEntry(destination, options) for _, destination, options in own])
    runtime.sync()
