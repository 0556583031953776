"""Which kinds of qdisc routebed stands in for on this machine."""

import errno
from functools import cache

from routebed.testbed.mininet.sandbox import netlink, netns
from routebed.testbed.mininet.script.tc import messages
from routebed.testbed.mininet.script.tc.tree import KINDS


class Lacked:
    """The kinds that the kernel lacks or, with `everything`, all that routebed has."""

    def __init__(self, *, everything: bool) -> None:
        self._everything = everything

    def __contains__(self, kind: object) -> bool:
        return kind in KINDS and (self._everything or not _kernel_has(kind))


@cache
def _kernel_has(kind: str) -> bool:
    """Asking may load a module, so it waits until a script names the kind."""
    loopback, named = 1, {messages.KIND: f"{kind}\0".encode()}
    with netns.enter(netns.create()), netlink.open_socket() as handle:
        try:
            messages.Request(messages.NEW_QDISC, loopback, 0, messages.ROOT, named, netlink.CREATE).send(
                handle
            )
        except OSError as error:
            return error.errno != errno.ENOENT
    return True
