"""The folders of the points' logs and captures. Each attempt gets a new one, and no log is deleted."""

from __future__ import annotations

import itertools
import os
from contextlib import suppress
from pathlib import Path

from routebed.experiments.store.saving import give_back_tree, make_new_folder


class Logs:
    """`logs/NNNN` belongs to the point's measurements. Earlier attempts move to `NNNN.1`, `NNNN.2` and so on.

    A retry writes to `NNNN.again`, until its result takes the place of the one before.
    """

    def __init__(self, results: Path) -> None:
        self._root = (results / "logs").absolute()
        self._in_use: set[Path] = set()

    def folder(self, number: int, again: bool = False) -> Path:
        return self._root / f"{number:04}{'.again' * again}"

    def open(self, number: int, again: bool = False) -> None:
        folder = self.folder(number, again)
        self._set_aside(folder, number)
        make_new_folder(folder)
        self._in_use.add(folder)

    def finish(self, number: int, again: bool = False) -> None:
        self._finish(self.folder(number, again))

    def promote(self, number: int) -> Path:
        """Make the new attempt's logs the point's own. Returns the folder of the attempt that it replaces."""
        own, newer = self.folder(number), self.folder(number, again=True)
        if own.is_symlink() or not own.is_dir():
            self._set_aside(own, number)
            make_new_folder(own)
        earlier = own.rename(self._free_name(number))
        with suppress(FileNotFoundError):
            newer.rename(own)
        return earlier

    def close(self) -> None:
        """Finish the folders of attempts that were cut short."""
        for folder in list(self._in_use):
            self._finish(folder)

    def _finish(self, folder: Path) -> None:
        self._in_use.remove(folder)
        with suppress(OSError):
            folder.rmdir()  # Only if it is empty.
        give_back_tree(folder)

    def _set_aside(self, folder: Path, number: int) -> None:
        with suppress(OSError):
            folder.rmdir()
        if os.path.lexists(folder):
            folder.rename(self._free_name(number))

    def _free_name(self, number: int) -> Path:
        names = (self._root / f"{number:04}.{count}" for count in itertools.count(1))
        return next(name for name in names if not os.path.lexists(name))
