"""What every engine offers its clients: measured runs (`play.py`), the prompt, `emulate` and `make_env`.

An engine's clock counts the experiment's seconds since it was made. The scenario's time 0 is `origin_s`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any, NamedTuple, Self

from routebed.controllers.timers import Timers
from routebed.testbed.control import Controller, Split
from routebed.testbed.meter import Meter
from routebed.testbed.result import Progress, Result
from routebed.testbed.scenario import Event, Scenario
from routebed.topologies.graph import Graph

Condition = Callable[[], object]
SPARE_LINKS = 64
"""How many links between switches, and how many hosts, a live network can gain."""


class Observation(NamedTuple):
    links: Any
    """An rb_counters[] by channel."""
    routes: Iterable[Split]
    """Worked out only when it is read, which must be before the engine advances."""
    entry_changes: int | None


class Engine(ABC):
    """Logs and captures go into `folder`. An exception from `progress`, which is called often, ends a run."""

    controller: Controller
    optical = Controller()
    """What lights the links. It is made before the `controller`, since it adds to the graph."""
    host_bytes: Any
    """As in an rb_sim_config. It is kept for an algorithm that reads counters, and for a policy."""

    def __init__(self, scenario: Scenario, folder: Path, progress: Progress) -> None:
        self.scenario, self.folder, self.progress = scenario, folder, progress
        self.graph = Graph(scenario.topology, SPARE_LINKS if scenario.is_live else 0)
        self.timers = Timers()
        self.origin_s = inf
        self.closing = ExitStack()
        """What to end with the engine."""

    @classmethod
    @contextmanager
    def start(
        cls, scenario: Scenario, folder: Path, progress: Progress = lambda done: None
    ) -> Iterator[Self]:
        """Bring the network up under its control, and begin the scenario's flows."""
        engine = cls(scenario, folder, progress)
        with engine.closing:
            engine._build()
            engine._attach()
            engine._begin()
            engine.controller.begin()
            engine.optical.begin()
            yield engine

    @cached_property
    def meter(self) -> Meter:
        return Meter(self.scenario)

    def part_done(self) -> float:
        return min(max(self.now() - self.origin_s, 0) / self.scenario.duration_s, 1.0)

    @abstractmethod
    def _build(self) -> None:
        """Make the controllers, and then the network of the graph as they have left it."""

    @abstractmethod
    def _attach(self) -> None:
        """Let both controllers meet the network."""

    @abstractmethod
    def _begin(self) -> None:
        """Choose `origin_s`, and start the flows from it."""

    @abstractmethod
    def now(self) -> float: ...

    @abstractmethod
    def advance(self, until_s: float, done: Condition | None = None) -> None:
        """Let time pass up to `until_s`, or until `done()` is true. Timers of that very time do not fire."""

    @abstractmethod
    def drain(self, until_s: float) -> bool:
        """After the duration, advance only while packets are on their way. Says whether any still are."""

    @abstractmethod
    def apply(self, event: Event) -> None:
        """Carry out an event now."""

    @abstractmethod
    def observe(self) -> Observation: ...

    @abstractmethod
    def take_packets(self) -> None:
        """Tell the meter of every packet that has finished by now."""

    @abstractmethod
    def finish(self) -> Result:
        """Count the packets that are left, and give the measurements."""
