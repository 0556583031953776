"""Finds an algorithm by its name, its entry point or its file."""

from __future__ import annotations

import hashlib
import importlib
import linecache
import sys
import tokenize
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from importlib.metadata import entry_points
from types import ModuleType
from typing import Any, ClassVar, Generic, Self, TypeVar

from routebed.basics.errors import InputError
from routebed.controllers.api import PERIOD, Algorithm, CentralAlgorithm, Parameters

BUILT_IN = {
    "static": "shortest:Static",
    "ecmp": "shortest:Ecmp",
    "nrei": "nrei:Nrei",
    "alf": "alf:Alf",
    "sqb": "sqb:ShortestQueuePlusBias",
    "pu": "pu:PeriodicUpdating",
    "ospf": "ospf:Ospf",
    "ospf-ecmp": "ospf:OspfEcmp",
    "lfa": "lfa:Lfa",
    "sbr-lp": "sbr:SbrLp",
    "sbr-hara": "sbr:SbrHara",
    "sbr": "sbr:Sbr",
    "rip": "rip:Rip",
    "spf": "spf:Spf",
    "lbr": "lbr:Lbr",
    "weights": "weights:Weights",
    "segments": "segments:Segments",
    "smore": "smore:Smore",
    "mcf": "mcf:Mcf",
    "texcp": "texcp:Texcp",
    "toll": "toll:Toll",
}
DAEMONS = {
    "frr-ospf": "protocols:FrrOspf",
    "frr-isis": "protocols:FrrIsis",
    "frr-rip": "protocols:FrrRip",
    "bird-ospf": "protocols:BirdOspf",
}
"""The real routing daemons of `routers/`, which are named where an algorithm is."""
Kind = TypeVar("Kind", bound=type[Any])


@dataclass(frozen=True)
class Spec(Generic[Kind]):
    """A class of ours or a user's, and its settings, in a form that can be sent to another machine.

    `settings` are as the user wrote them, units included. `source` is the text of a user's file.
    """

    noun: ClassVar[str]
    bases: ClassVar[tuple[type, ...]]
    built_in: ClassVar[dict[str, str]]
    """For each name, a module of `package` and a class in it."""
    package: ClassVar[str]
    group: ClassVar[str]
    """Of the entry points."""

    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    compress: float = 1.0
    source: str | None = None

    @classmethod
    def names(cls) -> list[str]:
        return [*cls.built_in, *sorted(entry_points(group=cls.group).names - cls.built_in.keys())]

    @classmethod
    def all_names(cls) -> list[str]:
        """`names`, and any others that may be written in the same place."""
        return cls.names()

    @classmethod
    def find(cls, name: str, settings: Mapping[str, Any] | None = None, compress: float = 1) -> Self:
        """The spec for a name or for the path of a `.py` file."""
        source = None
        if name.endswith(".py"):
            try:
                with tokenize.open(name) as file:
                    source = file.read()
            except OSError as error:
                raise InputError(f"{name}: {error.strerror}; give the path of your {cls.noun}") from None
            except (SyntaxError, UnicodeError):
                raise InputError(f"{name}: Python cannot decode this file; save it as UTF-8") from None
        spec = cls(name, dict(settings or {}), compress, source)
        spec.load()
        return spec

    def load(self) -> Kind:
        found: Kind
        if self.source is not None:
            found = _from_source(self.name, self.source, self.bases)
        elif self.name in self.built_in:
            module, _, attribute = self.built_in[self.name].partition(":")
            found = getattr(importlib.import_module(f"{self.package}.{module}"), attribute)
        elif points := entry_points(group=self.group, name=self.name):
            found = next(iter(points)).load()
        else:
            nearest = get_close_matches(self.name.lower(), self.all_names(), n=1)
            remedy = (
                f"did you mean {nearest[0]!r}?"
                if nearest
                else f"use {', '.join(self.all_names())} or FILE.py"
            )
            raise InputError(f"there is no {self.noun} {self.name!r}; {remedy}")
        if not (isinstance(found, type) and issubclass(found, self.bases)):
            base = self.bases[0].__name__
            raise InputError(f"the entry point {self.name!r} must name a subclass of routebed.{base}")
        return found

    def parameters(self) -> Parameters:
        """The checked settings, with periods compressed. Raises pydantic's ValidationError."""
        model = self.load().parameters
        params: Parameters = model.model_validate(self.settings)
        periods = [name for name, info in model.model_fields.items() if PERIOD in info.metadata]
        return params.model_copy(update={name: getattr(params, name) / self.compress for name in periods})


class AlgorithmSpec(Spec[type[Algorithm] | type[CentralAlgorithm]]):
    noun, bases, built_in = "algorithm", (Algorithm, CentralAlgorithm), BUILT_IN
    package, group = f"{__package__}.algorithms", "routebed.algorithms"

    @classmethod
    def all_names(cls) -> list[str]:
        return [*cls.names(), *DAEMONS]


def _from_source(path: str, source: str, bases: tuple[type, ...]) -> Any:
    name = "routebed_user_" + hashlib.sha256(f"{path}\0{source}".encode()).hexdigest()[:16]
    if name not in sys.modules:
        # Tracebacks then quote the text that ran, even on a machine that lacks the file.
        linecache.cache[path] = (len(source), None, source.splitlines(keepends=True), path)
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = path
        try:
            exec(compile(source, path, "exec"), vars(module))
        except Exception as error:
            del sys.modules[name]
            if isinstance(error, ModuleNotFoundError) and error.name == "ryu":
                raise InputError(f"{path} is a Ryu app, not an algorithm; give it with --ryu-app") from None
            frames = error.__traceback__ and error.__traceback__.tb_next
            own = "".join(traceback.format_exception(type(error), error, frames))
            raise InputError(f"{path} failed to load:\n{own.rstrip()}") from None
    classes: list[Any] = [
        value
        for value in vars(sys.modules[name]).values()
        if isinstance(value, type) and issubclass(value, bases) and value.__module__ == name
    ]
    leaves = [kind for kind in classes if not any(kind in other.__mro__[1:] for other in classes)]
    if len(leaves) != 1:
        base = bases[0].__name__
        raise InputError(f"{path} defines {len(leaves)} subclasses of routebed.{base}; define exactly one")
    is_central = not issubclass(leaves[0], Algorithm)
    if is_central and "control_delay" not in leaves[0].parameters.model_fields:
        raise InputError(f"{path}: its parameters must subclass routebed.CentralParameters")
    return leaves[0]
