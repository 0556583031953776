"""Makes os-ken's link discovery safe for threads.

Its tables were written for Ryu's green threads, which never switch in the middle of a method.
"""

import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

_lock = threading.RLock()


def _wrap_in_lock(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def call(*arguments: Any, **options: Any) -> Any:
        with _lock:
            return method(*arguments, **options)

    return call


@cache
def guard_tables() -> None:
    from os_ken.topology.switches import LinkState, PortDataState  # the import adds os-ken's options

    # Apps are handed the live link table, so a loop over it gets a copy.
    LinkState.__iter__ = lambda self: iter(list(dict.keys(self)))
    LinkState.keys = lambda self: dict.fromkeys(self).keys()
    LinkState.items = lambda self: list(dict.items(self))
    for table in (LinkState, PortDataState):
        for name, method in list(vars(table).items()):
            if callable(method) and name != "__init__":
                setattr(table, name, _wrap_in_lock(method))
