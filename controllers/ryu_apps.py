"""Names the Ryu apps that together are one controller."""

from __future__ import annotations

import hashlib
import itertools
import os
import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from routebed.basics.errors import InputError
from routebed.basics.python_source import imported_packages, parse_python

PREFIX = "ryu:"
"""In place of an algorithm's name, this is followed by apps and then options, as a shell would split them."""


def method_name(apps: Iterable[str | os.PathLike[str]], options: Sequence[str] = ()) -> str | None:
    """The name of the method that `--ryu-app` and `--ryu-option` describe, if they describe one."""
    if not (words := [os.fspath(app) for app in apps]):
        if options:
            raise InputError("--ryu-option: there is no app to pass it to; give --ryu-app too")
        return None
    words = [f"./{word}" if word.startswith("-") else word for word in words]
    return PREFIX + shlex.join([*words, *(word for text in options for word in _split(text))])


def _split(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise InputError(f"{text}: {str(error).lower()}; close it") from None


def _is_module(word: str) -> bool:
    return not word.endswith(".py") and all(part.isidentifier() for part in word.split("."))


def _digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()


@dataclass(frozen=True)
class RyuApps:
    """`apps` are module names and absolute paths, and `digest` is of those files' contents."""

    name: str
    apps: tuple[str, ...]
    options: tuple[str, ...]
    for_os_ken: bool
    digest: str

    @classmethod
    def find(cls, name: str, locate: Callable[[str], Path] = Path) -> Self:
        """Read a method's name, and refuse a file that is missing or is not Python 3."""
        words = _split(name.removeprefix(PREFIX))
        given = list(itertools.takewhile(lambda word: not word.startswith("-"), words))
        if not given:
            raise InputError(f"{name}: no app is named; write it like {PREFIX}my_app.py")
        apps, files, for_os_ken = [], [], False
        for word in given:
            if _is_module(word) and not os.path.isfile(locate(word)):  # noqa: PTH113 - takes any name
                app, packages = word, {word.partition(".")[0]}
            else:
                packages = imported_packages(parse_python(locate(word), "Ryu app"))
                app = str(locate(word).absolute())
                files.append(Path(app))
            for_os_ken |= "os_ken" in packages and "ryu" not in packages
            apps.append(app)
        options = tuple(words[len(given) :])
        return cls(name, tuple(dict.fromkeys(apps)), options, for_os_ken, _digest(dict.fromkeys(files)))

    @property
    def files(self) -> list[Path]:
        return [Path(app) for app in self.apps if app.startswith("/")]

    def is_unchanged(self) -> bool:
        try:
            return _digest(self.files) == self.digest
        except OSError:
            return False
