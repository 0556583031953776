"""Python imports this as it starts. It adapts Mininet if, and when, a program imports that."""

from __future__ import annotations

import os
import site
import sys
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any


class _AdaptOnImport:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == "mininet" else None
        if spec and spec.loader and PathFinder.find_spec("moduledeps", spec.submodule_search_locations or []):
            load = spec.loader.exec_module

            def load_and_adapt(module: ModuleType) -> None:
                load(module)
                __import__("routebed_mininet").adapt()

            spec.loader.exec_module = load_and_adapt  # type: ignore[method-assign]
        return spec


if __name__ == "sitecustomize":
    sys.meta_path.insert(0, _AdaptOnImport())
    if sys.prefix == os.environ.get("ROUTEBED_PREFIX"):
        for folder in os.environ["ROUTEBED_LIBRARIES"].split(os.pathsep):
            site.addsitedir(folder)
