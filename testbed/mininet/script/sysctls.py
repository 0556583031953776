"""The sandbox's own namespace stands for the machine's, whose network settings new namespaces inherit."""

import contextlib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from routebed.testbed.mininet.sandbox import netns

_NET = Path("/proc/sys/net")
_INHERITED = ("tcp_congestion_control", "tcp_[rw]mem", "conf/all/*", "conf/default/*")
"""What Linux copies, under `ipv4`. Every other setting starts from its default in each namespace."""
_MININETS_BUFFERS = "10240 87380 16777216"
_CONGESTION = "net.ipv4.tcp_congestion_control"
_MACHINES_OWN = ("net.core.rmem_default", "net.core.wmem_default")


def _read() -> dict[Path, str]:
    paths = (path for pattern in _INHERITED for path in sorted((_NET / "ipv4").glob(pattern)))
    return {path: path.read_text() for path in paths}


def _write(settings: Mapping[Path, str]) -> None:
    for path, value in settings.items():
        with contextlib.suppress(PermissionError, FileNotFoundError):  # Some can only be read.
            path.write_text(value)


class Sysctls:
    def __init__(self, *, userspace: bool) -> None:
        with netns.enter(netns.create()):
            fresh = _read()
        _write({path: value for path, value in fresh.items() if path.name == "rp_filter"})
        _write({_NET / "ipv6/conf/lo/disable_ipv6": "0"})
        if userspace:  # A switch's port is then an ordinary interface too, and must not answer others' ARP.
            _write({_NET / "ipv4/conf/all/arp_ignore": "1"})
        self._before = _read()
        _write({_NET / f"ipv4/tcp_{way}mem": _MININETS_BUFFERS for way in "rw"})

    def inherit(self, pid: int) -> None:
        """Give the new namespace of that process what has been set here since the start."""
        changed = {path: value for path, value in _read().items() if value != self._before[path]}
        with netns.enter(pid):
            _write(changed)


def unmet(pid: int, words: list[str]) -> Iterator[str]:
    """After a process's `sysctl`, the causes of the failures that would change a measurement."""
    for name, value in re.findall(r"([\w./]+) *= *(\w+)", " ".join(words)):
        key = name.replace("/", ".")
        if key == _CONGESTION:
            with netns.enter(pid):
                now = (_NET / "ipv4/tcp_congestion_control").read_text().strip()
            if now != value:
                yield (
                    f"TCP stays {now}, since this machine lets no namespace make {value} its default; outside"
                    f" routebed, run `sudo modprobe tcp_{value}` and add {value} to the sysctl"
                    " net.ipv4.tcp_allowed_congestion_control"
                )
        elif key in _MACHINES_OWN and Path(f"/proc/{pid}/ns/net").samefile(f"/proc/{os.getpid()}/ns/net"):
            with contextlib.suppress(FileNotFoundError):
                if (_NET / "core" / key.rpartition(".")[2]).read_text().strip() == value:
                    continue
            yield f"{key} belongs to the whole machine; run `sudo sysctl -w {key}={value}` outside routebed"
