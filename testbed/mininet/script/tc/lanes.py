"""The way from a place in an interface's tree to the wire, and back."""

from __future__ import annotations

import contextlib
import secrets
import socket
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from routebed.basics.errors import RunError
from routebed.testbed.mininet.network import links
from routebed.testbed.mininet.network.southbound import Southbound
from routebed.testbed.mininet.network.wire import Wire
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.testbed.mininet.script.tc.messages import UnsupportedError
from routebed.testbed.scenario import Scenario
from routebed.topologies.graph import Graph
from routebed.topologies.model import Topology

MOST_LANES = 16384


@dataclass(frozen=True)
class Lane:
    """Frames go to the wire's qdisc `number` by the veth `ifindex`, and come back by `outlet`."""

    number: int
    ifindex: int
    outlet: socket.socket


class Lanes:
    """The wire lives in a namespace that the script never sees, where each lane's veth ends."""

    def __init__(self) -> None:
        self._free = list(reversed(range(MOST_LANES)))
        self.any_opened = False

    @cached_property
    def _home(self) -> Path:
        with netns.enter(home := netns.create()):
            netns.quieten()
        return home

    @cached_property
    def wire(self) -> Wire:
        nothing = Scenario(topology=Topology("", (), ()), seed=secrets.randbits(63))
        with netns.enter(self._home):
            return Wire(nothing, Graph(nothing.topology, 1), Southbound(0), qdiscs=MOST_LANES)

    def open(self, namespace: Path) -> Lane:
        if not self._free:
            raise UnsupportedError(f"more than {MOST_LANES} qdiscs on the wire")
        number, self.any_opened = self._free.pop(), True
        name = f"rbq{number}"
        links.cable({number: (name, None, namespace)}, self._home, links.MTU)
        with netns.enter(namespace):
            netns.stop_ipv6(name)
            netns.set_up(name, arp=False)
            outlet = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
            ifindex = socket.if_nametoindex(name)
        netns.deepen(outlet, socket.SO_RCVBUF)
        netns.deepen(outlet, socket.SO_SNDBUF, netns.UNBOUNDED_BYTES)
        return Lane(number, ifindex, outlet)

    def close(self, lanes: list[Lane]) -> None:
        """The wire must have let go of them. Deleting them as a group takes no longer than deleting one."""
        lines = [f"link set {links.interface(lane.number)} group 1" for lane in lanes]
        with contextlib.suppress(RunError):  # A script may have deleted one itself.
            command(["ip", "-force", "-batch", "-"], inside=self._home, lines=[*lines, "link del group 1"])
        for lane in lanes:
            lane.outlet.close()
            self._free.append(lane.number)
