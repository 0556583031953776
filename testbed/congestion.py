"""The kernel's congestion controls."""

import errno
import platform
import socket
from contextlib import suppress
from functools import cache
from pathlib import Path

from routebed.basics.errors import InputError

_NOT_CONTROLS = {"diag", "probe"}


def known_controls() -> list[str]:
    """Those that are loaded, and those that the kernel would load as a module."""
    names: set[str] = set()
    with suppress(OSError):
        names.update(Path("/proc/sys/net/ipv4/tcp_available_congestion_control").read_text().split())
    modules = Path("/lib/modules", platform.release(), "kernel/net/ipv4").glob("tcp_*.ko*")
    names.update(module.name.removeprefix("tcp_").partition(".")[0] for module in modules)
    return sorted(names - _NOT_CONTROLS)


def refuse_control(name: str) -> InputError:
    return InputError(
        f"this kernel has no congestion control {name!r}; use one of {', '.join(known_controls())}"
    )


@cache
def check_control(name: str) -> None:
    """Refuse one that this kernel lacks. It needs no root, and sends nothing."""
    if name in known_controls():
        return
    # In a container the host's modules are out of sight, but the kernel still loads them.
    with socket.socket() as probe:
        try:
            probe.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, name.encode())
        except OSError as error:
            if error.errno != errno.EPERM:
                raise refuse_control(name) from None
