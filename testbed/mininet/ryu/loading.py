"""Finds the app in a file or a module, and says what is wrong if there is none. It runs beside Ryu."""

from __future__ import annotations

import importlib
import inspect
import sys
import traceback
from collections.abc import Callable
from importlib.machinery import SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from ryu.base.app_manager import RyuApp

from routebed.basics.errors import InputError

_PYTHON_2 = (
    "xrange",
    "buffer",
    "unicode",
    "basestring",
    "raw_input",
    "iteritems",
    "itervalues",
    "iterkeys",
    "has_key",
)


class WrittenForOsKen(Exception):
    """The app's base class is os-ken's, though its own file does not import that."""


def load_app(name: str, real: bool, note: Callable[[str], object]) -> Any:
    """The app's class. Like Ryu, this gives None for a module that has none."""
    try:
        module = _import_file(Path(name)) if name.startswith("/") else importlib.import_module(name)
    except (Exception, SystemExit) as error:
        raise InputError(_explain(name, error, real)) from None
    own = [
        kind for _, kind in inspect.getmembers(module, inspect.isclass) if kind.__module__ == module.__name__
    ]
    apps: list[Any] = [kind for kind in own if issubclass(kind, RyuApp)]
    if not apps and real and "os_ken.base.app_manager" in sys.modules:
        raise WrittenForOsKen
    # Ryu would take the first by name, even if that is only the base or a context of another.
    parts = {part for app in apps for part in (*app.__mro__[1:], *app._CONTEXTS.values())}
    apps = [app for app in apps if app not in parts]
    if len(apps) > 1:
        note(f"{name} defines {len(apps)} apps; as under ryu-manager, only {apps[0].__name__} runs")
    return apps[0] if apps else None


def _import_file(path: Path) -> ModuleType:
    """Import a file under its own name if that is free, so that the files beside it get the same module."""
    sys.path.append(str(path.parent))
    known = sys.modules.get(path.stem)
    if known and getattr(known, "__file__", None) == str(path):
        return known
    name = str(path) if known or path.stem in sys.stdlib_module_names else path.stem
    loader = SourceFileLoader(name, str(path))
    spec = spec_from_file_location(name, path, loader=loader)
    assert spec
    module = sys.modules[name] = module_from_spec(spec)
    loader.exec_module(module)
    return module


def _explain(name: str, error: BaseException, real: bool) -> str:
    if isinstance(error, ImportError) and (missing := error.name or ""):
        if not real and missing.startswith(("ryu.", "os_ken.")):
            if not isinstance(error, ModuleNotFoundError):
                missing += "." + str(error).split("'")[1]
            return (
                f"{name}: os-ken, which stands in for Ryu, lacks {missing.replace('os_ken', 'ryu')};"
                " do without it, or use Ryu itself, as `routebed doctor` tells"
            )
        if f"{name}.".startswith(f"{missing}."):
            return f"there is no file or module {name}; give a path, or a name like ryu.app.simple_switch_13"
        if isinstance(error, ModuleNotFoundError):
            return (
                f"{name} failed to load: {describe(error)}; if that is a library, install it for Python"
                f" {sys.version_info.major}.{sys.version_info.minor}, or name its folder in PYTHONPATH"
            )
    return f"{name} failed to load: {describe(error)}"


def describe(error: BaseException) -> str:
    """An exception in one line, with the last place in the user's own code that it passed."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(("<", sys.base_prefix + "/lib/", str(Path(__file__).parent)))
    ]
    own = [frame for frame in frames if "-packages/" not in frame.filename] or frames
    text = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: not Python 3 ({error.msg}); convert it with 2to3"
    if getattr(error, "name", None) in _PYTHON_2:
        text += " (that is Python 2; convert the file with 2to3)"
    return f"{own[-1].filename}, line {own[-1].lineno}, in {own[-1].name}: {text}" if own else text
