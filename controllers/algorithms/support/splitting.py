"""Lets an algorithm that shares traffic by weight keep packets of one flow together."""

from typing import Literal

from pydantic import Field

from routebed.basics.units import Time
from routebed.controllers.api import Choice, Parameters, Route, SetEntry


class Splitting(Parameters):
    split: Literal["packet", "flowlet", "flow"] = "packet"
    """What is sent one way as a whole. The papers split by packet."""
    flowlet_gap: Time = Field(0.05, ge=1e-6, le=1e6)
    """The pause that ends a flowlet. `compress` leaves it, as it must exceed the paths' gap in delay."""

    def entry(self, destination: int, choices: tuple[Choice | Route, ...]) -> SetEntry:
        gap_s = self.flowlet_gap if self.split == "flowlet" else None
        return SetEntry(destination, choices, per_flow=self.split == "flow", flowlet_gap_s=gap_s)
