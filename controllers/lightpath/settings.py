"""What can be set about signalling and about the OXC. The OXC's defaults are the report's measurements."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from routebed.basics.units import Fraction, Time
from routebed.controllers.api import Parameters

MethodName = Literal["forward", "backward", "hybrid", "adaptive", "instant"]
METHODS: dict[str, str] = {
    "forward": "Lightpaths: the sender picks a wavelength and reserves it towards the receiver",
    "backward": "Lightpaths: a probe gathers the free wavelengths, and the receiver reserves one",
    "hybrid": "Lightpaths: probes and reserves in both directions, twice in a round trip",
    "adaptive": "Lightpaths: hybrid or backward, by the load that the sender's probes saw",
}
MOST_WAVELENGTHS = 256
Positive = Annotated[Time, Field(gt=0)]


class Settings(Parameters):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Timing(Settings):
    """An OXC's delays. Each runs from the moment that the OXC takes up a request."""

    add: Time = 6.878e-3
    """Add Branch, until light passes."""
    add_ack: Time = 10.913e-3
    """Add Branch, until its reply."""
    delete: Time = 3.386e-3
    """Delete Branches, until the light stops."""
    delete_ack: Time = 5.006e-3
    """Delete Branches, until its reply."""
    unsettled: Time = 3e-3
    """Added to an Add Branch that restores, within 500 ms, a connection that had lasted under 400 ms."""
    relock: bool = False
    """After 500 ms of darkness the transceiver takes 600 to 950 ms to lock, and the reply only 6.2 ms."""
    stall: Fraction = 0.0
    """The chance that an Add Branch takes 30 ms longer, and that 1.1 s of silence follows soon after."""


class Signalling(Settings):
    method: MethodName = "hybrid"
    """How wavelengths are reserved. `instant` has no signalling and no OXC delay, and is only simulated."""
    wavelengths: int = Field(default=8, ge=1, le=MOST_WAVELENGTHS)
    """On each direction of each link."""
    assignment: Literal["random", "first-fit"] = "random"
    """Which of the free wavelengths is taken: any one, or the lowest."""
    paths: int = Field(default=1, ge=1, le=100)
    """The cheapest routes that a request tries, in order, until one has a free wavelength."""
    metric: Literal["cost", "delay"] = "cost"
    """What makes a route cheap: its links' costs, or their delays, which follow their lengths."""
    two_way: bool = False
    """A lightpath also takes its wavelength on the way back, and carries light in both directions."""
    retries: int | None = Field(default=None, ge=0)
    """How often a failed request starts again before it is blocked. By default it tries until it succeeds."""
    pause: Positive = 5e-3
    """The least time between the starts of two rounds, when the first found no wavelength free."""
    refresh: Positive = 1.0
    """The period of refreshes, and the wait for a lost answer. State expires after 5.25 periods."""
    hello: Annotated[Time, Field(ge=0.01, le=10)] = 0.15
    """The period of LMP's Hellos. A neighbour is lost after 3.3 periods of silence."""
    routing: Literal["fixed", "computed"] = "fixed"
    """`computed` takes each round's route from the OSPF-TE database: the cheapest with a free wavelength."""
    threshold: Fraction = 0.4
    """`adaptive` is hybrid while its probes find less than this share of wavelengths taken, else backward."""
    oxc: Timing = Timing()
    """The timing of every OXC."""

    @property
    def dead_s(self) -> float:
        return self.hello * 10 / 3

    @model_validator(mode="after")
    def _routes_have_one_source(self) -> Self:
        if self.paths > 1 and self.routing == "computed":
            raise ValueError("`routing: computed` finds its own route for each round; leave out `paths`")
        return self
