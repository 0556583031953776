"""The parameters of the routing daemons. Each is refused here unless its daemon takes that very value."""

from math import inf, isclose
from typing import Annotated, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from routebed.basics.units import Time
from routebed.controllers.api import Parameters
from routebed.controllers.timeouts import check_dead_interval, check_route_timeout

_MOST_HELLOS_A_SECOND = 10


def _is_whole(number: float) -> bool:
    return isclose(number, round(number))


def _whole_seconds(time_s: float) -> float:
    if not _is_whole(time_s):
        raise ValueError("the daemon counts this in whole seconds; write it like 2s")
    return time_s


def _whole_milliseconds(time_s: float) -> float:
    if not _is_whole(1000 * time_s):
        raise ValueError("the daemon counts this in whole milliseconds; round it")
    return time_s


Seconds = Annotated[Time, AfterValidator(_whole_seconds)]
Milliseconds = Annotated[Time, AfterValidator(_whole_milliseconds)]


class DaemonParameters(Parameters):
    patience: Time = Field(300, gt=0)
    """How long the routes may take to converge."""

    @property
    def quiet_s(self) -> float:
        """The longest that a daemon holds back a change. After this long with none, it has converged."""
        raise NotImplementedError

    @property
    def slack_s(self) -> float:
        """How late a daemon's messages can be before its neighbours give it up."""
        return inf

    @property
    def recovery_s(self) -> float:
        """About how long it needs to reroute after a link has lost its carrier."""
        return self.quiet_s


class OwnParameters(DaemonParameters):
    """Those of a user's configuration. Any further key is a variable of its template."""

    model_config = ConfigDict(extra="allow")
    patience: Time = Field(60, gt=0)
    quiet: Time = Field(6, gt=0)

    @property
    def quiet_s(self) -> float:
        return self.quiet


class LinkStateDaemonParameters(DaemonParameters):
    hello: Seconds = Field(10, gt=0, le=600)
    dead: Seconds = Field(40, gt=0, le=65_535)
    ecmp: bool = True
    bfd: Annotated[Milliseconds, Field(ge=0.01, le=60)] | None = None
    """The time between two BFD packets. With none, there is no BFD."""
    bfd_multiplier: int = Field(3, ge=2, le=255)

    @model_validator(mode="after")
    def _dead_outlasts_hello(self) -> Self:
        check_dead_interval(self.hello, self.dead)
        return self

    @property
    def slack_s(self) -> float:
        return min(self.dead - self.hello, self.bfd * (self.bfd_multiplier - 1) if self.bfd else inf)


class FrrOspfParameters(LinkStateDaemonParameters):
    hello: Time = Field(10, gt=0, le=600)
    dead: Seconds = Field(40, ge=1, le=65_535)
    spf_delay: Milliseconds = Field(0, ge=0, le=5)
    spf_hold: Milliseconds = Field(0.05, ge=0, le=5)

    @model_validator(mode="after")
    def _hello_can_be_written(self) -> Self:
        is_fast = self.dead == 1 and _is_whole(1 / self.hello) and 1 / self.hello <= _MOST_HELLOS_A_SECOND
        if not (is_fast or _is_whole(self.hello)):
            raise ValueError(
                "FRR takes a hello of whole seconds or, with a dead of 1s, 2 to 10 hellos a second;"
                " write it like hello: 250ms, dead: 1s"
            )
        return self

    @property
    def quiet_s(self) -> float:
        return 5.5 + self.spf_delay  # OSPF renews an advertisement at most once in 5 s.


class BirdOspfParameters(LinkStateDaemonParameters):
    @property
    def quiet_s(self) -> float:
        return 6.5  # BIRD looks once a second whether OSPF's 5 s are over.


class FrrIsisParameters(LinkStateDaemonParameters):
    hello: Seconds = Field(3, gt=0, le=600)
    dead: Seconds = Field(30, ge=2, le=60_000)
    lsp_hold: Seconds = Field(1, ge=1, le=120)
    spf_hold: Seconds = Field(1, ge=1, le=120)

    @model_validator(mode="after")
    def _dead_is_a_multiple(self) -> Self:
        if not _is_whole(self.dead / self.hello) or self.dead > 100 * self.hello:
            raise ValueError("IS-IS counts dead in hellos; make it 2 to 100 times hello")
        return self

    @property
    def quiet_s(self) -> float:
        return self.lsp_hold + self.spf_hold + 1


class FrrRipParameters(DaemonParameters):
    interval: Seconds = Field(30, ge=5, le=65_535)
    timeout: Seconds = Field(180, ge=5, le=2**31 - 1)
    ecmp: bool = False

    @model_validator(mode="after")
    def _timeout_outlasts_interval(self) -> Self:
        check_route_timeout(self.interval, self.timeout)
        return self

    @property
    def quiet_s(self) -> float:
        return 5.5  # RIP holds a triggered update back for up to 5 s.

    @property
    def slack_s(self) -> float:
        return self.timeout - 1.5 * self.interval

    @property
    def recovery_s(self) -> float:
        return 1.25 * self.interval + 2 * self.quiet_s
