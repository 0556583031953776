"""The half of an experiment file that draws conclusions: views, claims, tables and figures."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from routebed.basics.units import parse_fraction
from routebed.basics.yaml_reader import Section
from routebed.testbed.scenario import EngineName

Kind = Literal["result", "calibration", "extension"]
Ranking = list[Any]
"""Labels, lowest first. An inner list holds labels that are not ranked among themselves."""


def _identifier(text: str) -> str:
    if not (0 < len(text) <= 60 and text[0].isalnum() and all(c.isalnum() or c in "-_." for c in text)):
        raise ValueError(f"{text!r} cannot be an id; use up to 60 letters, digits, dots, - and _")
    return text


def as_list(value: Any) -> Any:
    """Lets one item stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def _parse_number(value: Any) -> Any:
    with suppress(ValueError):
        return float(value) if isinstance(value, str) else value
    return value


def _margin(written: str | float, value: float) -> float:
    """A margin around `value` that is written as a percentage of it, or as a number."""
    return abs(value) * parse_fraction(written) if isinstance(written, str) else written


def _check_noise(value: Any) -> Any:
    amount = parse_fraction(value) if isinstance(value, str) else value
    if value is not None and (type(amount) not in (int, float) or not 0 <= amount < 1e300):
        raise ValueError("write the noise like 15%, or as a number in the claim's unit")
    return value


Id = Annotated[str, AfterValidator(_identifier)]


def tiers(ranking: Ranking) -> list[list[str]]:
    return [[str(label) for label in (tier if isinstance(tier, list) else [tier])] for tier in ranking]


class Needs(Section):
    engine: EngineName | None = None
    """The engine that can answer the claim"""
    profile: str | None = None
    """The profile that can"""


class Trial(Section):
    set: Annotated[dict[str, Any], Field(min_length=1)]
    """The one thing to change, as `--set` pairs"""
    only: dict[str, Any] = Field({})
    """`--set` pairs that merely leave out points, to save time"""
    engine: EngineName = "sim"
    """The engine to try it on"""
    profile: str = "quick"
    """The profile to try it in"""


class Cause(Section):
    text: str = ""
    """Why the claim differs"""
    trial: Trial | None = None
    """A run that shows it. Without one, the cause is labelled a guess"""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, written: Any) -> Any:
        return {"text": written} if isinstance(written, str | int | float) else written


def _read_cause(written: Any) -> Cause:
    try:
        return Cause.model_validate(written)
    except ValidationError:
        raise ValueError("write a row's cause as a text, or like {text: ..., trial: {set: {...}}}") from None


class Claim(Section):
    id: Id
    """Its name in the results"""
    text: str = ""
    """What the paper says"""
    kind: Kind = "result"
    """`result`: the paper measured it. `calibration`: it was configured or fitted. `extension`: it is new"""
    query: str
    """The SQL that measures it"""
    samples: str = ""
    """SQL that measures it in each repeat or span of time, which gives the value [an interval](#intervals)"""
    paper: Annotated[Any, BeforeValidator(_parse_number)] = None
    """The paper's value, or a ranking"""
    unit: str = ""
    """The unit of the paper's value and of the query's"""
    range: tuple[float | None, float | None] | None = None
    """`[low, high]`, in which the measured value must lie"""
    tolerance: Annotated[Any, BeforeValidator(_parse_number)] = None
    """How far it may lie from the paper's value: a percentage of that value, or a number in its unit"""
    noise: Annotated[Any, BeforeValidator(_parse_number), AfterValidator(_check_noise)] = None
    """How far `--against` lets the value move: a percentage or a number. By default it is estimated"""
    by: Annotated[list[str], BeforeValidator(as_list)] = Field([])
    """The query's first columns, which tell the rows apart"""
    rows: list[list[Any]] = Field([])
    """For each row: the `by` values, the paper's values, and optionally a cause that replaces `cause`"""
    cause: Cause = Cause()
    """Why it differs, as a text or with a trial; shown only if it does"""
    needs: Needs = Needs()
    """Which run answers it, for the message of a run that has no data for it"""

    def entries(self) -> Iterator[tuple[tuple[Any, ...], list[Any], Cause]]:
        """Each row as its key, the paper's values and the cause. A plain claim is one row with no key."""
        if not self.rows:
            yield (), [self.paper], self.cause
        for row in self.rows:
            key, values = tuple(row[: len(self.by)]), row[len(self.by) :]
            if values and isinstance(values[-1], str | dict):
                yield key, values[:-1], _read_cause(values[-1])
            else:
                yield key, values, self.cause

    def bounds(self, paper: float) -> tuple[float | None, float | None]:
        if self.range:
            return self.range
        margin = _margin(self.tolerance, paper)
        return paper - margin, paper + margin

    def noise_at(self, size: float) -> float | None:
        return None if self.noise is None else _margin(self.noise, size)

    @property
    def ranks(self) -> bool:
        return any(isinstance(value, list) for _, values, _ in self.entries() for value in values)

    @model_validator(mode="after")
    def _can_be_judged(self) -> Self:
        if self.rows and self.paper is not None:
            raise ValueError("`rows` holds the paper's values; remove `paper`")
        if self.by and not self.rows:
            raise ValueError("`by` needs `rows`, with the paper's values")
        keys, widths = zip(*((str(key), len(values)) for key, values, _ in self.entries()), strict=True)
        if len(set(widths)) > 1 or not widths[0] or len(set(keys)) < len(keys):
            raise ValueError("each row needs `by` values of its own, then as many values as the other rows")
        papers = [value for _, values, _ in self.entries() for value in values if value is not None]
        if self.ranks:
            if self.range or self.tolerance is not None or self.samples:
                raise ValueError(
                    "a ranking is judged by its repeats; remove `range`, `tolerance` and `samples`"
                )
            if not all(isinstance(paper, list) and len(paper) > 1 and all(tiers(paper)) for paper in papers):
                raise ValueError("a ranking is a list of two labels or more, and cannot stand beside numbers")
            return self
        for paper in papers:
            if type(paper) not in (int, float) or not abs(paper) < 1e300:
                raise ValueError(f"the paper's value {paper!r} is no bare number; put its unit under `unit`")
        if (self.range is None) == (self.tolerance is None):
            raise ValueError("give either `range` or `tolerance`")
        if self.range is None:
            if not papers:
                raise ValueError("a tolerance needs the paper's value; give `paper`")
            if type(self.tolerance) not in (int, float, str):
                raise ValueError("write the tolerance like 15%, or as a number in the claim's unit")
        low, high = self.bounds(1)
        if low is high is None or (low is not None and high is not None and not low <= high):
            raise ValueError("no value could fail this claim, or none pass it; give a range from low to high")
        return self


class Query(Section):
    id: Id
    """Its file name"""
    title: str = ""
    """Its heading"""
    query: str
    """The SQL that gives its rows"""


class Table(Query):
    printed: bool = True
    """Whether the terminal shows its rows. The report and the CSV file have them in any case"""


class Figure(Query):
    kind: Literal["line", "step", "scatter", "bar", "stacked", "ranking", "messages", "map"] = "line"
    """What to draw"""
    x: str = ""
    """The label of the x axis, with its unit"""
    y: str = ""
    """The label of the y axis, with its unit"""
    log: Annotated[list[Literal["x", "y"]], BeforeValidator(as_list)] = Field([])
    """The logarithmic axes"""
    columns: Annotated[int, Field(ge=1, le=8)] = 3
    """The most panels side by side"""
    share_y: bool = True
    """Whether all panels have the same y scale"""


class Outputs(Section):
    title: str = ""
    """The experiment's heading"""
    paper: str = ""
    """The authors and title of the paper that it reruns"""
    description: str = ""
    """What it does, for the report"""
    views: dict[str, str] = Field({})
    """Named queries, which later queries can use as tables"""
    claims: list[Claim] = Field([])
    """Statements to judge"""
    tables: list[Table] = Field([])
    """Tables to print and save as CSV"""
    figures: list[Figure] = Field([])
    """Figures to save as PNG and PDF"""

    @property
    def concludes(self) -> bool:
        return bool(self.claims or self.tables or self.figures)

    @model_validator(mode="after")
    def _ids_differ(self) -> Self:
        for name, items in ("claims", self.claims), ("tables", self.tables), ("figures", self.figures):
            ids = [item.id.lower() for item in items]
            if twice := next((each for each in ids if ids.count(each) > 1), None):
                raise ValueError(f"two {name} have the id {twice!r}; rename one")
        return self
