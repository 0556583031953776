"""The files that an experiment names."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from routebed.basics.errors import InputError
from routebed.experiments.spec.variables import Misplaced

T = TypeVar("T")


@contextmanager
def place_errors_at(*place: str | int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise Misplaced(place, str(error)) from None


class Inputs:
    """Reads each file once, so that an edit during a sweep changes no point, and keeps the notes.

    `folder` gives the folder in which a path starts.
    """

    def __init__(self, folder: Callable[[str], Path]) -> None:
        self.folder = folder
        self.notes: dict[str, None] = {}
        self.uses_files = False
        self._kept: dict[tuple[str, ...], Any] = {}

    def once(self, make: Callable[[], T], *key: object) -> T:
        if (known := tuple(map(repr, key))) not in self._kept:
            self._kept[known] = make()
        found: T = self._kept[known]
        return found

    def file(self, name: str) -> Path:
        self.uses_files = True
        return self.folder(name) / name

    def note(self, *notes: str) -> None:
        self.notes |= dict.fromkeys(notes)
