"""A long search's progress on stderr: one changing line on a terminal, and a line now and then in a log."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Iterator, Sequence
from datetime import timedelta
from decimal import ROUND_CEILING, Context
from typing import TypeVar

T = TypeVar("T")
_QUIET_S = 2
_LOG_EVERY_S = 15
_DRAW_EVERY_S = 0.1
_CLEAR_LINE = "\r\x1b[K"


def show_gap(gap: float) -> str:
    """As a percentage of two digits, rounded up so that "within" stays true."""
    return f"{Context(2, ROUND_CEILING).create_decimal(f'{100 * gap:.9g}'):f}%"


class Progress:
    def __init__(self, subject: str) -> None:
        self.subject = subject
        self._began = time.monotonic()
        self._due = self._began + _QUIET_S
        self._drawn = False

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn:
            print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)

    def show(self, gap: float) -> None:
        if (now := time.monotonic()) < self._due:
            return
        text = f"Finding {self.subject}: {timedelta(seconds=round(now - self._began))}"
        if math.isfinite(gap):
            text += f", within {show_gap(gap)} so far"
        self._drawn = sys.stderr.isatty()
        self._due = now + (_DRAW_EVERY_S if self._drawn else _LOG_EVERY_S)
        print(_CLEAR_LINE + text if self._drawn else text + "\n", end="", file=sys.stderr, flush=True)


def in_turn(subject: str, items: Sequence[T]) -> Iterator[T]:
    """The items, with the progress of many short searches: one for each, such as `the load of step`."""
    with Progress(subject) as progress:
        for number, item in enumerate(items, 1):
            progress.subject = f"{subject} {number:,} of {len(items):,}"
            if number > 1:  # One search by itself shows its own progress.
                progress.show(math.inf)
            yield item
