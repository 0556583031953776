"""The `optical` section of an experiment file."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from routebed.basics.units import Fraction, Time
from routebed.basics.yaml_reader import Section
from routebed.controllers.lightpath.oxc import TRANSCEIVERS
from routebed.controllers.lightpath.settings import MOST_WAVELENGTHS, Positive, Signalling, Timing
from routebed.topologies.file import Name

_Count = Annotated[int, Field(ge=0, le=TRANSCEIVERS)]


class IpLinkEntry(Section):
    ends: tuple[Name, Name]
    """The two nodes. An entry that has only these may be written as `[a, b]`"""
    lightpaths: _Count | None = None
    """How many it starts with; by default the section's. With 0 it is dark until the policy lights it"""
    via: list[Name] | None = None
    """The nodes that its lightpaths pass between the ends; by default those of the cheapest route"""
    wavelengths: list[Annotated[int, Field(ge=0, lt=MOST_WAVELENGTHS)]] = Field([])
    """One for each of its lightpaths, counted from 0; by default the lowest that are free"""
    cost: Annotated[float, Field(gt=0)] | None = None
    """Its length for the routing algorithm; by default the sum of its fibres' costs"""

    @model_validator(mode="after")
    def _counts_agree(self) -> Self:
        if self.wavelengths and self.lightpaths not in (None, len(self.wavelengths)):
            raise ValueError("give one wavelength for each lightpath, or leave `lightpaths` out")
        return self


def _entry(value: Any) -> Any:
    return {"ends": value} if isinstance(value, list) else value


class OpticalSection(Section):
    policy: str
    """`fixed`, `restore`, `adapt`, or a `.py` file"""
    parameters: dict[str, Any] = Field({})
    """The policy's parameters. Those under a policy's name are for that one alone"""
    lightpaths: Annotated[_Count, Field(ge=1)] = 1
    """How many each IP link starts with"""
    links: list[Annotated[IpLinkEntry, BeforeValidator(_entry)]] = Field([])
    """The IP links; by default there is one over each fibre"""
    wavelengths: Annotated[int, Field(ge=1, le=MOST_WAVELENGTHS)] | None = None
    """On each fibre; by default 40, or four times what the busiest one starts with if that is more"""
    transceivers: _Count | dict[Name, _Count] | None = None
    """At each node, or by the nodes' names; by default twice what a node starts with"""
    reach: Annotated[int, Field(ge=0)] | None = None
    """The most fibres that a [bypass](#bypasses) may span. With 0 there are none"""
    detection: Time = 0.01
    """From a cut or a repair until the nodes at the fibre's ends notice it"""
    method: Literal["forward", "backward", "hybrid", "adaptive"] = "hybrid"
    """How the signalling [reserves a wavelength](algorithms/lightpaths.md#the-methods)"""
    assignment: Literal["random", "first-fit"] = "first-fit"
    """Which of the free wavelengths it takes"""
    paths: Annotated[int, Field(ge=1, le=100)] = 8
    """The cheapest routes that a lightpath tries, in order, after its link's own"""
    metric: Literal["cost", "delay"] = "cost"
    """What makes a route cheap: its fibres' costs, or their delays"""
    retries: Annotated[int, Field(ge=0, le=1000)] = 8
    """How often a failed request starts again before it is blocked"""
    refresh: Positive = 5.0
    """The period of RSVP's refreshes, and the wait for a lost answer"""
    hello: Annotated[Time, Field(ge=0.01, le=10)] = 1.0
    """The period of LMP's Hellos"""
    control_loss: Annotated[Fraction, Field(lt=1)] = 0.0
    """Of each direction of each control link, from time 0 on"""
    oxc: Timing = Timing()
    """The [timing](algorithms/lightpaths.md#the-oxc) of every OXC"""

    def signalling(self, wavelengths: int) -> Signalling:
        shared = {key: getattr(self, key) for key in Signalling.model_fields if hasattr(self, key)}
        return Signalling().model_copy(update=shared | {"wavelengths": wavelengths, "two_way": True})
