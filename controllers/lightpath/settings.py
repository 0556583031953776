"""What can be set about signalling and about the OXC. The OXC's defaults are the report's measurements."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from routebed.basics.units import Fraction, Time
from routebed.controllers.api import Parameters

MethodName = Literal["forward", "backward", "hybrid", "adaptive"]
METHODS: dict[str, str] = {
    "forward": "Lightpaths: the sender picks a wavelength and reserves it towards the receiver",
    "backward": "Lightpaths: a probe gathers the free wavelengths, and the receiver reserves one",
    "hybrid": "Lightpaths: probes and reserves in both directions, twice in a round trip",
    "adaptive": "Lightpaths: hybrid or backward, by the load that the sender's probes saw",
}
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
    """How wavelengths are reserved."""
    wavelengths: int = Field(default=8, ge=1, le=256)
    """On each direction of each link."""
    retries: int | None = Field(default=None, ge=0)
    """Rounds after the first, before a request is blocked. By default it tries until it succeeds."""
    pause: Positive = 5e-3
    """The least time between the starts of two rounds, when the first found no wavelength free."""
    refresh: Positive = 1.0
    """The period of refreshes, and the wait for a lost answer. State expires after 5.25 periods."""
    routing: Literal["fixed", "computed"] = "fixed"
    """`computed` takes each round's route from the OSPF-TE database: the cheapest with a free wavelength."""
    threshold: Fraction = 0.4
    """`adaptive` is hybrid while its probes find less than this share of wavelengths taken, else backward."""
    oxc: Timing = Timing()
    """The timing of every OXC."""
