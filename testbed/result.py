"""What an engine gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field

Row = dict[str, str | int | float | None]
Progress = Callable[[float], None]
"""Told the part of the run that is done, from 0 to 1."""


@dataclass
class Result:
    """The measurements of one run, as the tables that `tables.py` describes.

    `degraded` says how the machine, and not the network, shaped them, each reason with its remedy.
    `engine` holds facts about the run itself, such as the back ends chosen and the lags measured.
    """

    tables: dict[str, list[Row]]
    degraded: list[str] = field(default_factory=list)
    engine: Row = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """What a reader of the results must know, such as a tool that stood in for another."""
    behind: bool = False
    """Whether the machine fell behind the clock, so that a slower clock would help."""
