"""An entry under `traffic`, and the flows that it stands for."""

from __future__ import annotations

from collections.abc import Sequence
from random import Random
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from routebed.basics.errors import InputError
from routebed.basics.units import Rate, Size, Time, parse_rate_unit
from routebed.basics.yaml_reader import Section
from routebed.experiments.spec.outputs import as_list
from routebed.experiments.spec.transfers import Transfers
from routebed.testbed.scenario import MAX_FLOWS, MIN_SIZE_BYTES, SEGMENT_BYTES, Flow
from routebed.topologies.file import Name
from routebed.topologies.model import Demand, Topology

MAX_SIZE_BYTES = 1472

Nodes = Annotated[list[Name], BeforeValidator(as_list), Field(min_length=1)]
Pairs = list[tuple[Name, Name]]


def _pairs(value: Any) -> Any:
    if value in ("all", "demands"):
        return value
    if not (isinstance(value, list) and all(isinstance(pair, list) and len(pair) == 2 for pair in value)):
        raise ValueError("write all, demands, or a list of pairs like [[a, b], [c, d]]")
    return [(str(source), str(destination)) for source, destination in value]


def _load(value: Any) -> Any:
    """A load may pass 100%."""
    return float(value[:-1]) / 100 if isinstance(value, str) and value.endswith("%") else value


class Traffic(Section):
    pairs: Annotated[Literal["all", "demands"] | Pairs, BeforeValidator(_pairs)] = "all"
    """The pairs of hosts: `all`, the topology's `demands`, or a list of `[source, destination]`"""
    matrix: str | None = None
    """A file of demands, in place of `pairs`"""
    series: str | None = None
    """A file or folder of [matrices to play in turn](traffic.md#demands-that-change), in place of `pairs`"""
    step: Annotated[Time, Field(gt=0)] | None = None
    """How long each matrix of the `series` plays. Uneven times keep their proportions"""
    unit: Annotated[float, BeforeValidator(parse_rate_unit)] | None = None
    """The unit of the `series`' bare numbers, like `kbps` or `8/3 bit/s`"""
    order: list[Name] = Field([])
    """The hosts in the order of its rows and columns, where those have no labels"""
    lead: Time = 0.0
    """Its first matrix plays for this much longer, as a warm-up"""
    sources: Nodes | None = Field(None, alias="from")
    """Keep only the pairs from this host, or these"""
    destinations: Nodes | None = Field(None, alias="to")
    """Keep only the pairs to this host, or these"""
    without: Pairs = Field([], alias="except")
    """Pairs to leave out"""
    random: Annotated[int, Field(ge=0, le=MAX_FLOWS)] | None = None
    """Draw this many of the pairs. None comes twice until all have; a larger draw extends a smaller"""
    seed: int | None = None
    """Pins the draw and the stagger, whatever the repeat and `--seed`"""
    count: Annotated[int, Field(ge=0, le=MAX_FLOWS)] = 1
    """Flows for each pair. They share a demand, but each has the whole `rate`"""
    rate: Rate | None = None
    """Payload rate of each flow. TCP without one sends as fast as it can"""
    packets_per_s: Annotated[float, Field(ge=0)] | None = None
    """The rate of each flow, in packets"""
    total: Rate | None = None
    """The rate of all these flows together, shared equally or in proportion to the demands"""
    load: Annotated[float, BeforeValidator(_load), Field(gt=0, le=1e6)] | None = None
    """Scales these flows until [the best routing](optimum.md) fills its busiest link to this"""
    scale: Annotated[float, Field(ge=0)] = 1
    """Multiplies every rate"""
    size: Annotated[Size, Field(ge=MIN_SIZE_BYTES, le=MAX_SIZE_BYTES)] = 1000
    """Payload bytes in a packet. For `transfers` it is 1448 by default, which is the most for TCP"""
    pattern: Literal["constant", "poisson", "onoff"] = "constant"
    """How packets are spaced"""
    on: Annotated[Time, Field(gt=0)] = 1.0
    """For `onoff`, the mean time of sending at the rate"""
    off: Annotated[Time, Field(gt=0)] = 1.0
    """For `onoff`, the mean pause"""
    start: Time = 0.0
    """When the flows start"""
    stagger: Time = 0.0
    """Each flow starts later by a random time up to this"""
    stop: Time | None = None
    """When they stop; by default at the end"""
    protocol: Literal["udp", "tcp"] = "udp"
    """TCP needs Mininet"""
    congestion: Annotated[str, Field(pattern=r"^\w{1,15}$")] = "cubic"
    """TCP's congestion control: any that the kernel has"""
    ecn: bool | None = None
    """Whether the packets can be marked. By default TCP's can, if any link marks"""
    transfers: Transfers | None = None
    """Sends [finite transfers](traffic.md#transfers) over TCP, in place of one lasting connection"""
    tool: Literal["builtin", "iperf3"] = "builtin"
    """The UDP sender on Mininet. iperf3 takes a process for each flow, and sends at a constant rate only"""

    @property
    def uses_demands(self) -> bool:
        return self.matrix is not None or self.series is not None or self.pairs == "demands"

    @property
    def is_tcp(self) -> bool:
        return self.protocol == "tcp" or self.transfers is not None

    @property
    def size_bytes(self) -> int:
        return SEGMENT_BYTES[1] if self.transfers and "size" not in self.model_fields_set else self.size

    @model_validator(mode="after")
    def _is_clear(self) -> Self:
        rates = sum(rate is not None for rate in (self.rate, self.packets_per_s, self.total, self.load))
        if rates > 1 or not (rates or self.uses_demands or self.is_tcp):
            raise ValueError("give one of `rate`, `packets_per_s`, `total` and `load`")
        if (self.matrix is not None) + (self.series is not None) + ("pairs" in self.model_fields_set) > 1:
            raise ValueError("give `matrix`, `series` or `pairs`, and only one of them")
        if self.pattern != "constant" and self.is_tcp:
            raise ValueError(f"TCP has no {self.pattern} pattern; remove it. `transfers` arrive at random")
        if self.pattern != "constant" and self.tool == "iperf3":
            raise ValueError(f"iperf3 has no {self.pattern} pattern; remove one of them")
        if self.stop is not None and self.stop <= self.start:
            raise ValueError("the flows stop before they start; make `stop` later than `start`")
        return self

    @model_validator(mode="after")
    def _series_is_clear(self) -> Self:
        if self.series is None:
            if stray := self.model_fields_set & {"step", "unit", "order", "lead"}:
                raise ValueError(f"`{min(stray)}` is for a `series`; give one, or remove it")
        elif self.step is None:
            raise ValueError("a `series` needs `step`, the time for which each matrix plays")
        elif self.rate is not None or self.packets_per_s is not None:
            raise ValueError("a `series` has its own rates; change them with `scale`, `total` or `load`")
        elif self.pattern == "onoff" or self.tool == "iperf3":
            raise ValueError("neither `onoff` nor iperf3 can follow a `series`; remove it")
        return self

    @model_validator(mode="after")
    def _tcp_is_clear(self) -> Self:
        if "congestion" in self.model_fields_set and not self.is_tcp:
            raise ValueError("`congestion` is for TCP; add `protocol: tcp`")
        if self.ecn and self.tool == "iperf3" and not self.is_tcp:
            raise ValueError("iperf3's UDP cannot be marked; remove `tool` or `ecn`")
        if not self.transfers:
            return self
        if self.protocol == "udp" and "protocol" in self.model_fields_set:
            raise ValueError("`transfers` run over TCP; remove `protocol`")
        rates = self.rate, self.packets_per_s, self.total, self.load, self.series
        if self.transfers.per_s and any(rate is not None for rate in rates):
            raise ValueError("give the transfers `per_s` or a rate, not both")
        equal = self.rate is not None or self.transfers.per_s or not self.uses_demands
        if self.transfers.incast and (self.stagger or not equal):
            raise ValueError("an `incast` needs one start and one rate; give no `stagger` and no demands")
        return self

    def _candidates(
        self, topology: Topology, demands: Sequence[Demand], rng: Random
    ) -> list[tuple[int, int, float]]:
        """Source, destination and weight of each pair that passes the filters."""
        everyone = range(topology.first_host, len(topology.flattened.nodes))
        sources, destinations = (
            dict.fromkeys(everyone if names is None else map(topology.host_index, names))
            for names in (self.sources, self.destinations)
        )
        if self.uses_demands:
            pairs = [(d.source, d.destination, d.rate_bps) for d in demands if d.rate_bps]
        elif isinstance(self.pairs, list):
            pairs = [(topology.host_index(a), topology.host_index(b), 1.0) for a, b in self.pairs]
            if any(a == b for a, b, _ in pairs):
                raise InputError("a pair has the same node at both ends; give two different nodes")
        elif self.random is not None and len(sources) * len(destinations) > 1_000_000:
            # Listing every pair of a huge network would take gigabytes; a sample of them serves as well.
            a_side, b_side = list(sources), list(destinations)
            pairs = list(dict.fromkeys((rng.choice(a_side), rng.choice(b_side), 1.0) for _ in range(500_000)))
        elif len(sources) * len(destinations) > 1_000_000:
            raise InputError(f"that makes over {MAX_FLOWS:,} flows; draw some of the pairs with `random`")
        else:
            pairs = [(a, b, 1.0) for a in sources for b in destinations]
        unwanted = {(topology.host_index(a), topology.host_index(b)) for a, b in self.without}
        return [
            (a, b, weight)
            for a, b, weight in pairs
            if a != b and a in sources and b in destinations and (a, b) not in unwanted
        ]

    def flows(self, topology: Topology, demands: Sequence[Demand], seed: str, compress: float) -> list[Flow]:
        """The flows. `seed` is used unless the entry pins its own."""
        rng = Random(seed if self.seed is None else f"traffic {self.seed}")
        pairs = self._candidates(topology, demands, rng)
        if not pairs:
            if self.pairs == []:
                return []
            if self.pairs == "demands" and not demands:
                raise InputError(
                    f"{topology.name} has no demands; give a `matrix`, or `pairs: all` and a rate"
                )
            raise InputError("no pair of different nodes is left; check `from`, `to` and `except`")
        if self.random is not None:
            drawn: list[tuple[int, int, float]] = []
            left: list[tuple[int, int, float]] = []
            for _ in range(self.random):
                left = left or list(pairs)
                drawn.append(left.pop(rng.randrange(len(left))))
            pairs = drawn
        if len(pairs) * self.count > MAX_FLOWS:
            raise InputError(f"that makes {len(pairs) * self.count:,} flows; the most is {MAX_FLOWS:,}")
        each = self.rate if self.packets_per_s is None else self.packets_per_s * self.size_bytes * 8
        unlimited = each is None and self.total is None and not self.load and not self.uses_demands
        share = 1 if self.total is None else self.total / (sum(weight for _, _, weight in pairs) or 1)
        offsets = Random(f"stagger {seed if self.seed is None else self.seed}")
        flows = [
            Flow(
                source,
                destination,
                0 if unlimited else self.scale * (weight * share / self.count if each is None else each),
                self.size_bytes,
                self.pattern,
                self.start / compress + offsets.random() * self.stagger,
                None if self.stop is None else self.stop / compress,
                self.on,
                self.off,
                "tcp" if self.is_tcp else "udp",
                "builtin" if self.is_tcp else self.tool,
                self.congestion,
                bool(self.ecn),
            )
            for source, destination, weight in pairs
            for _ in range(self.count)
        ]
        # To an engine, a rate of 0 means no limit; in a file it means silence.
        return [flow for flow in flows if flow.rate_bps or unlimited]
