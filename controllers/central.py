"""Joins a central algorithm to the nodes, with the control delay in each direction."""

from __future__ import annotations

import random
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Protocol

from routebed.controllers.api import (
    Action,
    Actions,
    Algorithm,
    At,
    CentralAlgorithm,
    Count,
    Counters,
    ReadCounters,
    SetEntry,
    SetShortestQueue,
    SetTimer,
)
from routebed.controllers.timers import Timers


class _Nodes(Protocol):
    """What a Runtime offers."""

    timers: Timers
    stopped: bool

    def act(self, node: int, now: float, actions: Actions | None) -> None: ...


class Centre:
    """Calls a central algorithm's hooks, and carries out its actions."""

    def __init__(self, algorithm: CentralAlgorithm, nodes: _Nodes) -> None:
        self._algorithm, self._nodes = algorithm, nodes
        self._delay_s: float = algorithm.params.control_delay
        self.agents = [_Agent(node, algorithm, self) for node in range(len(algorithm.topology.nodes))]
        self._answers = [deque[Counters]() for _ in self.agents]

    def start(self) -> None:
        self._act(0.0, self._algorithm.on_start(0.0), at_once=True)

    def hear_port(self, now: float, node: int, port: int, up: bool) -> None:
        self._after_delay(now, lambda then: self._act(then, self._algorithm.on_port(then, node, port, up)))

    def hear_counters(self, now: float, counters: Counters) -> None:
        self._answers[counters.node].append(counters)
        if all(self._answers):
            whole = tuple(answers.popleft() for answers in self._answers)
            self._after_delay(now, lambda then: self._act(then, self._algorithm.on_counters(then, whole)))

    def _after_delay(self, now: float, call: Callable[[float], None]) -> None:
        self._nodes.timers.set(now + self._delay_s, call)

    def _on_timer(self, name: Hashable, now: float) -> None:
        self._act(now, self._algorithm.on_timer(now, name))

    def _act(self, now: float, actions: Actions | None, at_once: bool = False) -> None:
        orders: dict[int, list[Action]] = {}
        for node, order in () if self._nodes.stopped else self._orders(now, actions):
            orders.setdefault(node, []).append(order)
        for node, own in orders.items():
            if at_once:
                self._nodes.act(node, now, own)
            else:
                self._after_delay(now, partial(self._nodes.act, node, actions=own))

    def _orders(self, now: float, actions: Actions | None) -> Iterator[tuple[int, Action]]:
        """The actions that travel to nodes. The others are carried out here."""
        for action in actions or ():
            if isinstance(action, At) and isinstance(action.action, SetEntry | SetShortestQueue):
                if not 0 <= action.node < len(self.agents):
                    raise ValueError(f"{action}: there is no such node; give an index")
                yield action.node, action.action
            elif isinstance(action, ReadCounters):
                yield from ((node, action) for node in range(len(self.agents)))
            elif isinstance(action, SetTimer):
                if not action.delay_s >= 0:
                    raise ValueError(f"{action}: the delay must be 0 or more")
                ring = partial(self._on_timer, action.name)
                self._nodes.timers.set(now + action.delay_s, ring, (self, action.name))
            elif isinstance(action, Count):
                self._nodes.act(0, now, [action])
            else:
                raise TypeError(
                    f"{action!r} is no central action: yield At(node, entry), ReadCounters, SetTimer or Count"
                )


class _Agent(Algorithm):
    """Stands on a node, and passes its news on."""

    def __init__(self, node: int, algorithm: CentralAlgorithm, centre: Centre) -> None:
        super().__init__(node, algorithm.topology, algorithm.params, random.Random(0))
        self._algorithm, self._centre = algorithm, centre

    def on_port(self, now: float, port: int, up: bool) -> Actions:
        self._centre.hear_port(now, self.node, port, up)
        return ()

    def on_counters(self, now: float, counters: Counters) -> Actions:
        self._centre.hear_counters(now, counters)
        return ()

    def describe(self) -> str:
        return self._algorithm.describe(self.node)
