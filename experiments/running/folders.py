"""Claims a result directory for one command, or refuses it untouched."""

from __future__ import annotations

import errno
import fcntl
import itertools
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from routebed.basics.errors import InputError, RunError
from routebed.experiments.store.saving import give_back, make_folder, make_new_folder

_LOCK = ".lock"
CONCLUDED = ("data", "tables", "figures")
MEASURED = ("points", "topologies", "algorithms", "logs")
"""The folders that a run writes into, as it concludes and as it measures."""


@contextmanager
def _explain_write_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise RunError(f"cannot write to {folder}: the disk is full; free some space") from None
        cause = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"cannot write to {folder}: {cause}; choose a folder that you can write to"
        ) from None


def new_folder(name: str) -> Path:
    """Make a folder under results/ that no other run has."""
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    with _explain_write_errors(Path("results")):
        make_folder(Path("results"))
        for count in itertools.count(1):
            folder = Path("results", stem if count == 1 else f"{stem}-{count}")
            with suppress(FileExistsError):
                make_new_folder(folder)
                break
    return folder


def refuse_foreign(folder: Path, resumable: bool = True) -> None:
    """Refuse a folder that holds anything but a run."""
    with _explain_write_errors(folder):
        # Resolved, because `new/..` names a folder that exists only once `new` is made.
        entries = {path.name for path in real.iterdir()} if (real := _resolve(folder)).is_dir() else set()
    if not (resumable and "run.json" in entries) and not entries <= {_LOCK, ".run.json.partial"}:
        raise InputError(f"{folder} is not empty, and nothing is overwritten; give --out a new folder")


def _resolve(path: Path) -> Path:
    return Path(os.path.realpath(path))  # Path's own raises on a loop of links.


def refuse_links(folder: Path, names: Iterable[str]) -> None:
    """Refuse to write through a symbolic link in `folder`, which could lead anywhere."""
    for name in _LOCK, *names:
        if (_resolve(folder) / name).is_symlink():
            raise InputError(f"{folder / name} is a link, and results are not written through one; remove it")


def _open_lock(path: Path) -> int:
    flags = os.O_WRONLY | os.O_NOFOLLOW | os.O_NONBLOCK
    try:
        lock = os.open(path, flags | os.O_CREAT | os.O_EXCL, 0o666)
    except FileExistsError:
        return os.open(path, flags)
    give_back(lock)
    return lock


@contextmanager
def write_into(folder: Path, remedy: str) -> Iterator[None]:
    """Keep other runs out of `folder`, and turn a failure to write there into a message."""
    with _explain_write_errors(folder):
        make_folder(folder)
        lock = _open_lock(folder / _LOCK)
    try:
        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"another run is writing to {folder}; wait for it, or choose another") from None
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = "the disk is full" if full else f"{error.filename or 'a write failed'}: {error.strerror}"
        raise RunError(
            f"cannot write to {folder}: {cause}. The finished points are kept;"
            f" {'free some space' if full else 'put that right'}, then {remedy}"
        ) from None
    finally:
        os.close(lock)
