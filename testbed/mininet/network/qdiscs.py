"""Reads the counters of qdiscs in a namespace.

It is done a thousand times a second, for which `tc` and pyroute2 are far too slow.
"""

import os
import socket
import struct
from collections.abc import Container
from typing import NamedTuple

_HEAD = struct.Struct("IHHII xxxxiIII")  # nlmsghdr and tcmsg
_LENGTH_AND_TYPE = struct.Struct("IH")
_ATTRIBUTE = struct.Struct("HH")
_STATS = struct.Struct("QII12xI")  # of tc_stats
_NLMSG_ERROR, _NLMSG_DONE, _RTM_GETQDISC, _NLM_F_REQUEST_DUMP = 2, 3, 38, 0x301
_TCA_STATS = 3

ROOT = 0xFFFFFFFF
Qdisc = tuple[int, int]
"""An interface's index, and the qdisc's parent there: ROOT, or a class."""


class Stats(NamedTuple):
    """One qdisc's counters.

    `bytes` and `packets` have left the qdisc, and `held` are in it. Packets and drops wrap at 2**32.
    """

    bytes: int = 0
    packets: int = 0
    drops: int = 0
    held: int = 0


class Reader:
    """A netlink socket, which reads the namespace that it was made in."""

    def __init__(self, wanted: Container[Qdisc]) -> None:
        self._wanted = wanted
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)

    def read(self) -> dict[Qdisc, Stats]:
        """The kernel's default qdiscs, which have no handle, are left out."""
        found: dict[Qdisc, Stats] = {}
        self._socket.send(_HEAD.pack(_HEAD.size, _RTM_GETQDISC, _NLM_F_REQUEST_DUMP, 0, 0, 0, 0, 0, 0))
        while True:
            data, start = self._socket.recv(1 << 16), 0
            while start < len(data):
                length, kind = _LENGTH_AND_TYPE.unpack_from(data, start)
                if kind in (_NLMSG_DONE, _NLMSG_ERROR):
                    if error := -struct.unpack_from("i", data, start + 16)[0]:
                        raise OSError(error, os.strerror(error))
                    return found
                index, handle, parent = _HEAD.unpack_from(data, start)[5:8]
                at, start = start + _HEAD.size, start + length
                while handle and (index, parent) in self._wanted and at < start:
                    size, attribute = _ATTRIBUTE.unpack_from(data, at)
                    if attribute == _TCA_STATS:
                        found[index, parent] = Stats._make(_STATS.unpack_from(data, at + _ATTRIBUTE.size))
                    at += (size + 3) & ~3

    def close(self) -> None:
        self._socket.close()
