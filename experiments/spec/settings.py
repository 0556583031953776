"""The half of an experiment file that says what to run."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, Field, ValidationError, model_validator

from routebed.basics.numerals import drop_spelling
from routebed.basics.units import Time
from routebed.basics.yaml_reader import Place, Section, explain
from routebed.experiments.spec.lightpaths import Lightpaths
from routebed.experiments.spec.optical import OpticalSection
from routebed.experiments.spec.outputs import as_list
from routebed.experiments.spec.traffic import Traffic
from routebed.experiments.spec.variables import Misplaced, suggest
from routebed.testbed.scenario import EngineName
from routebed.testbed.tables import OPTIONAL
from routebed.topologies.file import Name, RoutedLinkFields, formats_up_to

FORMAT = 2
"""Of the experiment file. docs/compatibility.md says what each version added."""
MAX_DURATION_S = 10_000_000
MAX_BINS = 1_000_000
M = TypeVar("M", bound=BaseModel)


def validate_at(model: type[M], data: Any, place: Place = ()) -> M:
    """`data`, which stands at `place`, as a `model`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        where, cause = explain(error, model, data)
        raise Misplaced((*place, *where), cause) from None


def _link(value: Any) -> Any:
    if isinstance(value, list) and len(value) == 2:
        return str(value[0]), str(value[1])
    if value in ("all", "random") or (type(drop_spelling(value)) is int and value >= 0):
        return value
    raise ValueError(f"{value!r} is no link; write its ends like [a, b], its index, all or random")


def _check_optional_tables(value: Any) -> Any:
    for name in as_list(value):
        if not isinstance(name, str) or name not in OPTIONAL:
            raise ValueError(f"{name!r} is no optional table; {suggest(str(name), sorted(OPTIONAL))}")
    return as_list(value)


LinkChoice = Annotated[Literal["all", "random"] | int | tuple[Name, Name], BeforeValidator(_link)]


class LinkChange(RoutedLinkFields):
    link: LinkChoice | None = None
    """`[a, b]` for every link between those nodes, a link's index from 0, `all`, or `random` for one"""
    one_way: bool = False
    """Change only the direction from the first end to the second"""
    seed: int | None = None
    """Pins the `random` link, whatever the repeat and `--seed`"""
    trace: str | None = None
    """A file that the link [follows](links.md#traces) from then on: a table over time, or Mahimahi's"""

    @property
    def reshapes(self) -> bool:
        return bool(self.trace) or not self.model_fields_set.isdisjoint(RoutedLinkFields.model_fields)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.link is None or not self.reshapes:
            raise ValueError("give `link` and what to change, like {link: all, delay: 5ms}")
        if self.duplex and self.one_way:
            raise ValueError("`duplex` holds for both directions; give it an entry without `one_way`")
        return self


class Event(LinkChange):
    at: Time
    """When it happens"""
    state: Literal["down", "up"] | None = None
    """Takes the link down in both directions, or brings it up"""
    controller: Literal["stop"] | None = None
    """Stops the algorithm; the switches keep their entries"""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        changes = self.reshapes or self.state is not None
        if (self.link is not None) != changes or not (changes or self.controller):
            raise ValueError("give `link` with `state` or what to change, or else `controller: stop`")
        if self.duplex or self.cost:
            key = "duplex" if self.duplex else "cost"
            raise ValueError(f"`{key}` cannot change during a run; set it under `links`")
        if self.state and self.one_way:
            raise ValueError("a link goes down in both directions; for one, write `loss: 100%`")
        return self


class Settings(Section):
    topology: Any
    """A built-in name, a generator, a file, or the contents of a topology file"""
    links: list[LinkChange] = Field([])
    """Changes to the links before the start, in order"""
    algorithm: str | None = None
    """An algorithm, a `.py` file, a [routing daemon](routers.md), or [`ryu:APPS`](ryu-apps.md#as-a-method)"""
    parameters: dict[str, Any] = Field({})
    """The algorithm's parameters. Those under an algorithm's name are for that one alone"""
    traffic: Annotated[list[Traffic], BeforeValidator(as_list)] = Field([])
    """The flows"""
    lightpaths: Lightpaths | None = None
    """Sets up lightpaths, in place of `algorithm` and `traffic`"""
    optical: OpticalSection | None = None
    """Makes the topology's links fibres, and [routes over lightpaths](optical.md) on them"""
    events: list[Event] = Field([])
    """What happens during the run"""
    duration: Annotated[Time, Field(gt=0, le=MAX_DURATION_S)]
    """How long traffic flows"""
    warmup: Time = 0.0
    """Totals leave out what is sent before this"""
    bin: Annotated[Time, Field(gt=0)] | None = None
    """The step of the tables over time; by default 1 s, or a 10,000th of a longer duration"""
    phases: Annotated[list[Time], BeforeValidator(as_list)] = Field([])
    """Times, counted from the end of the warm-up, at which the table `phase_totals` begins a new row"""
    drain: Time = 30.0
    """The longest wait, after the duration, for packets on their way"""
    record: Annotated[list[str], BeforeValidator(_check_optional_tables)] = Field([])
    """The tables to add: `paths`, `link_series`, `weights`, [`optimum`](optimum.md#in-an-experiment)"""
    omit: Annotated[list[Literal["flows", "links"]], BeforeValidator(as_list)] = Field([])
    """Tables to leave empty, where a sweep has too many points to keep their rows: `flows`, `links`"""
    compress: Annotated[float, Field(ge=1e-3, le=1e6)] = 1
    """Divides the timeline and the algorithm's periods"""
    control_scale: Annotated[float, Field(gt=0, le=1)] = 1
    """The part of the control messages that [loads the links](compare.md#scaling), where rates were scaled"""
    time_scale: Annotated[float, Field(ge=1e-4, le=1e4)] = 1
    """Real seconds that an emulation takes for each second of the experiment"""
    parallel: Annotated[int, Field(ge=1, le=256)] = 1
    """Points to emulate at once"""

    @property
    def bin_s(self) -> float:
        return self.bin or max(1, self.duration / 10_000)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.lightpaths is not None:
            if self.algorithm or self.traffic or self.parameters:
                raise ValueError(
                    "`lightpaths` takes the place of `algorithm`, `parameters` and `traffic`; remove them"
                )
            if self.optical:
                raise ValueError("`optical` goes beside `algorithm`, and not beside `lightpaths`; remove one")
        elif not self.algorithm:
            raise ValueError("`algorithm` is missing; `routebed list` names them")
        if self.warmup >= self.duration:
            raise ValueError(
                f"a warmup of {self.warmup:g} s leaves nothing of {self.duration:g} s; shorten `warmup`"
            )
        if self.duration / self.bin_s > MAX_BINS:
            raise ValueError(f"the duration has over {MAX_BINS:,} bins; make `bin` longer")
        return self


class Sweeping(Section):
    variables: dict[str, Any] = Field({})
    """Values for `$name`"""
    sweep: dict[str, Any] = Field({})
    """Variables that take several values; every combination is run"""
    repeats: Annotated[int, Field(ge=1)] = 1
    """Runs of each combination, each with its own seed"""
    engine: EngineName | None = None
    """The only engine that runs this part"""


class Frame(Section):
    format: Annotated[int, formats_up_to(FORMAT)] = 1
    """The [version](compatibility.md) of this format; new files should say 2"""
    folder: str = "."
    """Where relative paths start, seen from this file"""
    parts: dict[str, dict[str, Any] | None] = Field({})
    """Variations on the top level, each run with its own sweep"""
    profiles: dict[str, dict[str, Any] | None] = Field({})
    """Overrides that `--profile` picks"""
