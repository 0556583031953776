"""Lets os-ken, Ryu's maintained fork, stand in for Ryu: `ryu.*` imports get its modules."""

from __future__ import annotations

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType


def _os_ken_module(name: str) -> ModuleType | None:
    """os-ken's twin of a Ryu module, with the classes that it renamed under their old names too."""
    twin = "os_ken" + name.removeprefix("ryu")
    try:
        module = importlib.import_module(twin)
    except ModuleNotFoundError:
        return None
    for key, value in list(vars(module).items()):
        if "OSKen" in key:
            setattr(module, key.replace("OSKen", "Ryu"), value)
    return module


class _Aliases(MetaPathFinder, Loader):
    """Serves `import ryu.x` with the module `os_ken.x`.

    Both names must give the same object, or the app and os-ken would see different event classes.
    """

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name.partition(".")[0] != "ryu":
            return None
        if _os_ken_module(name) is None:
            raise ModuleNotFoundError(f"os-ken lacks {name}", name=name)
        return ModuleSpec(name, self)

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = _os_ken_module(module.__name__) or module


def install() -> None:
    _os_ken_module("ryu.base.app_manager"), _os_ken_module("ryu.exception")
    sys.meta_path.insert(0, _Aliases())
