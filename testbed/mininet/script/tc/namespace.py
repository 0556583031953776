"""A node's network namespace, as traffic control needs it."""

import contextlib
import fcntl
import os
import struct
from pathlib import Path

from routebed.testbed.mininet.sandbox import netlink, netns
from routebed.testbed.mininet.script.tc.lanes import Lane
from routebed.testbed.mininet.script.tc.messages import Request

_PROXY_PORT = 0x72627463  # as in preload.c
_SIOCGIFNAME, _SIOCGIFMTU, _SIOCGIFHWADDR = 0x8910, 0x8921, 0x8927


class Namespace:
    """It keeps the namespace alive until it is closed. It takes over `descriptor`."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self.path = Path(f"/proc/{os.getpid()}/fd/{descriptor}")
        self.has_switches = self.path.samefile("/proc/1/ns/net")
        self.spare_lanes: list[Lane] = []
        with netns.enter(self.path):
            self.socket = netlink.open_socket()
        self.socket.bind((_PROXY_PORT, 0))

    def ask(self, request: Request) -> list[Request]:
        return request.send(self.socket)

    def name_of(self, ifindex: int) -> str:
        """An interface's name, or nothing if it is gone."""
        with contextlib.suppress(OSError):
            found = fcntl.ioctl(self.socket, _SIOCGIFNAME, struct.pack("16xi20x", ifindex))
            return found[:16].rstrip(b"\0").decode(errors="replace")
        return ""

    def _read(self, request: int, ifindex: int, layout: str) -> int:
        found = fcntl.ioctl(self.socket, request, struct.pack("16s24x", self.name_of(ifindex).encode()))
        return int(struct.unpack_from(layout, found, 16)[0])

    def mtu_of(self, ifindex: int) -> int:
        return self._read(_SIOCGIFMTU, ifindex, "i")

    def hardware_of(self, ifindex: int) -> int:
        """An interface's ARPHRD type."""
        return self._read(_SIOCGIFHWADDR, ifindex, "H")

    def driver_of(self, ifindex: int) -> str:
        get_link, link_info = 18, 18
        [link] = netlink.ask(self.socket, get_link, 0, struct.pack("4xi8x", ifindex))
        return (
            netlink.unpack(netlink.unpack(link.body[16:]).get(link_info, b""))
            .get(1, b"")
            .decode()
            .strip("\0")
        )

    def close(self) -> None:
        self.socket.close()
        os.close(self._descriptor)
