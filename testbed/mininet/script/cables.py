"""A script's links on the wire. Each is two veth pairs, which meet in a namespace that the script never sees.

The two ends must still act as one veth: when one goes down or is deleted, the other follows.
"""

from __future__ import annotations

import contextlib
import json
import secrets
import socket
import struct
import threading
from collections.abc import Iterable, Iterator

from routebed.basics.errors import RunError
from routebed.testbed.mininet.network import links
from routebed.testbed.mininet.network.southbound import Southbound
from routebed.testbed.mininet.network.wire import Wire
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.testbed.scenario import Scenario
from routebed.topologies.graph import Graph
from routebed.topologies.model import Shape, Topology

MOST_LINKS = 8192
PLAIN = Shape(queue_packets=1000)
"""A link that nothing has shaped. Linux's queues, and so Mininet's, hold 1000 frames."""
_RTMGRP_LINK = 1


class Cables:
    def __init__(self) -> None:
        self._home = netns.create()
        self._lock = threading.RLock()
        self._in_use: set[int] = set()
        self.shapes: dict[int, Shape] = {}
        self.any_shaped = False
        with netns.enter(self._home):
            netns.quieten()
            nothing = Scenario(topology=Topology("", (), ()), seed=secrets.randbits(63))
            graph = Graph(nothing.topology)
            graph.size = MOST_LINKS  # The wire then only carries them, as it does control links.
            self.wire = Wire(nothing, graph, Southbound(0))
            self._changes = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
            self._changes.bind((0, _RTMGRP_LINK))
            threading.Thread(target=self._follow_changes, daemon=True).start()  # it stays in this namespace

    def connect(self, *ends: links.End) -> None:
        with self._lock:
            if len(self._in_use) == MOST_LINKS:
                raise RunError(f"the wire carries at most {MOST_LINKS} links")
            link = next(each for each in range(MOST_LINKS) if each not in self._in_use)
            try:
                links.cable(dict(enumerate(ends, 2 * link)), self._home)
            except RunError:
                self._remove(link)
                raise
            for channel in 2 * link, 2 * link + 1:
                self.shape(channel, PLAIN)
            self._in_use.add(link)

    def channel(self, pid: int, name: str) -> int:
        """The channel that leaves by an interface, whatever it has been renamed to or moved into."""
        found = json.loads(command(["ip", "-json", "link", "show", "dev", name], inside=pid))[0]
        if (channel := found.get("link_index", -1) - links.FIRST_IFINDEX) not in self.shapes:
            raise RunError(f"{name} is no end of a Mininet link, so it cannot be shaped without netem")
        return int(channel)

    def shape(self, channel: int, shape: Shape) -> None:
        self.shapes[channel] = shape
        self.any_shaped |= shape != PLAIN
        self.wire.shape(channel, shape)

    def _follow_changes(self) -> None:
        while True:
            try:
                changed: Iterable[int] = set(_links_named(self._changes.recv(1 << 16)))
            except OSError:  # more news than the socket holds
                changed = range(MOST_LINKS)
            with self._lock:
                for link in self._in_use.intersection(changed):
                    try:
                        self._mirror(link)
                    except OSError:
                        self._remove(link)

    def _mirror(self, link: int) -> None:
        """Our interface has a carrier while the node's is up, and ours being down takes the node's away."""
        names = links.interface(2 * link), links.interface(2 * link + 1)
        for near, far in names, names[::-1]:
            if netns.is_up(near) and (wanted := netns.has_carrier(near)) != netns.is_up(far):
                netns.set_up(far, wanted)
        self.wire.set_up(link, all(map(netns.is_up, names)))

    def _remove(self, link: int) -> None:
        self.wire.set_up(link, False)
        for channel in 2 * link, 2 * link + 1:
            self.shapes.pop(channel, None)
            with contextlib.suppress(RunError):
                command(["ip", "link", "del", links.interface(channel)], inside=self._home)
        self._in_use.discard(link)

    def settle(self) -> None:
        """Finish with the links that have been deleted, so that their far ends' names are free again."""
        with self._lock, netns.enter(self._home):
            present = {index - links.FIRST_IFINDEX for index, _ in socket.if_nameindex()}
            for link in [each for each in self._in_use if not {2 * each, 2 * each + 1} <= present]:
                self._remove(link)


def _links_named(messages: bytes) -> Iterator[int]:
    """The links that some rtnetlink messages about interfaces concern."""
    while len(messages) >= 24:
        length, index = struct.unpack_from("I16xi", messages)
        yield (index - links.FIRST_IFINDEX) // 2
        messages = messages[(length + 3) & ~3 :]
