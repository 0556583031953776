"""`ryu-manager`, under Ryu's own Python or, for os-ken, under the user's or ours.

Under Ryu's, only the standard library and Ryu may be imported before eventlet has patched them.
"""

import contextlib
import importlib
import sys
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

Main = Callable[[list[str]], None]


def load(real: bool) -> Main:
    """Make `ryu.*` importable, and give the function that runs a command line's apps."""
    if not real:
        from routebed.testbed.mininet.ryu import aliases

        # The user's own os-ken may be older than 4, and have green threads.
        if hasattr(hub := importlib.import_module("os_ken.lib.hub"), "eventlet"):
            hub.patch(thread=False)
        aliases.install()
        return _run_on_os_ken
    with warnings.catch_warnings(action="ignore"):  # eventlet advises against itself
        import eventlet
    # On Python 3.13 it complains of a lock that it could not replace, before any app has been loaded.
    with contextlib.redirect_stderr(None):
        eventlet.monkey_patch(thread="--enable-debugger" not in sys.argv)
    import eventlet.wsgi

    eventlet.wsgi.ALREADY_HANDLED = []  # Ryu imports this, which eventlet has since dropped
    from ryu.cmd import manager

    return lambda arguments: manager.main(arguments, "ryu-manager")


def _run_on_os_ken(arguments: list[str]) -> None:
    """os-ken no longer has a manager of its own."""
    from os_ken import cfg, log
    from os_ken.base.app_manager import AppManager
    from os_ken.lib import hub

    if not hasattr(hub, "eventlet"):
        from routebed.controllers.openflow.connections import mend_hang_ups
        from routebed.testbed.mininet.ryu.discovery import guard_tables

        guard_tables()
        mend_hang_ups()
        hub.Event = threading.Event  # its own waits for ever, whatever the time limit
    cfg.CONF.register_cli_opt(cfg.MultiStrOpt("app", positional=True, default=[]))
    cfg.CONF(arguments, project="os_ken", prog="ryu-manager", default_config_files=[], default_config_dirs=[])
    log.init_log()
    manager = AppManager.get_instance()
    manager.load_apps(cfg.CONF.app)
    # A service may have been asked for under both of its names.
    names: dict[Any, str] = {kind: name for name, kind in manager.applications_cls.items()}
    contexts = set(manager.contexts_cls.values())
    manager.applications_cls = {name: kind for kind, name in names.items() if kind not in contexts}
    manager.instantiate_apps(**manager.create_contexts())
    hub.Event().wait()


def main(framework: str, channel: str, *arguments: str) -> None:
    """With a descriptor as `channel` the apps are watched. Otherwise that is the name for the process."""
    run = load(framework == "ryu")
    sys.argv = ["ryu-manager", *arguments]
    if not channel.isdigit():
        Path("/proc/self/comm").write_text(channel)
        run(list(arguments))
        return
    from routebed.testbed.mininet.ryu.watcher import watch

    watch(lambda: run(list(arguments)), int(channel), real=framework == "ryu")
