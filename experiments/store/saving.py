"""Writes files whole or not at all, and for the user who called sudo."""

from __future__ import annotations

import csv
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any


def give_back(path: Path, contents: bool = False) -> None:
    """Under sudo, hand `path`, or else its `contents`, from root to the calling user."""
    user, group = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    if os.geteuid() != 0 or not (user.isdigit() and group.isdigit()):
        return
    for each in path.rglob("*") if contents else [path]:
        with suppress(OSError):  # Some file systems have no owners.
            if each.lstat().st_uid == 0:
                os.chown(each, int(user), int(group), follow_symlinks=False)


def make_folder(path: Path) -> None:
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(exist_ok=True)
        give_back(path)


@contextmanager
def saving(path: Path, binary: bool = False) -> Iterator[IO[Any]]:
    """A file that takes the place of `path` once it is complete."""
    make_folder(path.parent)
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.unlink(missing_ok=True)
        with partial.open("xb") if binary else partial.open("x", encoding="utf-8", newline="") as file:
            give_back(partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def save_json(path: Path, value: object) -> None:
    with saving(path) as file:
        file.write(json.dumps(value, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def save_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A missing value is an empty cell. A text that a spreadsheet would run as a formula gains a quote."""
    formula = ("=", "+", "-", "@", "\t", "\r")
    with saving(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        for group in [columns], rows:
            writer.writerows(
                ["'" + cell if type(cell) is str and cell.startswith(formula) else cell for cell in row]
                for row in group
            )
