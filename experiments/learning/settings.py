"""The keywords of `make_env`. docs/learning.md describes each."""

from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from routebed.basics.units import parse_rate_unit, parse_time
from routebed.controllers.learning.spaces import SpaceSettings
from routebed.experiments.learning.rewards import REWARDS, Info
from routebed.testbed.scenario import Backend, EngineName, SwitchesName


def _number_or(parse: Callable[[object], float]) -> BeforeValidator:
    """As elsewhere in the Python API, a plain number is in seconds or bit/s."""
    return BeforeValidator(lambda value: value if isinstance(value, Real) else parse(value))


Positive = Annotated[float, Field(gt=0)]
Part = Annotated[float, Field(ge=0, le=1)]
Span = BeforeValidator(lambda value: (value, value) if isinstance(value, Real) else value)


class EnvSettings(SpaceSettings):
    engine: EngineName
    reward: Any = "optimum"
    demands: Any = None
    series: Path | None = None
    unit: Annotated[Positive, _number_or(parse_rate_unit)] | None = None
    part: tuple[Part, Part] = (0, 1)
    load: Annotated[tuple[Positive, Positive], Span] | None = None
    failures: Any = None
    failure_chance: Part = 0.5
    step: Annotated[float, _number_or(parse_time), Field(ge=0.01, le=1e6)] = 1.0
    steps: int = Field(100, ge=1, le=10**9)
    hold: int = Field(1, ge=1, le=10**6)
    scale: Positive | None = None
    switches: SwitchesName = "ovs"
    links: Backend = "auto"
    time_scale: float = Field(1, ge=1)

    @field_validator("reward")
    @classmethod
    def _check_reward(cls, reward: Any) -> Any:
        if not (callable(reward) or (isinstance(reward, str) and reward in REWARDS)):
            raise ValueError(f"there is no reward {reward!r:.40}; use {', '.join(REWARDS)} or a function")
        return reward

    @field_validator("part", "load")
    @classmethod
    def _check_order(cls, span: tuple[float, float] | None) -> tuple[float, float] | None:
        if span and span[0] > span[1]:
            raise ValueError(f"{span} runs backwards; give the lower end first")
        return span

    @model_validator(mode="after")
    def _check_traffic(self) -> Self:
        if self.series and self.demands is not None:
            raise ValueError("`demands` and `series` are both given; keep one")
        if not self.series and (lonely := {"unit", "hold"} & self.model_fields_set):
            raise ValueError(f"`{lonely.pop()}` is for a series of matrices; give one as `series`")
        return self

    @property
    def reward_function(self) -> Callable[[Info], float]:
        function: Callable[[Info], float] = self.reward if callable(self.reward) else REWARDS[self.reward]
        return function
