"""Puts variables into an experiment's settings: `$name`, `$(arithmetic)` and `$$`.

A text that is one reference and nothing else takes the value's own type.
"""

from __future__ import annotations

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from routebed.basics.numerals import drop_spelling
from routebed.basics.text import suggest_nearest
from routebed.basics.units import parse_fraction, parse_rate, parse_time
from routebed.basics.yaml_reader import MAX_VALUES, Place

Scalar = str | int | float | None

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
MAX_TEXT = 10_000
_FILE_KEYS = ("topology", "matrix", "algorithm")
"""In a file's name a number takes its shortest form, as format 1 has it: 0.50 picks `load-0.5.csv`."""

_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {"min": min, "max": max, "round": round}


class Misplaced(Exception):
    """A fault at a place in the settings. Whoever knows the file turns it into an InputError."""

    def __init__(self, place: Place, cause: str) -> None:
        super().__init__(cause)
        self.place = place


def suggest(name: str, known: Any) -> str:
    """The remedy for a name that is not among `known`."""
    names = [str(each) for each in known]
    shown = ", ".join(names[:40] + ["..."] * (len(names) > 40))
    return suggest_nearest(name, names, f"use one of {shown}" if names else "none is defined")


def tidy(number: float) -> int | float:
    """`number` without binary noise, so that 0.1 * 3 equals the 0.3 that a query names."""
    if isinstance(number, int):
        return int(number)
    rounded = float(f"{number:.12g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 2**53 else rounded


def column_value(value: Scalar) -> Scalar:
    """A variable as queries see it: a quantity with a unit becomes a number."""
    if isinstance(value, str) and value[:1].isdigit() and not value[-1].isdigit():
        for parse in (parse_time, parse_rate, parse_fraction):
            with suppress(ValueError):
                return tidy(parse(value))
    return float(value) if isinstance(value, int) and abs(value) >= 2**63 else value


@lru_cache(maxsize=4096)
def _pieces(text: str) -> tuple[str | ast.expr, ...]:
    return tuple(piece for piece in _scan(text) if piece != "")


def _scan(text: str) -> Iterator[str | ast.expr]:
    while "$" in text:
        before, _, text = text.partition("$")
        yield before
        if text.startswith("$"):
            yield "$"
            text = text[1:]
        elif name := NAME.match(text):
            yield ast.Name(name[0])
            text = text[name.end() :]
        elif text.startswith("("):
            depth = 0
            for end, character in enumerate(text[:500], 1):  # noqa: B007
                depth += (character == "(") - (character == ")")
                if depth == 0:
                    break
            inside, text = text[:end], text[end:]
            try:
                # The prefix lets a variable have a name that Python keeps for itself, such as lambda.
                tree = ast.parse(re.sub(r"(?<![\w.])(?=[A-Za-z])", "_", inside.replace("$", "")), mode="eval")
            except (SyntaxError, ValueError):
                raise ValueError(f"${inside} is not arithmetic; write it like $(2 * load)") from None
            yield tree.body
        else:
            raise ValueError("a $ must begin $name or $(arithmetic); write $$ for a dollar sign")
    yield text


class Scope:
    """The variables of one point."""

    def __init__(self, variables: Mapping[str, Any]) -> None:
        self._written = variables
        self._values: dict[str, tuple[Any, int]] = {}
        self._open: list[str] = []
        self._made = 0

    def __getitem__(self, name: str) -> Any:
        if name in self._values:
            self._made += self._values[name][1]
        elif name not in self._written:
            raise ValueError(f"there is no variable {name!r}; {suggest(name, self._written)}")
        elif name in self._open or len(self._open) > 20:
            raise ValueError(f"variables go round in a circle or too deep: {' > '.join([*self._open, name])}")
        else:
            before = self._made
            self._open.append(name)
            value = self.fill(self._written[name], ("variables", name))
            self._values[self._open.pop()] = value, self._made - before
        return self._values[name][0]

    def fill(self, value: Any, place: Place = ()) -> Any:
        """A copy of `value` with every reference replaced."""
        self._made += 1
        if self._made > MAX_VALUES:
            raise Misplaced(place, f"the variables expand to more than {MAX_VALUES:,} values; use fewer")
        if isinstance(value, dict):
            return {key: self.fill(item, (*place, key)) for key, item in value.items()}
        if isinstance(value, list):
            return [self.fill(item, (*place, index)) for index, item in enumerate(value)]
        if not isinstance(value, str) or "$" not in value:
            return value
        try:
            parts = [piece if isinstance(piece, str) else self._evaluate(piece) for piece in _pieces(value)]
        except (ValueError, ArithmeticError, TypeError) as error:
            raise Misplaced(place, f"in {value!r}: {error}") from None
        if len(parts) == 1:
            return parts[0]
        if any(isinstance(part, list | dict) for part in parts):
            raise Misplaced(place, f"{value!r} puts a list or a mapping inside a text; let it stand alone")
        if place and place[-1] in _FILE_KEYS:
            parts = list(map(drop_spelling, parts))
        text = "".join(map(str, parts))
        if len(text) > MAX_TEXT:
            raise Misplaced(place, f"the text grows beyond {MAX_TEXT:,} characters; shorten it")
        return text

    def _evaluate(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(name):
                return self[name.removeprefix("_")]
            case ast.Constant(int() | float() as number):
                result = number
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                result = _OPERATORS[type(op)](self._number(left), self._number(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                result = _OPERATORS[type(op)](self._number(operand))
            case ast.Call(ast.Name(name), arguments, []) if name[1:] in _FUNCTIONS:
                result = _FUNCTIONS[name[1:]](*map(self._number, arguments))
            case _:
                raise ValueError("arithmetic has numbers, variables, + - * / // % **, min, max and round")
        if not math.isfinite(result):
            raise ValueError("the result is too large")
        return tidy(result)

    def _number(self, node: ast.expr) -> float:
        value = self._evaluate(node)
        if not isinstance(value, int | float):
            raise ValueError(f"{value!r} is not a bare number; put the unit outside, as in $(2 * load)Mbps")
        return value
