"""Reads the routes by which a router's kernel forwards."""

import socket
import struct
from collections.abc import Iterator

from routebed.testbed.mininet.sandbox import netlink, netns

_RTM_GETROUTE, _MAIN_TABLE, _UNICAST, _DEAD = 26, 254, 1, 0x1
_DESTINATION, _INTERFACE, _METRIC, _MULTIPATH = 1, 4, 6, 9
_ROUTE, _NEXT_HOP = struct.Struct("BBBBBBBBI"), struct.Struct("HBBi")


class Routes:
    """The IPv4 routes, at this moment, in the namespace of a process. `dump` is the kernel's own answer."""

    def __init__(self, pid: int) -> None:
        with netns.enter(pid), netlink.open_socket() as handle:
            request = _ROUTE.pack(socket.AF_INET, *[0] * 8)
            self.dump = tuple(each.body for each in netlink.ask(handle, _RTM_GETROUTE, netlink.DUMP, request))
            self._names = dict(socket.if_nameindex())
        self._by_prefix: dict[tuple[int, int], dict[str, int]] = {}

    def towards(self, ip: str) -> dict[str, int]:
        """The weight of each interface by which packets for that address leave."""
        if not self._by_prefix:
            self._by_prefix = {prefix: ways for _, prefix, ways in sorted(self._read(), key=lambda r: -r[0])}
        address = int.from_bytes(socket.inet_aton(ip))
        prefixes = ((address >> bits << bits, 32 - bits) for bits in range(33))
        return next((self._by_prefix[prefix] for prefix in prefixes if prefix in self._by_prefix), {})

    def _read(self) -> Iterator[tuple[int, tuple[int, int], dict[str, int]]]:
        """Each route's metric, prefix and interfaces. One that drops its packets has no interface."""
        for body in self.dump:
            _, length, _, _, table, _, _, kind, _ = _ROUTE.unpack_from(body)
            if table == _MAIN_TABLE:
                found = netlink.unpack(body[_ROUTE.size :])
                (metric,) = struct.unpack("I", found.get(_METRIC, bytes(4)))
                prefix = int.from_bytes(found.get(_DESTINATION, b"")), length
                yield metric, prefix, self._ways(found) if kind == _UNICAST else {}

    def _ways(self, attributes: netlink.Attributes) -> dict[str, int]:
        if _INTERFACE in attributes:
            return {self._names[struct.unpack("i", attributes[_INTERFACE])[0]]: 1}
        ways, hops, at = dict[str, int](), attributes.get(_MULTIPATH, b""), 0
        while at < len(hops):
            size, flags, extra_weight, index = _NEXT_HOP.unpack_from(hops, at)
            if not flags & _DEAD:
                ways[self._names[index]] = ways.get(self._names[index], 0) + 1 + extra_weight
            at += size
        return ways
