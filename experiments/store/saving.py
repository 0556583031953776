"""Writes files whole or not at all. Under sudo, only what a run has made goes to the calling user."""

from __future__ import annotations

import csv
import json
import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any


def _caller() -> tuple[int, int] | None:
    user, group = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    return (int(user), int(group)) if os.geteuid() == 0 and user.isdigit() and group.isdigit() else None


def give_back(descriptor: int) -> None:
    """Under sudo, hand a file or folder that this process has made to the calling user."""
    status = os.fstat(descriptor)
    # A file with a second name may be anyone's.
    if (
        (caller := _caller())
        and status.st_uid == 0
        and (stat.S_ISDIR(status.st_mode) or status.st_nlink == 1)
    ):
        with suppress(OSError):  # Some file systems have no owners.
            os.fchown(descriptor, *caller)


def give_back_tree(name: Path | str, within: int | None = None) -> None:
    """The same for a path that this process has made, with all below it. No link is followed."""
    if not _caller():
        return
    with suppress(OSError):
        descriptor = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=within)
        try:
            give_back(descriptor)
            for inner in os.listdir(descriptor):  # noqa: PTH208 (a path could be changed to a link meanwhile)
                give_back_tree(inner, descriptor)
        finally:
            os.close(descriptor)


def make_new_folder(path: Path) -> None:
    """Raises FileExistsError if anything has that name."""
    make_folder(path.parent)
    path.mkdir()
    give_back_tree(path)


def make_folder(path: Path) -> None:
    try:
        if not path.is_dir():
            make_new_folder(path)
    except FileExistsError:
        if not path.is_dir():  # Else another process made it, or it is a name like `new/..`.
            raise


@contextmanager
def saving(path: Path, binary: bool = False) -> Iterator[IO[Any]]:
    """A file that takes the place of `path` once it is complete."""
    make_folder(path.parent)
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.unlink(missing_ok=True)
        with partial.open("xb") if binary else partial.open("x", encoding="utf-8", newline="") as file:
            give_back(file.fileno())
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
