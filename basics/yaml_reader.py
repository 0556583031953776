"""YAML that remembers its lines, and schema faults turned into one message with a place.

Plain values follow YAML 1.2, so `on`, `no`, `1:30` and dates stay text. So does `007`. Tags are refused.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from routebed.basics.errors import InputError
from routebed.basics.numerals import keep_spelling
from routebed.basics.text import decode_text, read_bytes, suggest_nearest
from routebed.basics.units import is_number

MAX_DEPTH = 50
MAX_VALUES = 1_000_000
"""An alias counts as all the values that it stands for."""

Place = tuple[str | int, ...]
"""The keys and list positions that lead to a value."""
Model = TypeVar("Model", bound=BaseModel)

_NULLS = ("", "~", "null", "Null", "NULL")
_WORDS = {"true": True, "false": False, ".inf": float("inf"), "-.inf": float("-inf")}
_MAPPINGS = ("model_type", "dict_type", "model_attributes_type")


def check_limits(values: int, depth: int = 0, most: int | None = None) -> None:
    """The limits that hold for a file of any format. `most` replaces the limit of values."""
    if depth > MAX_DEPTH:
        raise ValueError(f"nesting is over the limit of {MAX_DEPTH} levels; flatten it")
    if values > (most := most or MAX_VALUES):
        raise ValueError(f"over the limit of {most:,} values, repeats included; give a smaller file")


class Section(BaseModel):
    """Base of every part of a file. Docstrings of fields become the reference in the manual."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
    )


@dataclass(frozen=True)
class Document:
    """Data from a file. `lines` gives the line of each entry, by the id of its list or mapping."""

    name: str
    data: Any
    lines: dict[int, dict[Any, int]] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()

    def where(self, place: Place) -> str:
        """Like `net.yaml, line 4, links.0.rate`, with the line of as much of `place` as exists."""
        here, line = self.data, None
        for step in place:
            lines = self.lines.get(id(here), {})
            if step not in lines:
                break
            here, line = here[step], lines[step]
        return ", ".join(filter(None, [self.name, f"line {line}" if line else "", ".".join(map(str, place))]))

    def error(self, place: Place, cause: str) -> InputError:
        return InputError(f"{self.where(place)}: {cause}")

    def validate(self, model: type[Model], data: Any, place: Place = ()) -> Model:
        """`data`, which stands at `place`, as a `model`."""
        try:
            return model.model_validate(data)
        except ValidationError as error:
            inner, cause = explain(error, model, data)
            raise self.error((*place, *inner), cause) from None


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)


def _fields(models: list[type[BaseModel]]) -> dict[str, Any]:
    return {
        info.alias or name: info.annotation for each in models for name, info in each.model_fields.items()
    }


def _cause(fault: ErrorDetails, model: type[BaseModel]) -> str:
    kind, given = fault["type"], fault["input"]
    if kind in ("extra_forbidden", "invalid_key"):
        *path, key = fault["loc"]
        fields = _fields([model])
        for step in path:
            fields = _fields(list(_models(fields.get(str(step))))) or fields
        choices = f"the keys here are {', '.join(fields)}" if fields else "nothing can be set here"
        if re.match(r"\w+:\S", str(key)):
            return f"unknown key {key!r}; put a space after the colon"
        return f"unknown key {key!r}; {suggest_nearest(str(key), list(fields), choices)}"
    if kind == "missing":
        return "this is missing; add it"
    if kind in ("value_error", "assertion_error"):
        return str(fault["ctx"]["error"])
    shown = "nothing" if given is None else f"{given!r:.60}"
    if kind in _MAPPINGS:
        return f"expected keys and values, like {{key: value}}, but found {shown}"
    expected = re.sub(r"^\w+ should|, unable to .*| after validation.*", "", fault["msg"]).strip()
    return f"this should {expected}, but is {shown}"


def validate_settings(model: type[Model], given: Mapping[str, Any], flag: str = "") -> Model:
    """Settings that come from no file. A message about a wrong one starts with `flag`."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        place, cause = explain(error, model, given)
        raise InputError(f"{flag} {'.'.join(map(str, place))}: {cause}".lstrip()) from None


def explain(error: ValidationError, model: type[BaseModel], data: Any) -> tuple[Place, str]:
    """The place in `data` and the cause of the fault that is most worth telling."""
    # A misspelt key also makes the right one missing, and the misspelling is the cause.
    fault = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    place: list[str | int] = []
    for step in fault["loc"]:
        # Other steps name the members of a union, which the user never wrote.
        listed = isinstance(data, list) and isinstance(step, int) and step < len(data)
        if listed or (isinstance(data, dict) and step in data):
            place.append(step)
            data = data[step]
    if fault["type"] == "missing":
        place.append(fault["loc"][-1])
    return tuple(place), _cause(fault, model)


class _Composer:
    """Builds data from the parser's events, so that a limit stops it before the work is done."""

    def __init__(self, text: str, name: str, typed: bool) -> None:
        self.events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self.name, self.typed = name, typed
        self.lines: dict[int, dict[Any, int]] = {}
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.values = self.deepest = 0

    def error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self.name}, line {event.start_mark.line + 1}: {cause}")

    def document(self) -> Document:
        data = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent) and (value := self.value(event, 0)) is not None:
                if data is not None:
                    raise self.error(event, "a second document starts here; remove the --- above it")
                data = value
        return Document(self.name, data, self.lines)

    def value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(
                    event, f"no complete &{event.anchor} stands above; define it, or quote the text"
                )
            value, size, height = self.anchors[event.anchor]
            self.count(event, size, depth + height)
            return value
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise self.error(event, f"the tag {event.tag} is not supported; remove it, or quote the text")
        before, outer, self.deepest = self.values, self.deepest, depth
        if isinstance(event, yaml.ScalarEvent):
            self.count(event, 1 + len(event.value) // 100, depth)
            value = self.scalar(event.value) if event.implicit[0] else event.value
        else:
            self.count(event, 1, depth)
            value = (self.sequence if isinstance(event, yaml.SequenceStartEvent) else self.mapping)(depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before, self.deepest - depth
        self.deepest = max(outer, self.deepest)
        return value

    def count(self, event: Any, size: int, depth: int) -> None:
        self.values += size
        self.deepest = max(self.deepest, depth)
        try:
            check_limits(self.values, depth)
        except ValueError as error:
            raise self.error(event, str(error)) from None

    def scalar(self, text: str) -> Any:
        if text in _NULLS:
            return None
        if not self.typed:
            return text
        if not (text.isascii() and is_number(text)) or re.match(r"[-+]?0\d", text):
            return _WORDS.get(text.lower(), text)
        is_whole = text.lstrip("+-").isdigit() and len(text) <= 100
        return keep_spelling(int(text) if is_whole else float(text), text)

    def entries(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def sequence(self, depth: int) -> list[Any]:
        items: list[Any] = []
        lines = self.lines[id(items)] = {}
        for event in self.entries():
            lines[len(items)] = event.start_mark.line + 1
            items.append(self.value(event, depth))
        return items

    def mapping(self, depth: int) -> dict[Any, Any]:
        found: dict[Any, Any] = {}
        lines = self.lines[id(found)] = {}
        for event in self.entries():
            key, value = self.value(event, depth), self.value(next(self.events), depth)
            if isinstance(key, list | dict):
                raise self.error(event, "a key must be a word or a number; check the brackets, or quote it")
            if (key := "null" if key is None else key) in lines:
                raise self.error(event, f"the key {key!r} already stands on line {lines[key]}; remove one")
            if key != "<<":
                found[key], lines[key] = value, event.start_mark.line + 1
                continue
            for base in value if isinstance(value, list) else [value]:
                if not isinstance(base, dict):
                    raise self.error(event, "<< merges mappings; give it an alias of one, like <<: *name")
                found.update({name: each for name, each in base.items() if name not in found})
        return found


def parse_yaml(text: str, name: str, *, typed: bool = True) -> Document:
    """The document in `text`. Unless `typed`, numbers stay as they were written, for a schema to convert."""
    # A Japanese keyboard types this space, which YAML takes for a letter.
    text = re.sub("(?<=[:,-])\u3000", " ", text)
    try:
        return _Composer(text, name, typed).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        tabbed = "\t" in "".join(text.split("\n")[line : line + 1])
        remedy = "indent with spaces, not tabs" if tabbed else "check the indentation, brackets and quotes"
        opened = f" {error.context} from line {error.context_mark.line + 1}" if error.context_mark else ""
        raise InputError(f"{name}, line {line + 1}: not YAML ({error.problem}{opened}); {remedy}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"{name}: not YAML ({str(error).splitlines()[0]}); remove that character") from None


def read_yaml(path: Path) -> Document:
    return parse_yaml(decode_text(read_bytes(path), path), str(path))
