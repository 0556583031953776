"""What a routing algorithm is written against.

One instance runs for each node. A hook gets an event and `now`, in seconds since the start, and yields
actions. It touches no socket, clock or thread, so the same code runs on every engine.

A packet carries a `state`, 0 when its host sends it. A node looks up (destination, state) and forwards by
the entry it finds, or drops the packet if there is none. The destination delivers it in any state.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field

from routebed.basics.units import Time
from routebed.topologies.model import Port, Topology

STATES = 1 << 16
"""States and marks are below this."""
MAX_PAYLOAD = 1472
"""The most bytes in a control message: one Ethernet frame, less the IP and UDP headers."""

DEFAULT_SETTLING_S = 12.0
HOOK_LIMIT_S = 30.0

PERIOD = "period"
Period = Annotated[Time, Field(gt=0), PERIOD]
"""A parameter that is a timer's period. An experiment's `compress` shortens it along with the run."""


class Parameters(BaseModel):
    """Base of an algorithm's settings. Unknown keys are refused. Write defaults in seconds and bit/s."""

    model_config = ConfigDict(extra="forbid", frozen=True, populate_by_name=True, allow_inf_nan=False)


@dataclass(frozen=True, slots=True)
class Choice:
    """One way out of a node.

    `state` is the packet's new state; `None` keeps it. `mark` rides to the next node only.
    If the port is down the switch takes `backup`, with no help from the controller. Otherwise, if the port's
    queue holds `limit` packets or more, it takes `overflow`. Where either is `None` it drops the packet.
    With `notify`, each packet that leaves by this choice raises `on_packet`. With `notify_drop`, so does
    each that is dropped at `limit` for want of an `overflow`. `bias` is for `SetShortestQueue`.
    """

    port: int
    weight: float = 1.0
    state: int | None = None
    mark: int = 0
    backup: Choice | None = None
    limit: int | None = None
    overflow: Choice | None = None
    notify: bool = False
    notify_drop: bool = False
    bias: float = 0.0


@dataclass(frozen=True, slots=True)
class Route:
    """A source route: the port to leave by at this node and at each later one, up to the destination.

    A label steers the packet. Its rules outlive the route's last use, so no packet in flight is stranded.
    `backup` is another route from this node, or several. Where one first parts from this route, the switch
    takes it while this route's port there is down.
    """

    ports: tuple[int, ...]
    weight: float = 1.0
    notify: bool = False
    backup: Route | tuple[Route, ...] | None = None


@dataclass(frozen=True, slots=True)
class SetEntry:
    """Split packets for (destination, state) among `choices` by weight. No choices removes the entry.

    Shares are kept in whole percent. The split is per packet, or by a hash of the flow with `per_flow`.
    With `flowlet_gap_s` a flow draws its choice, and draws again only after a pause of that length here.
    In both cases new weights move only the flows of the percent that changes hands. With `tcp_only`
    flowlets are for TCP, and all else is split per packet.
    """

    destination: int
    choices: tuple[Choice | Route, ...]
    state: int = 0
    per_flow: bool = False
    flowlet_gap_s: float | None = None
    tcp_only: bool = False


@dataclass(frozen=True, slots=True)
class SetShortestQueue:
    """Send each packet for (destination, state) by the choice with the least queue length plus `bias`.

    The switch decides, so a packet costs the algorithm nothing. It passes over ports that are down. A tie
    goes to the port in use. No choices removes the entry, as with `SetEntry`.

    Of the `detours` only one counts: that with the shortest queue, and then the lowest bias. It is taken if
    the two sum to less than the best choice's, and the packet's mark is then the queue length it avoided.
    """

    destination: int
    choices: tuple[Choice, ...]
    state: int = 0
    detours: tuple[Choice, ...] = ()


@dataclass(frozen=True, slots=True)
class Send:
    """Send a control message to the algorithm at `destination`. It shares links and queues with the data.

    `via` is the first port, after which the message is forwarded like data in state 0; or a `Route`; or
    `None` to use this node's own entry. On a link it takes 42 bytes more than its payload.
    """

    destination: int
    payload: bytes
    via: int | Route | None = None


@dataclass(frozen=True, slots=True)
class SetTimer:
    """Raise `on_timer(now, name)` once, after `delay_s`. It replaces a pending timer of that name."""

    name: Hashable
    delay_s: float


@dataclass(frozen=True, slots=True)
class Count:
    """Add to a named counter of this node, for the results' `counters` table."""

    name: str
    amount: float = 1


@dataclass(frozen=True, slots=True)
class ReadCounters:
    """Raise `on_counters` once, with this node's counters. A real switch takes a moment to answer."""


@dataclass(frozen=True, slots=True)
class At:
    """For a central algorithm: have `node` set an entry, once the control delay has passed."""

    node: int
    action: SetEntry | SetShortestQueue


Action = SetEntry | SetShortestQueue | Send | SetTimer | Count | ReadCounters | At
Actions = Iterable[Action]


@dataclass(frozen=True, slots=True)
class Message:
    """A control message that has arrived, by `port`, from the node `source`."""

    source: int
    port: int
    payload: bytes


@dataclass(frozen=True, slots=True)
class Packet:
    """A packet that a choice notified of, with the state and mark it arrived with.

    `in_port` is 1 for a packet from the node's own host, and 0 for the node's own control message.
    """

    destination: int
    state: int
    mark: int
    in_port: int
    out_port: int
    control: bool


@dataclass(frozen=True, slots=True)
class PortCounters:
    """Bytes since the start, as the link charges them, and the queue now with the frame being sent.

    What was offered has been sent, dropped, or is still in the queue. `lost_bytes` are those of the sent ones
    that the link lost at random. `rate_bps` is the link's rate now, or None if it has no limit.
    `busy_s` is the time that it has spent sending.
    """

    offered_bytes: int
    sent_bytes: int
    dropped_bytes: int
    queue_packets: int
    queue_bytes: int
    rate_bps: float | None = None
    lost_bytes: int = 0
    busy_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Counters:
    """One node's counters at `time_s`.

    `host_bytes` has, for each other node, the Ethernet bytes that this node's own hosts have sent to it.
    """

    node: int
    time_s: float
    ports: dict[int, PortCounters]
    host_bytes: dict[int, int]


@dataclass(frozen=True, slots=True)
class QueueReader:
    """How an engine lets a node read its queues."""

    length: Callable[[int], int]
    area: Callable[[float, int], float]


class Algorithm:
    """Base of every routing algorithm. Override the hooks you need.

    `topology` is the network as configured before the start. It never shows a later change: a node learns
    of those from its own ports and from messages. Settings go in a subclass of `Parameters`, named in the
    class attribute `parameters`.
    """

    parameters: ClassVar[type[Parameters]] = Parameters
    reads_queues: ClassVar[bool] = False
    """Set this to use `queue_length` or `queue_area`. Real links report queues only when asked to."""
    needs_packets: ClassVar[str] = ""
    """Why the flow engine must refuse it, if it could not tell by itself: "times probes in the queues"."""
    hook_limit_s: ClassVar[float] = HOOK_LIMIT_S
    """The real seconds after which a hook that has not returned fails the run."""
    _queue_reader: QueueReader | None = None

    def __init__(self, node: int, topology: Topology, params: Any, rng: random.Random) -> None:
        self.node = node
        self.topology = topology
        self.ports: dict[int, Port] = topology.ports[node]
        self.params = params
        self.rng = rng

    @classmethod
    def settling_s(cls, params: Any) -> float:
        """How long it needs under steady traffic before its routing is steady. `compare` waits that long."""
        return DEFAULT_SETTLING_S

    def queue_length(self, port: int) -> int:
        """The packets in a port's queue now, with the one being sent."""
        return self._own_queues().length(port)

    def queue_area(self, now: float, port: int) -> float:
        """That length, integrated over the time so far. Its rise in a span, over the span, is the mean."""
        return self._own_queues().area(now, port)

    def _own_queues(self) -> QueueReader:
        if self._queue_reader is None:
            raise RuntimeError("reading a queue needs `reads_queues = True` in the class, and a started run")
        return self._queue_reader

    def on_start(self, now: float) -> Actions:
        """The run begins, with every port up."""
        return ()

    def on_timer(self, now: float, name: Any) -> Actions:
        """A timer has run out."""
        return ()

    def on_message(self, now: float, message: Message) -> Actions:
        """A control message has arrived."""
        return ()

    def on_port(self, now: float, port: int, up: bool) -> Actions:
        """One of this node's links has gone down or come up."""
        return ()

    def on_queue(self, now: float, port: int, packets: int) -> Actions:
        """A port's queue has changed length. The packet being sent counts."""
        return ()

    def on_packet(self, now: float, packet: Packet) -> Actions:
        """A packet has left by a `notify` choice, or was dropped by a `notify_drop` one."""
        return ()

    def on_counters(self, now: float, counters: Counters) -> Actions:
        """The answer to `ReadCounters`."""
        return ()

    def describe(self) -> str:
        """The algorithm's own tables as text, for `table` at the Mininet prompt."""
        return ""


class CentralParameters(Parameters):
    control_delay: Time = 0.02
    """One way, between the controller and any switch."""


class CentralAlgorithm:
    """Base of an algorithm with one instance for the whole network, as on an SDN controller.

    It yields `At`, `ReadCounters`, `SetTimer` and `Count`. All that passes between it and a switch takes
    `control_delay`, on a network of its own. Only the entries of `on_start` are in force from the beginning.
    """

    parameters: ClassVar[type[CentralParameters]] = CentralParameters
    needs_packets: ClassVar[str] = ""
    hook_limit_s: ClassVar[float] = HOOK_LIMIT_S
    """Both are as for `Algorithm`."""

    def __init__(self, topology: Topology, params: Any, rng: random.Random) -> None:
        self.topology = topology
        self.params = params
        self.rng = rng

    @classmethod
    def settling_s(cls, params: Any) -> float:
        """As for `Algorithm`."""
        return DEFAULT_SETTLING_S

    def on_start(self, now: float) -> Actions:
        """The run begins, with every port up."""
        return ()

    def on_timer(self, now: float, name: Any) -> Actions:
        """A timer has run out."""
        return ()

    def on_port(self, now: float, node: int, port: int, up: bool) -> Actions:
        """A node has reported that one of its links went down or came up."""
        return ()

    def on_counters(self, now: float, counters: tuple[Counters, ...]) -> Actions:
        """The answer to `ReadCounters`: those of every node, in their order."""
        return ()

    def describe(self, node: int) -> str:
        """What it knows of a node as text, for `table` at the Mininet prompt."""
        return ""
