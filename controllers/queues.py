"""Which way an entry takes when it goes by the shortest queue. `switches.c` applies the same rule in C."""

from collections.abc import Callable, Container, Sequence
from dataclasses import replace
from typing import Any

from routebed.controllers.api import STATES, Choice


def best_choices(
    choices: Sequence[Choice], detours: Sequence[Choice], length: Callable[[int], int], down: Container[int]
) -> list[Choice]:
    """The choices that tie for the next packet, in their order. There are none if every port is down.

    A detour gets its mark from the first of the choices that it beats.
    """

    def cost(choice: Choice) -> float:
        return length(choice.port) + choice.bias

    straight = _least(choices, down, cost)
    aside = _least(detours, down, lambda choice: (length(choice.port), choice.bias))
    if not aside or (straight and cost(straight[0]) <= cost(aside[0])):
        return straight
    avoided = min(length(straight[0].port), STATES - 1) if straight else STATES - 1
    return [replace(choice, mark=avoided) for choice in aside]


def _least(choices: Sequence[Choice], down: Container[int], key: Callable[[Choice], Any]) -> list[Choice]:
    ranked = [(key(choice), choice) for choice in choices if choice.port not in down]
    least = min((rank for rank, _ in ranked), default=None)
    return [choice for rank, choice in ranked if rank == least]


class Queues:
    """One node's queues, for a plane that decides in Python."""

    def __init__(self, ports: Sequence[int]) -> None:
        self.lengths = dict.fromkeys(ports, 0)
        self.down: set[int] = set()
        self._turns = dict.fromkeys(ports, 0)
        self._changes = 0

    def set_length(self, port: int, packets: int) -> None:
        if packets != self.lengths[port]:
            # Of two equal queues, the lower turn is the one that was the shorter before the later change.
            self._changes += 1
            self._turns[port] = -self._changes if packets > self.lengths[port] else self._changes
            self.lengths[port] = packets

    def pick(self, choices: Sequence[Choice], detours: Sequence[Choice]) -> Choice | None:
        """The way of the next packet. A tie goes to the port in use, which spares a switch a change."""
        choices, detours = (
            sorted(ways, key=lambda one: self._turns[one.port]) for ways in (choices, detours)
        )
        tied = best_choices(choices, detours, self.lengths.__getitem__, self.down)
        return tied[0] if tied else None
