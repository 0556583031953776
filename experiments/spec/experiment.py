"""Reads an experiment file, and settles what each of its parts says under one profile."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from routebed.basics.errors import InputError
from routebed.basics.numerals import drop_spelling
from routebed.basics.yaml_reader import Document, Place, read_yaml
from routebed.controllers import registry
from routebed.experiments.spec import overrides
from routebed.experiments.spec.catalogue import find_experiment, path_exists
from routebed.experiments.spec.outputs import Outputs, as_list
from routebed.experiments.spec.overrides import Data, mapping
from routebed.experiments.spec.settings import Frame, Settings, Sweeping, validate_at
from routebed.experiments.spec.variables import Misplaced, suggest
from routebed.testbed.controls import Routing, kind_of
from routebed.topologies.importers.containerlab import is_lab

PROFILES = ("quick", "paper")
"""Every experiment answers to these, whether or not it names them."""
_PART_KEYS = [*Sweeping.model_fields, *Settings.model_fields]


def _is_topology(data: dict[Any, Any]) -> bool:
    return "nodes" in data or is_lab(data)


def is_experiment(name: str) -> bool:
    """Whether `name` is meant as an experiment, and not as a topology."""
    path, _ = find_experiment(name)
    with suppress(InputError):
        data = read_yaml(path).data
        keys = {*_PART_KEYS, "parts", "profiles", "claims"} - {"links"}
        return isinstance(data, dict) and not _is_topology(data) and not keys.isdisjoint(data)
    return False


def _existing_depth(data: Any, place: Place) -> int:
    """How many steps of `place` exist in `data`."""
    for depth, step in enumerate(place):
        if not isinstance(data, dict | list):
            return depth
        inside = {
            str(key): value for key, value in (data.items() if isinstance(data, dict) else enumerate(data))
        }
        if str(step) not in inside:
            return depth
        data = inside[str(step)]
    return len(place)


class Experiment:
    """An experiment file, with its profile and the command line's overrides applied.

    `source` is a built-in number, a path, or a document made in memory.

    `settings` are the `--set` pairs, and `algorithms` the `--algorithm` values. `parts` holds each part's
    merged settings, with its variables not yet put in. A file without parts has one, whose name is empty.
    """

    def __init__(
        self,
        source: str | Document,
        profile: str = "quick",
        settings: Iterable[tuple[str, Any]] = (),
        algorithms: Sequence[str] = (),
    ) -> None:
        self.path = source if isinstance(source, str) else source.name
        if isinstance(source, str):
            file, self.name = find_experiment(source)
        else:
            file, self.name = Path(source.name), Path(source.name).stem
        self.folder = file.parent
        self.profile, self.settings, self.algorithms = profile, list(settings), list(algorithms)
        self._document = read_yaml(file) if isinstance(source, str) else source
        self._layers: dict[str | None, list[tuple[Place, Data]]] = {None: []}
        self.parts: dict[str, Data] = {}
        self.left_out: list[Data] = []
        """The parts that the profile or `--set part` removed. Queries may still name their columns."""
        self._unprofiled: set[str] = set()
        self.notes = list(self._document.notes)
        try:
            self._read()
        except Misplaced as fault:
            raise self._document.error(fault.place, str(fault)) from None
        for key, value in self.settings:
            try:
                self._set(key, value)
            except Misplaced as fault:
                raise InputError(f"--set {key}: {fault}") from None
        if algorithms:
            self._replace_algorithms()

    def _read(self) -> None:
        if not isinstance(self._document.data, dict):
            raise Misplaced((), "this is no experiment; it needs `topology`, `algorithm` and `duration`")
        top = mapping(self._document.data, ())
        if _is_topology(top):
            raise Misplaced((), "this is a topology; name it under `topology` in an experiment file")
        frame = validate_at(Frame, {key: top[key] for key in Frame.model_fields if top.get(key) is not None})
        self.folder /= frame.folder
        self.format = frame.format
        self.profiles = list(frame.profiles)
        if self.profile not in (known := dict.fromkeys([*PROFILES, *self.profiles])):
            raise Misplaced(
                ("profiles",), f"there is no profile {self.profile!r}; {suggest(self.profile, known)}"
            )
        if self.profile not in ("quick", *self.profiles):
            self.notes.append(f"the file has no profile {self.profile}, so its settings stand as written")
        shared: list[tuple[Place, Data]] = [
            ((), top),
            (("profiles", self.profile), frame.profiles.get(self.profile) or {}),
        ]
        self._layers[None] = shared
        merged: Data = {}
        for (place, layer), more in zip(shared, (Frame.model_fields, ["parts"]), strict=True):
            _refuse_unknown(layer, place, [*_PART_KEYS, *Outputs.model_fields, *more])
            merged = overrides.overlay(merged, layer, place)
        self._written = {key: drop_spelling(merged[key]) for key in Outputs.model_fields if key in merged}
        try:
            self.outputs = validate_at(Outputs, self._written)
        except Misplaced as fault:
            raise self.refusal(fault) from None
        common = {key: value for key, value in merged.items() if key in _PART_KEYS}
        for place, layer in shared:
            for name, part in mapping(layer.get("parts"), (*place, "parts")).items():
                if part is None and place:
                    self._leave_out([name])
                    self._unprofiled.add(name)
                    continue
                here = (*place, "parts", name)
                _refuse_unknown(part := mapping(part, here), here, _PART_KEYS)
                self.parts[name] = overrides.overlay(self.parts.get(name, common), part, here)
                self._layers.setdefault(name, []).append((here, part))
        if frame.parts and not self.parts:
            raise Misplaced(("profiles", self.profile, "parts"), "this removes every part; keep one")
        self.parts = self.parts or {"": common}

    def _set(self, key: str, value: Any) -> None:
        first, *rest = key.split(".")
        chosen = list(self.parts)
        if key == "part":
            wanted = [self._part(str(name)) for name in as_list(value)]
            self._leave_out([name for name in self.parts if name not in wanted])
            if not self.parts:
                raise Misplaced((), "this leaves no part; name one")
            return
        if first == "parts" and len(rest) > 1:
            chosen, key, first = [self._part(rest[0])], ".".join(rest[1:]), rest[1]
        variables = {name: overrides.variable_places(self.parts[name]) for name in chosen}
        if having := [name for name in chosen if first in variables[name]]:
            chosen = having
        elif first not in _PART_KEYS:
            known = [*dict.fromkeys(each for names in variables.values() for each in names), *_PART_KEYS]
            remedy = _as_parameter(key) or suggest(first, known)
            raise Misplaced((), f"there is no variable or setting {first!r}; {remedy}")
        values = overrides.deal_bundles({name: self.parts[name] for name in chosen}, key, value)
        self._leave_out([name for name in chosen if name not in values])
        changed = {}
        for name, own in values.items():
            with suppress(LookupError):
                changed[name] = overrides.assign(self.parts[name], key, own)
        if not changed:
            raise Misplaced((), "the experiment has no such place; lists count from 0, as in traffic.0.rate")
        self.parts |= changed

    def _leave_out(self, names: list[str]) -> None:
        self.left_out += [self.parts.pop(name) for name in names if name in self.parts]

    def _part(self, name: str) -> str:
        if name in self._unprofiled:
            raise Misplaced(
                (), f"the profile {self.profile} leaves out the part {name!r}; give another --profile"
            )
        if name not in self.parts:
            raise Misplaced((), f"there is no part {name!r}; {suggest(name, filter(None, self.parts))}")
        return name

    def _replace_algorithms(self) -> None:
        """Sweep whatever names the algorithm, so that no result stands under another algorithm's label."""
        names = list(dict.fromkeys(self.algorithms))
        for name, part in self.parts.items():
            if "lightpaths" in part:
                raise InputError("--algorithm: this experiment sets up lightpaths; change it with --set")
            written = str(part.get("algorithm"))
            if written[:1] == "$" and written[1:] in overrides.variable_places(part):
                self.parts[name] = overrides.sweep_over(part, written[1:], names)
            elif len(names) > 1 and self.outputs.concludes:
                raise InputError("--algorithm: this file's queries are for one algorithm; give only one")
            else:
                self.parts[name] = overrides.sweep_over(
                    {**part, "algorithm": "$algorithm"}, "algorithm", names
                )
        if self.outputs.claims:
            self.notes.append(
                "the claims were written for the file's own algorithms, which --algorithm replaced"
            )

    def folder_of(self, name: str) -> Path:
        """Where the path `name` starts: for one typed on the command line, in the current folder."""
        typed = [*self.algorithms, *(each for _, value in self.settings for each in as_list(value))]
        return (
            Path() if name in typed and (kind_of(name) is not Routing or path_exists(name)) else self.folder
        )

    @property
    def resolved(self) -> Data:
        """The experiment as a file with no profile or override left to apply."""
        parts = {
            name: {key: part[key] for key in _PART_KEYS if part.get(key, {}) != {}}
            for name, part in self.parts.items()
        }
        return {"format": self.format, **parts.get("", {"parts": parts}), **self._written}

    def refusal(self, fault: Misplaced, part: str | None = None, context: str = "") -> InputError:
        """The message for a fault in merged settings. It names the flag or line that last set them."""
        steps, cause = [str(step) for step in fault.place], f"{fault}{context}"
        for key, _ in reversed(self.settings):
            path = key.removeprefix(f"parts.{part}.").split(".")
            if steps and (
                path[: len(steps)] == steps[: len(path)] or steps[:2] in (["variables", key], ["sweep", key])
            ):
                return InputError(f"--set {key}: {cause}")
        own = self._layers.get(part, []) if part else []
        prefix, _ = max(
            reversed(self._layers[None] + own), key=lambda layer: _existing_depth(layer[1], fault.place)
        )
        if not any(_existing_depth(layer, fault.place) for _, layer in self._layers[None] + own):
            prefix = own[0][0] if own else ()
        return self._document.error((*prefix, *fault.place), cause)


def _as_parameter(key: str) -> str | None:
    """The remedy for a `--set` that looks like an algorithm's parameter."""
    paths = [
        f"parameters.{name}.{parameter}"
        for name in registry.BUILT_IN
        for field, info in registry.AlgorithmSpec(name).load().parameters.model_fields.items()
        if key in (parameter := info.alias or field, f"{name}.{parameter}")
    ]
    return f"for the algorithm's parameter, write {' or '.join(paths)}" if paths else None


def _refuse_unknown(layer: Data, place: Place, known: list[str]) -> None:
    for key in layer:
        if key not in known:
            elsewhere = key in Outputs.model_fields or key in Frame.model_fields
            remedy = "move it to the top level" if elsewhere else suggest(key, known)
            raise Misplaced((*place, key), f"unknown key {key!r}; {remedy}")
