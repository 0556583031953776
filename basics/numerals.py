"""Numbers that remember how they were typed, since `1.10` may be an amount or the name of a node."""

from typing import Any

import yaml


class Numeral:
    """Counts as its number, and prints as its text. Only the field that takes it knows which is meant."""

    text: str

    def __str__(self) -> str:
        return self.text

    __repr__ = __str__


class _Float(Numeral, float):
    pass


class _Integer(Numeral, int):
    pass


def keep_spelling(number: float, text: str) -> float:
    """`number`, which was typed as `text`."""
    if str(number) == text:
        return number
    numeral = _Integer(number) if isinstance(number, int) else _Float(number)
    numeral.text = text
    return numeral


def drop_spelling(value: Any) -> Any:
    """`value` with each numeral in it as a plain number."""
    if isinstance(value, dict):
        return {drop_spelling(key): drop_spelling(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(drop_spelling, value))
    return value.real if isinstance(value, _Float | _Integer) else value


def _write_as_typed(dumper: Any, numeral: Numeral) -> Any:
    return dumper.represent_scalar(dumper.resolve(yaml.ScalarNode, numeral.text, (True, False)), numeral.text)


for _dumper in yaml.SafeDumper, yaml.CSafeDumper:
    _dumper.add_multi_representer(Numeral, _write_as_typed)
