"""Runs a benchmark's function in private namespaces."""

import sys
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from typing import Any, TypeVar, cast

from routebed.testbed.mininet.sandbox import launch

T = TypeVar("T")


def run_isolated(function: Callable[..., T], *arguments: Any) -> T:
    """`function(folder, *arguments)` in a new sandbox, with a scratch folder."""
    root, name = str(Path(__file__).parent.parent), f"{function.__module__}:{function.__name__}"
    with TemporaryDirectory() as folder:

        def job(_: object) -> Any:
            sys.path.append(root)  # the benchmarks are not installed
            return resolve_name(name)(Path(folder), *arguments)

        return cast("T", launch.call_in_sandbox(job))
