"""Lays a profile, a part and `--set` over an experiment's settings, and spells out its sweep.

Everything here works on plain data, before variables are put in and before the schema sees it.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from routebed.basics.numerals import drop_spelling
from routebed.basics.yaml_reader import Place
from routebed.experiments.spec.variables import NAME, Misplaced, suggest, tidy

Data = dict[str, Any]
MAX_POINTS = 100_000
RESERVED = ("point", "part", "repeat", "seed", "status")
_MERGED = ("parameters", "lightpaths", "optical")


def mapping(value: Any, place: Place) -> Data:
    """`value` as a mapping with texts for keys. Nothing at all is an empty one."""
    if value is not None and not isinstance(value, dict):
        raise Misplaced(place, "this must be a mapping, written as `name: value`")
    return {str(key): item for key, item in (value or {}).items()}


def _merge(below: Any, above: Any) -> Any:
    if not isinstance(above, dict):
        return above
    merged = dict(below) if isinstance(below, dict) else {}
    for key, value in above.items():
        if value is None:
            merged.pop(key, None)
        else:
            merged[key] = _merge(merged.get(key), value)
    return merged


def nest(settings: Mapping[str, Any]) -> Data:
    """Settings with keys like `oxc.add`, as mappings within mappings."""
    nested: Data = {}
    for key, value in settings.items():
        for step in reversed(str(key).split(".")):
            value = {step: value}
        nested = _merge(nested, value)
    return nested


def _is_bundles(axis: Any) -> bool:
    return isinstance(axis, dict) and all(item is None or isinstance(item, dict) for item in axis.values())


def _axis(value: Any, below: Any, place: Place) -> Any:
    """An axis as a list or as bundles. A list over bundles picks some of them by name."""
    if value in ([], {}):
        raise Misplaced(place, "this axis has no values; give some, or remove it with null")
    if _is_bundles(value):
        return {name: mapping(bundle, place) for name, bundle in value.items()}
    if isinstance(value, dict):
        if value.keys().isdisjoint(["from", "to"]):
            raise Misplaced(place, "write a list, a range {from, to, step}, or bundles like {a: {x: 1}}")
        values = _range(value, place)
    else:
        values = value if isinstance(value, list) else [value]
    if len({repr(each) for each in values}) < len(values):
        raise Misplaced(place, "a value stands twice; use `repeats` to run it again")
    if not _is_bundles(below):
        return values
    names = {str(name): name for name in below}
    for each in map(str, values):
        if each not in names:
            raise Misplaced(place, f"{place[-1]} has no bundle {each!r}; {suggest(each, names)}")
    return {names[each]: below[names[each]] for each in map(str, values)}


def _range(value: Data, place: Place) -> list[float]:
    start, stop, step = map(drop_spelling, (value.get("from"), value.get("to"), value.get("step", 1)))
    numbers = all(type(each) in (int, float) and abs(each) < 1e100 for each in (start, stop, step))
    if not numbers or not value.keys() <= {"from", "to", "step"}:
        raise Misplaced(place, "write a range in bare numbers, like {from: 1, to: 10, step: 1}")
    if step == 0 or (stop - start) / step < 0:
        raise Misplaced(place, f"steps of {step} never lead from {start} to {stop}")
    if (stop - start) / step >= MAX_POINTS:
        raise Misplaced(place, f"this range has over {MAX_POINTS:,} values; take larger steps")
    return [tidy(start + index * step) for index in range(math.floor((stop - start) / step + 1e-9) + 1)]


def overlay(below: Data, layer: Data, place: Place) -> Data:
    """The settings `below` with `layer`, which stands at `place` in the file, laid over them."""
    merged = dict(below)
    variables, sweep = dict(below.get("variables", {})), dict(below.get("sweep", {}))
    axes = mapping(layer.get("sweep"), (*place, "sweep"))
    for name, value in mapping(layer.get("variables"), (*place, "variables")).items():
        if value is None:
            variables.pop(name, None)
        elif _is_bundles(sweep.get(name)):
            sweep[name] = _axis([value], sweep[name], (*place, "variables", name))
        else:
            variables[name] = value
            sweep.pop(name, None)
            _unbundle(sweep, name)
    for name, value in axes.items():
        if value is None:
            sweep.pop(name, None)
        else:
            if name not in below.get("sweep", {}) and not any(
                name in bundle_variables(each) for each in axes.values()
            ):
                _unbundle(sweep, name)
            sweep[name] = _axis(value, sweep.get(name), (*place, "sweep", name))
    for key, value in layer.items():
        if value is None:
            merged.pop(key, None)
        else:
            merged[key] = _merge(below.get(key), value) if key in _MERGED else value
    return {**merged, "variables": variables, "sweep": sweep}


def _unbundle(sweep: Data, name: str) -> None:
    """Keep bundles from overriding a variable that a higher layer sets."""
    for key, axis in sweep.items():
        if name in bundle_variables(axis):
            sweep[key] = {
                label: {k: v for k, v in bundle.items() if k != name} for label, bundle in axis.items()
            }


def bundle_variables(axis: Any) -> list[str]:
    """The variables that an axis's bundles set."""
    return [str(name) for bundle in axis.values() for name in bundle or ()] if _is_bundles(axis) else []


def variable_places(settings: Data) -> dict[str, Place]:
    """Every variable of a part, with its place."""
    found: dict[str, Place] = {name: ("variables", name) for name in settings["variables"]}
    for key, axis in settings["sweep"].items():
        found.update(dict.fromkeys([key, *bundle_variables(axis)], ("sweep", key)))
    return found


def check_names(variables: dict[str, Place], columns: set[str]) -> None:
    """Variables become columns, so their names must be ones that SQL can tell apart."""
    seen: set[str] = set()
    for name, place in variables.items():
        if not NAME.fullmatch(name):
            raise Misplaced(
                place, f"{name!r} cannot name a variable; use a letter, then letters, digits and _"
            )
        if name.lower() in {*RESERVED, *columns, *seen}:
            raise Misplaced(place, f"the results already have a column {name!r}; call the variable my_{name}")
        seen.add(name.lower())


def deal_bundles(parts: dict[str, Data], key: str, value: Any) -> Data:
    """Each part's value under `--set key=value`.

    If that picks bundles, a part gets those that it has, and is left out if it has none of them.
    """
    axes = {name: axis for name, part in parts.items() if _is_bundles(axis := part["sweep"].get(key))}
    values = dict.fromkeys(parts, value)
    if axes and value is not None and not isinstance(value, dict):
        picked = _axis(value, {label: None for axis in axes.values() for label in axis}, ("sweep", key))
        values |= {name: [label for label in picked if label in axis] for name, axis in axes.items()}
    return {name: own for name, own in values.items() if own != [] or name not in axes}


def assign(settings: Data, key: str, value: Any) -> Data:
    """The settings after `--set key=value`. Raises LookupError if they have no such place."""
    first, *rest = key.split(".")
    if first in ("variables", "sweep") and len(rest) == 1:
        return overlay(settings, {first: {rest[0]: value}}, ())
    if first in variable_places(settings) and not rest:
        # A list is an axis, unless the variable holds lists itself.
        nested = isinstance(next(combinations(settings)).get(first), list | dict)
        if first in settings["sweep"] or (isinstance(value, list | dict) and not nested):
            return overlay(settings, {"sweep": {first: value}}, ())
        return overlay(settings, {"variables": {first: value}}, ())
    if not rest:
        return overlay(settings, {first: value}, ())
    if first in settings["variables"]:
        first, rest = "variables", [first, *rest]
    changed = copy.deepcopy(settings)
    here = changed.setdefault(first, {}) if first == "parameters" else changed[first]
    while rest:
        step, *rest = rest
        if rest[:1] == ["py"]:
            step, rest = f"{step}.py", rest[1:]
        if isinstance(here, list) and step.isdecimal():
            at: Any = int(step)
        elif isinstance(here, dict):
            at = next((each for each in here if str(each) == step), step)
        else:
            raise LookupError(step)
        if rest:
            here = here.setdefault(at, {}) if isinstance(here, dict) else here[at]
        elif value is None:
            here.pop(at)
        else:
            here[at] = value
    changed["sweep"] = {name: _axis(axis, None, ("sweep", name)) for name, axis in changed["sweep"].items()}
    return changed


def sweep_over(settings: Data, variable: str, values: list[str]) -> Data:
    """The settings with `variable` swept over `values`.

    If bundles set it, each value gets a bundle: its own if there is one, or else a copy of the first.
    """
    sweep = dict(settings["sweep"])
    key = next((key for key, axis in sweep.items() if variable in (key, *bundle_variables(axis))), variable)
    if _is_bundles(axis := sweep.get(key, [])):
        own = {bundle.get(variable, label): bundle for label, bundle in reversed(axis.items())}
        first = next(iter(axis.values()))
        sweep[key] = {value: {**own.get(value, first), variable: value} for value in values}
    else:
        sweep[key] = values
    return {**settings, "sweep": sweep}


def count_combinations(settings: Data) -> int:
    return math.prod(map(len, settings["sweep"].values()))


def combinations(settings: Data) -> Iterator[Data]:
    """The variables of each combination of the sweep. The last axis changes fastest."""
    choices = [
        [{**bundle, name: label} for label, bundle in axis.items()]
        if isinstance(axis, dict)
        else [{name: value} for value in axis]
        for name, axis in settings["sweep"].items()
    ]
    for chosen in itertools.product(*choices):
        yield {name: value for each in (settings["variables"], *chosen) for name, value in each.items()}
