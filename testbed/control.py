"""The interface between an engine and whatever controls its switches. `controls.py` has the built-in kinds.

A `Control` describes one, and can be sent to another process. In a run it makes a `Controller`.
The base classes are a control that does nothing.
"""

from collections.abc import Iterable
from typing import Any, ClassVar

from routebed.basics.errors import InputError
from routebed.controllers.splits import Splits
from routebed.testbed.result import Result
from routebed.topologies.model import Shape, Topology

Split = tuple[int, int, int, int]
"""A node, a destination, a port, and the percent of new packets that the node sends that way."""


class Controller:
    """A control at work. It is made before the network, and the engine then calls these methods in order."""

    lost_frames = 0
    """The frames that the machine lost on their way to or from the controller. It is read after `stop`."""

    def attach(self) -> None:
        """Meet the switches, and return once they hold their first rules."""

    def begin(self) -> None:
        """The engine has chosen its `origin_s`, the time 0 of the scenario."""

    def ready(self) -> bool:
        """Whether the routes are in place. A live network waits for that."""
        return True

    def check(self) -> None:
        """Raise RunError, once, for each fault since the last call."""

    def on_link(self, link: int, up: bool) -> None:
        """The simulator has changed a link. Real switches report that themselves."""

    def on_fibre(self, change: Any) -> None:
        """Carry out a `SetLink` or a `Reshape` of a fibre. Only the scenario's `optical` is asked to."""

    def on_growth(self) -> None:
        """The engine's graph has gained a host or a link."""

    def steer(self, splits: Splits) -> None:
        """Put these splits in force. Only a `Steering` is asked to."""

    def routes(self) -> Iterable[Split]:
        return ()

    def entry_changes(self) -> int | None:
        """How often it has installed, changed or removed an entry of a switch, if that is known."""
        return None

    def describe(self, node: int) -> str:
        """What the prompt's `table` shows. If that is nothing, it shows the switch's own rules."""
        return ""

    def describe_link(self, link: int) -> list[str]:
        """What a link of the graph runs over, for a trace."""
        return []

    def busy(self) -> bool:
        """Whether there is work for which a run should go on after its duration."""
        return False

    def stop(self) -> None:
        """Stop for the rest of the run, and leave the switches their rules. It may be called again."""

    def finish(self, result: Result) -> None:
        """Add what only the controller knows."""


class Control:
    """The attributes declare what an engine must know."""

    title: ClassVar[str] = "this control"
    needs_arp: ClassVar[bool] = False
    """Whether the hosts find each other by ARP. Without ARP nothing is flooded, so loops are safe."""
    plain_ethernet: ClassVar[bool] = True
    """Whether frames keep their real addresses, and all but IPv4 is control traffic. If not, the addresses
    carry a packet's state, and the control traffic is the messages of `openflow/frames.py`."""
    keeps_real_time: ClassVar[bool] = False
    """Whether it has timers that no `time_scale` can slow."""
    switches_circuits: ClassVar[bool] = False
    """Whether the switches are cross-connects. Packets are then not followed, and the network cannot grow."""
    starts_converged: ClassVar[bool] = False
    """Whether a measured run waits until its controller is `ready`, which then keeps its own deadline."""
    own_switches: ClassVar[str] = ""
    """The kind of switch that it needs in place of the scenario's `switches`, or nothing."""
    needs_ovs: ClassVar[str] = "this control needs Open vSwitch"
    """Why native switches will not do, or nothing."""
    only_emulated: ClassVar[str] = ""
    """Why the other engines will not do, and the remedy, or nothing."""
    greeting: ClassVar[str] = ""
    """What the prompt says of the traffic that the network carries."""

    def prepare(self) -> list[str]:
        """Before the sandbox is entered, fetch what the control needs. Gives notes for the user."""
        return []

    def review(self, topology: Topology) -> list[str]:
        """Raise InputError if it cannot control that network. Gives notes for the user."""
        return []

    def node_bytes(self) -> int:
        """The memory that it needs for each switch, if that is much."""
        return 0

    def needs_wire(self, topology: Topology, seed: int, netem_by_name: bool) -> str:
        """What it asks of the links that netem's do not offer, or nothing."""
        return ""

    def needs_packets(self, topology: Topology, seed: int) -> str:
        """Why it cannot route a fluid, or nothing."""
        return ""

    def follows_ports(self) -> bool:
        """Whether it is known to route well where a dark link, once it is lit, closes a new loop."""
        return False

    def fibres(self, topology: Topology) -> Topology:
        """For a scenario's `optical`: the network that lies under the scenario's `topology`."""
        return topology

    def planned_links(self, changes: Iterable[Any]) -> tuple[list[Shape], set[int]]:
        """For a scenario's `optical`, after those changes of fibres and with no lightpath moved or added:
        the shape of each channel between switches, and the links that are dark."""
        return [], set()

    def describe_state(self, state: int) -> str:
        """What the number in a frame's destination address means, for a trace."""
        return ""

    def identity(self) -> object:
        """What makes it the control that it is, with a `repr` that is the same in every process."""
        return self

    def emulate(self, emulator: Any) -> Controller:
        return Controller()

    def simulate(self, simulator: Any) -> Controller:
        raise InputError(self.only_emulated or f"{self.title} cannot be simulated; use --engine mininet")
