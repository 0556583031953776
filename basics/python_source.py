"""Reads a user's Python file without running it."""

import ast
import warnings
from pathlib import Path

from routebed.basics.errors import InputError


def parse_python(path: Path, what: str) -> ast.Module:
    """`what` is what the file should be, such as "Ryu app"."""
    try:
        with warnings.catch_warnings(action="ignore"):  # Python repeats them when the file runs
            return ast.parse(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of your {what}") from None
    except (SyntaxError, ValueError) as error:
        where = f"{path}, line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else path
        raise InputError(
            f"{where}: not Python 3 ({error.args[0]}); correct it, or if it is Python 2, convert it with 2to3"
        ) from None


def imported_packages(tree: ast.AST) -> set[str]:
    """The first part of every module name that a file imports."""
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names.append(node.module or "")
    return {name.partition(".")[0] for name in names}
