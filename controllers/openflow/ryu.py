"""Runs a Ryu app unchanged. Its `ryu.*` imports get the modules of os-ken, Ryu's maintained fork."""

from __future__ import annotations

import ast
import importlib
import logging
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from os_ken import cfg
from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.event import EventBase
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.controller.ofp_handler import OFPHandler
from os_ken.ofproto import ofproto_v1_3

from routebed.basics.errors import InputError, RunError
from routebed.controllers.openflow.connections import Dial, keep_connected
from routebed.controllers.openflow.discovery import guard_tables

_MODULE = "routebed_ryu_app"
_PATIENCE_S = 60.0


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


def _missing_modules(tree: ast.AST) -> Iterator[str]:
    """The Ryu modules that os-ken does not have, less those whose import the app is ready to see fail."""
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
            yield from (name for name in names if name.startswith("ryu.") and not _os_ken_module(name))
        elif isinstance(node, ast.ImportFrom) and (source := node.module or "").partition(".")[0] == "ryu":
            if not (module := _os_ken_module(source)):
                yield source
                continue
            names = [alias.name for alias in node.names if alias.name not in ("*", *dir(module))]
            yield from (f"{source}.{name}" for name in names if not _os_ken_module(f"{source}.{name}"))
        elif not isinstance(node, ast.Try):
            yield from _missing_modules(node)


def _remedy(lacking: list[str]) -> str:
    remedies = {
        "there is no REST layer, so remove the app's REST part"
        if any(word in name for word in ("wsgi", "rest", "gui_topology", "ws_topology"))
        else "Ryu's sample apps are not included, so copy the one you need beside yours, and import that"
        if name.startswith("ryu.app.")
        else "do without it"
        for name in lacking
    }
    return "; ".join(sorted(remedies))


@cache
def _load(path: Path) -> type[OSKenApp]:
    try:
        tree = ast.parse(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of your Ryu app") from None
    except (SyntaxError, ValueError) as error:
        where = f"{path}, line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else path
        raise InputError(f"{where}: not Python 3 ({error.args[0]}); correct it") from None
    if lacking := list(dict.fromkeys(_missing_modules(tree))):
        raise InputError(
            f"{path}: os-ken, which stands in for Ryu, lacks {', '.join(lacking)}; {_remedy(lacking)}"
        )
    _os_ken_module("ryu.base.app_manager"), _os_ken_module("ryu.exception")
    sys.meta_path.insert(0, _Aliases())
    sys.path.append(str(path.absolute().parent))
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(path)
    try:
        exec(compile(tree, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} failed to load:\n{_own_traceback(error)}") from None
    classes = [
        each for each in vars(module).values() if isinstance(each, type) and each.__module__ == _MODULE
    ]
    apps: list[Any] = [each for each in classes if issubclass(each, OSKenApp)]
    parts = {part for app in apps for part in (*app.__mro__[1:], *app._CONTEXTS.values())}
    apps = [app for app in apps if app not in parts]
    if len(apps) != 1:
        raise InputError(f"{path} defines {len(apps)} subclasses of RyuApp; define exactly one")
    if ofproto_v1_3.OFP_VERSION not in (apps[0].OFP_VERSIONS or [ofproto_v1_3.OFP_VERSION]):
        raise InputError(
            f"{path}: the app does not speak OpenFlow 1.3; port it, and list that in OFP_VERSIONS"
        )
    app: type[OSKenApp] = apps[0]
    return app


def _own_traceback(error: BaseException) -> str:
    frames = error.__traceback__ and error.__traceback__.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def check(path: Path) -> None:
    """Load the app without starting it, and raise InputError if it could not run."""
    _load(path)


class _Handshaker(OFPHandler):  # type: ignore[misc]
    OFP_VERSIONS = (ofproto_v1_3.OFP_VERSION,)

    def start(self) -> None:
        """OFPHandler's own would listen on every address. Here the controller calls the switches."""
        OSKenApp.start(self)


class _Flush(EventBase):  # type: ignore[misc]
    """A marker event. When the app receives it, the app has handled all earlier events."""


class _Watcher(OSKenApp):  # type: ignore[misc]
    """Sees the switches arrive, and the errors that the app does not ask for."""

    def __init__(self, app: OSKenApp, fail: Callable[[str], None]) -> None:
        super().__init__()
        self.name, self._app, self._report = "routebed", app, fail
        self._changed = threading.Condition()
        self._failed = self._flushed = False
        self._datapaths: dict[int, Any] = {}
        self._barriers: set[int] = set()
        app.register_handler(_Flush, self._on_flush)

    def fail(self, cause: str) -> None:
        with self._changed:
            if not self._failed:
                self._report(cause)
            self._failed = True
            self._changed.notify_all()

    def settle(self, switches: int) -> None:
        """Return once every switch holds the rules that the app gives it on meeting it."""
        self._wait(lambda: len(self._datapaths) == switches, "a switch did not connect")
        self.send_event(self._app.name, _Flush())
        self._wait(lambda: self._flushed, "the app did not return from a handler")
        for datapath in list(self._datapaths.values()):
            datapath.send_barrier()
        self._wait(lambda: len(self._barriers) == switches, "a switch did not confirm its rules")

    def _wait(self, done: Callable[[], bool], fault: str) -> None:
        with self._changed:
            if not self._changed.wait_for(lambda: self._failed or done(), _PATIENCE_S):
                raise RunError(f"{fault} within {_PATIENCE_S:.0f} s")

    def _on_flush(self, _: _Flush) -> None:
        with self._changed:
            self._flushed = True
            self._changed.notify_all()

    @set_ev_cls([ofp_event.EventOFPStateChange, ofp_event.EventOFPBarrierReply], MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _on_progress(self, event: Any) -> None:
        with self._changed:
            if isinstance(event, ofp_event.EventOFPStateChange):
                self._datapaths[event.datapath.id] = event.datapath
            elif self._flushed:
                self._barriers.add(event.msg.datapath.id)
            self._changed.notify_all()

    @set_ev_cls(ofp_event.EventOFPErrorMsg, [CONFIG_DISPATCHER, MAIN_DISPATCHER])  # type: ignore[untyped-decorator]
    def _on_error(self, event: Any) -> None:
        if ofp_event.EventOFPErrorMsg not in self._app.event_handlers:
            code = ofproto_v1_3.ofp_error_code_to_str(event.msg.type, getattr(event.msg, "code", 0))
            self.fail(f"switch s{event.msg.datapath.id} answered the app with the OpenFlow error {code}")


def _instantiate(path: Path) -> Any:
    """The app, with the services that it needs, none of them started."""
    app = _load(path)
    manager = AppManager.get_instance()
    find = manager.load_app
    manager.load_app = lambda name: app if name == _MODULE else find(name)
    manager.load_apps([_MODULE])
    cfg.CONF([], project="os_ken", default_config_files=[], default_config_dirs=[])
    if "observe_links" in cfg.CONF:
        cfg.CONF.set_override("observe_links", True)
        guard_tables()
    manager.instantiate(_Handshaker)
    contexts = manager.create_contexts()
    # A service may have been asked for under both of its names.
    services = dict.fromkeys(manager.applications_cls.values()).keys() - {OFPHandler, app}
    for service in services - set(manager.contexts_cls.values()):
        manager.instantiate(service, **contexts)
    return manager.instantiate(app, **contexts)


def start(path: Path, dials: Sequence[Dial], fail: Callable[[str], None]) -> None:
    """Start the app in threads, and return once it has met every switch. A process can do this only once.

    `fail` is told of the first exception in the app, or OpenFlow error that it has no handler for.
    """
    manager = AppManager.get_instance()
    # As under ryu-manager, the app's own log goes to the terminal.
    logging.basicConfig(level=logging.INFO, format="%(message)s", force=True)
    library = logging.getLogger("os_ken")
    library.propagate = False
    try:
        watcher = manager.instantiate(_Watcher, _instantiate(path), fail)
        # os-ken's threads only log an exception, and carry on.
        errors = logging.Handler(logging.ERROR)
        errors.emit = lambda record: watcher.fail(f"{path} failed: {errors.format(record)}")  # type: ignore[method-assign]
        library.addHandler(errors)
        for app in list(manager.applications.values()):
            app.start()
    except Exception as error:
        raise RunError(f"{path} failed to start:\n{_own_traceback(error)}") from None
    for node, dial in enumerate(dials):
        keep_connected(node, dial)
    watcher.settle(len(dials))
