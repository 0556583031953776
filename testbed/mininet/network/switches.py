"""The interface between a network and its switches. `mininet/switches/` has the kinds."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, ClassVar, NamedTuple

from routebed.testbed.mininet.network.southbound import Southbound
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
    """The name of a datapath that is a part of the wire. Without one the machine decides the back ends."""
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
    @abstractmethod
    def load_plane() -> type:
        """The `AlgorithmPlane` through which an algorithm controls this kind."""

    @abstractmethod
    def watch(self, token: bytes) -> AbstractContextManager[Watcher]:
        """Report each step of the packets that end with `token`."""

    @abstractmethod
    def facts(self, stats: Any) -> Row:
        """Rows for the table `engine`, given the rb_wire_stats."""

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
