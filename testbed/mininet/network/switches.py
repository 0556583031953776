"""The interface between a network and its switches. `mininet/switches/` has the kinds."""

import socket
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple

from routebed.controllers.openflow import frames
from routebed.testbed.mininet.network.links import FIRST_IFINDEX
from routebed.testbed.mininet.network.southbound import Southbound
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.result import Row
from routebed.topologies.model import Topology


class Sighting(NamedTuple):
    """A traced packet has entered a channel or, if `dropped`, has ended at the node that it leaves."""

    channel: int
    state: int
    dropped: bool


Watcher = tuple[int, Callable[[], Sighting | None]]
"""A descriptor, and what reads it once it is ready."""


class Switches(ABC):
    """All the switches of one `Network`. `nodes` are Mininet's objects for them, in the graph's order."""

    datapath: ClassVar[str] = ""
    """What forwards. Without a name here it is Open vSwitch's, and the machine decides which of its two."""
    programs: ClassVar[dict[str, str]] = {}
    """What the machine must have, and the Debian package of each."""
    frames_per_packet: ClassVar[int]
    """About how often the kernel hands one packet to the wire."""
    inspection: ClassVar[str]
    """How a user can find out what a switch does, without asking its controller."""
    node_class: ClassVar[type]
    overhead_s = 0.0
    """The real time that a frame spends in a switch."""

    def __init__(self, network: Any) -> None:
        self.network = network
        self.nodes: list[Any] = []

    @staticmethod
    @abstractmethod
    def memory_bytes(topology: Topology) -> int: ...

    @staticmethod
    def load_plane() -> type:
        """The `AlgorithmPlane` through which an algorithm controls this kind, if one can."""
        raise NotImplementedError

    @contextmanager
    def watch(self, token: bytes) -> Iterator[Watcher]:
        """Report each step of the packets that end with `token`."""

        def read() -> Sighting | None:
            frame, (interface, *_) = watcher.recvfrom(2048)
            channel, address = socket.if_nametoindex(interface) - FIRST_IFINDEX, int.from_bytes(frame[:6])
            if not frame.endswith(token) or channel < 0:
                return None
            # A router that drops a packet quotes it whole in its ICMP error.
            is_error = frame[12:14] == frames.IPV4.to_bytes(2) and frame[23] == socket.IPPROTO_ICMP
            return Sighting(channel, address & frames.STATE_MASK, is_error or address == frames.DISCARD)

        with netns.packet_socket(None) as watcher:
            yield watcher.fileno(), read

    def facts(self, stats: Any) -> Row:
        """Rows for the table `engine`, given the rb_wire_stats."""
        return {}

    def wire_settings(self, southbound: Southbound) -> dict[str, Any]:
        return {}

    def start(self) -> None:  # noqa: B027
        """The switches have been cabled. Return once they forward."""

    def add_port(self, interface: Any) -> None:  # noqa: B027
        """A running switch has gained an interface."""

    def drops(self) -> int:
        """The frames so far that came faster than a switch took them."""
        return 0

    def unread_frames(self) -> set[tuple[int, bytes]]:
        """For each port, the oldest frame that its switch has yet to read."""
        return set()
