"""The experiment files that come with routebed, and which file a typed name stands for."""

import os
from pathlib import Path

from routebed.basics.errors import InputError

FOLDER = Path(__file__).parents[1]


def built_in() -> dict[str, Path]:
    """The files of the papers' experiments, by number."""
    return {path.name.partition("-")[0]: path for path in sorted(FOLDER.glob("[0-9]*-*.yaml"))}


def path_exists(name: str) -> bool:
    return os.path.exists(name)  # noqa: PTH110 (Path's own raises on a name that is too long)


def find_experiment(typed: str) -> tuple[Path, str]:
    """The file that a number or a path stands for, and the name that its results get."""
    path, files = Path(typed), built_in()
    number = typed.removeprefix("experiment-")
    if number in files and (typed.isdecimal() or not path.is_file()):
        return files[number], f"experiment-{number}"
    if number.isdecimal() and not path_exists(typed):
        raise InputError(f"there is no experiment {number}; give a file, or one of {', '.join(files)}")
    same = (number for number, file in files.items() if path_exists(typed) and file.samefile(path))
    return path, next((f"experiment-{number}" for number in same), path.stem)
