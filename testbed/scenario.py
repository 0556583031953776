"""What an engine is asked to run.

Every time and rate is in the experiment's own units. `time_scale` changes only how long an emulation takes.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, get_args

from routebed.basics.errors import InputError
from routebed.testbed.control import Control
from routebed.topologies.model import Shape, Topology

EngineName = Literal["mininet", "sim", "flow"]
Backend = Literal["auto", "netem", "wire"]
SwitchesName = Literal["ovs", "native"]
"""What forwards real packets: Open vSwitch, or the wire itself."""

HEADER_BYTES = 42
"""Ethernet, IPv4 and UDP."""
TCP_HEADER_BYTES = 66
"""Ethernet, IPv4, and TCP with its timestamps."""
SEGMENT_BYTES = 76, 1448
"""The least and the most payload in a full TCP segment, by the kernel's limit and by the MTU."""
STALLED_BPS = 1e-3
"""The rate of a link that sends nothing for now, but keeps its queue."""
NO_TCP = "only real hosts have TCP; use --engine mininet, with --switches native for high rates"
MIN_SIZE_BYTES = 16
"""A payload holds at least a timestamp and a sequence number."""
MAX_FLOWS = 50_000
"""The limit comes from the 16-bit port that identifies an emulated flow."""


class Step(NamedTuple):
    """A flow's rate from one time until the next step's."""

    at_s: float
    rate_bps: float


class StepArray(Sequence[Step]):
    """Steps as the rows of a numpy array, which is far quicker to make than a tuple of them."""

    def __init__(self, rows: Any) -> None:
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        return Step(*self._rows[index].tolist())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return self._rows


class Transfer(NamedTuple):
    """Bytes to send over a TCP connection of their own."""

    at_s: float
    size_bytes: int


@dataclass(frozen=True)
class Flow:
    """Traffic from one host to another, each named by its index in `Topology.flattened`.

    As in iperf3, the rate and size count the payload alone.
    `onoff` sends at `rate_bps` during exponential on periods. `tool` picks the UDP sender on Mininet;
    iperf3 sends at a constant rate only. With `steps`, which begin at `start_s`, `rate_bps` is their mean.
    TCP is one lasting connection, for which a rate of 0 is no limit, or else the `transfers`.
    """

    source: int
    destination: int
    rate_bps: float
    size_bytes: int = 1000
    pattern: Literal["constant", "poisson", "onoff"] = "constant"
    start_s: float = 0.0
    stop_s: float | None = None
    on_s: float = 1.0
    off_s: float = 1.0
    protocol: Literal["udp", "tcp"] = "udp"
    tool: Literal["builtin", "iperf3"] = "builtin"
    congestion: str = "cubic"
    ecn: bool = False
    steps: Sequence[Step] = ()
    transfers: tuple[Transfer, ...] | None = None

    @property
    def segment_bytes(self) -> int:
        """The payload of a full TCP segment."""
        return min(max(self.size_bytes, SEGMENT_BYTES[0]), SEGMENT_BYTES[1])

    def end_s(self, duration_s: float) -> float:
        return duration_s if self.stop_s is None else min(self.stop_s, duration_s)

    def spans(self, duration_s: float) -> Iterator[tuple[float, float, float]]:
        """The start, the end and the rate of each stretch in which the rate stays the same."""
        steps, end_s = self.steps or (Step(self.start_s, self.rate_bps),), self.end_s(duration_s)
        for step, next_s in zip(steps, [*(step.at_s for step in steps[1:]), end_s], strict=True):
            if step.at_s < end_s:
                yield step.at_s, min(next_s, end_s), step.rate_bps


@dataclass(frozen=True)
class Reshape:
    """Give one direction of a link a new shape. Queued frames stay."""

    at_s: float
    channel: int
    shape: Shape


@dataclass(frozen=True)
class Follow:
    """Let one direction of a link send only at these times after `at_s`, over and over, as Mahimahi does.

    Each time carries 1,500 bytes of IP packets. With no times, the link goes by its rate again.
    """

    at_s: float
    channel: int
    times_s: tuple[float, ...]


@dataclass(frozen=True)
class SetLink:
    """Take a link down, losing the frames on it, or bring it up."""

    at_s: float
    link: int
    up: bool


@dataclass(frozen=True)
class StopController:
    """Stop the algorithm for the rest of the run. The switches keep their entries."""

    at_s: float


@dataclass(frozen=True)
class OnFibre:
    """Where IP links are lightpaths: a change whose link or channel is a fibre's."""

    at_s: float
    change: Reshape | SetLink


Event = Reshape | Follow | SetLink | StopController | OnFibre


def check_switches(switches: str) -> None:
    if switches not in get_args(SwitchesName):
        raise InputError(f"there are no switches {switches!r}; use ovs or native")


def refuse_native(cause: str) -> InputError:
    return InputError(f"--switches native: {cause}; use --switches ovs")


def refuse_fluid(cause: str) -> InputError:
    return InputError(f"{cause}, and the flow engine has no packets or queues; use --engine sim")


def refuse_netem(what: str) -> InputError:
    return InputError(f"netem's links do not offer {what}; use --links wire")


def all_shapes(topology: Topology, events: Iterable[Event]) -> list[Shape]:
    """Every shape that a link has at some time."""
    changes = (event.change if isinstance(event, OnFibre) else event for event in events)
    later = (change.shape for change in changes if isinstance(change, Reshape))
    return [*(port.shape for port in topology.flattened.channels), *later]


def beyond_netem(shape: Shape) -> str:
    """What a shape has that netem's links do not offer, or nothing."""
    if shape.discipline:
        return f"the queue discipline {shape.discipline.name}"
    return "a rate of 0" if shape.rate_bps == STALLED_BPS else ""


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """One run. Flows stop at `duration_s`; packets then get up to `drain_s` to arrive.

    Totals leave out packets sent before `warmup_s`. Tables over time cover the whole run in steps of `bin_s`.
    `record` picks the optional tables, and `omit` empties others. A phase begins at `warmup_s`, and a further
    one at each of `phases_s`.
    """

    topology: Topology
    control: Control = field(default_factory=Control)
    optical: Control | None = None
    """What lights the topology's links, if they are bundles of lightpaths."""
    duration_s: float = math.inf
    seed: int = 1
    flows: tuple[Flow, ...] = ()
    events: tuple[Event, ...] = ()
    warmup_s: float = 0.0
    bin_s: float = 1.0
    drain_s: float = 30.0
    record: frozenset[str] = frozenset()
    omit: frozenset[str] = frozenset()
    phases_s: tuple[float, ...] = ()
    control_scale: float = 1
    time_scale: float = 1.0
    """Real seconds for each second of the experiment."""
    links: Backend = "auto"
    pcap: tuple[int, ...] = ()
    """The links to capture."""
    switches: SwitchesName = "ovs"

    def __post_init__(self) -> None:
        if self.switch_kind == "native" and self.needs_ovs:
            raise refuse_native(self.needs_ovs)
        if self.links == "netem" and self.needs_wire:
            raise refuse_netem(self.needs_wire)

    @property
    def switch_kind(self) -> str:
        return self.control.own_switches or self.switches

    @property
    def shapes(self) -> list[Shape]:
        return all_shapes(self.topology, self.events)

    @property
    def laid_out(self) -> Topology:
        """The topology as it was written. With an `optical` layer its links are the fibres."""
        return self.optical.fibres(self.topology) if self.optical else self.topology

    @property
    def needs_wire(self) -> str:
        """What this has that netem's links cannot do, or nothing."""
        if any(isinstance(event, Follow) for event in self.events):
            return "a Mahimahi trace"
        if self.control_scale != 1:
            return "a control_scale"
        return next(filter(None, map(beyond_netem, self.shapes)), "")

    @property
    def needs_ovs(self) -> str:
        """Why native switches cannot run this, or nothing."""
        if self.links == "netem" and not self.control.needs_ovs:
            return "native switches are a part of the wire, and cannot use netem's links"
        return self.control.needs_ovs

    @property
    def has_tcp(self) -> bool:
        return any(flow.protocol == "tcp" for flow in self.flows)

    @property
    def keeps_real_time(self) -> str:
        """What takes part in this run that no `time_scale` reaches, or nothing."""
        if self.control.keeps_real_time:
            return self.control.title
        return "the kernel's TCP" if self.has_tcp else ""

    @property
    def is_live(self) -> bool:
        """Whether a user drives the network, at the prompt or from a script, until they end it."""
        return self.duration_s == math.inf

    @property
    def destinations(self) -> set[int]:
        """The nodes that flows are routed to."""
        return {self.topology.host_at(flow.destination).switch for flow in self.flows}
