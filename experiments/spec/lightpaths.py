"""The `lightpaths` section of an experiment file."""

from __future__ import annotations

from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from routebed.basics.errors import InputError
from routebed.basics.units import Fraction, Rate, Size, Time
from routebed.basics.yaml_reader import Section
from routebed.controllers.lightpath.settings import METHODS, Positive, Signalling
from routebed.experiments.spec.outputs import as_list
from routebed.experiments.spec.traffic import MAX_SIZE_BYTES, Nodes
from routebed.testbed.controls import Gmpls
from routebed.testbed.gmpls import spec
from routebed.testbed.gmpls.tables import TABLES
from routebed.testbed.scenario import MIN_SIZE_BYTES, Flow, Scenario
from routebed.topologies.model import Topology

__all__ = ["HOSTS_AS_NODES", "METHODS", "NOT_EMULATED", "TABLES", "Lightpaths", "path_through"]

HOSTS_AS_NODES = "lightpaths join nodes, so each host became a node with a cross-connect of its own"
NOT_EMULATED = "`instant` sends no packets, so it is only simulated; use --engine sim, or write `engine: sim`"
_MOST_REQUESTS = 1_000_000
_DRAIN_HOLDINGS, _LEAST_DRAIN_S = 5, 2.0
_TCP_BIN_S = 0.1


class Requests(Section):
    sources: Nodes | None = Field(None, alias="from")
    """The senders; by default every node"""
    destinations: Nodes | None = Field(None, alias="to")
    """The receivers; by default every node"""
    per_s: Annotated[float, Field(ge=0)]
    """Poisson requests a second, for each pair of a sender and another node that is a receiver"""
    holding: Positive = 1.0
    """The mean of the exponential time for which a lightpath is kept, from its first data packet"""

    def streams(self, topology: Topology) -> list[spec.Stream]:
        everyone = range(len(topology.nodes))
        sources, destinations = (
            dict.fromkeys(everyone if names is None else map(topology.index, names))
            for names in (self.sources, self.destinations)
        )
        pairs = [(a, b) for a in sources for b in destinations if a != b]
        if not pairs:
            raise InputError("a request has the same node at both ends; give two different nodes")
        return [spec.Stream(a, b, self.per_s, self.holding) for a, b in pairs]


class Switching(Section):
    source: str = Field(alias="from")
    """The node that sends traffic over a lightpath"""
    destination: str = Field(alias="to")
    """The node that receives it"""
    at: str
    """The node on the way whose OXC breaks and makes the lightpath"""
    hold: Positive = 1.0
    """From the reply to Add Branch until the next Delete Branches"""
    dark: Time = 0.7e-3
    """From the reply to Delete Branches until Add Branch"""
    protocol: Literal["udp", "tcp"] = "udp"
    """On Mininet iperf3 sends UDP. TCP is the kernel's CUBIC, and needs Mininet"""
    rate: Annotated[Rate, Field(gt=0)] = 80e6
    """Of the payload. For TCP it is a limit"""
    size: Annotated[Size, Field(ge=MIN_SIZE_BYTES, le=MAX_SIZE_BYTES)] = 1000
    """Payload bytes in a packet"""

    def flow(self, topology: Topology) -> Flow:
        if (source := topology.index(self.source)) == (destination := topology.index(self.destination)):
            raise InputError("`switching` has the same node at both ends; give two different nodes")
        return Flow(source, destination, self.rate, self.size, protocol=self.protocol, tool="iperf3")


class Lightpaths(Signalling):
    model_config = ConfigDict(coerce_numbers_to_str=True, populate_by_name=False)

    round_trip: Time | None = None
    """Of each control link; by default that of the fibre beside it"""
    control_loss: Annotated[Fraction, Field(lt=1)] = 0.0
    """Of each direction of each control link"""
    routes: list[Annotated[list[str], Field(min_length=2)]] = Field([])
    """For `fixed` routing: lists of nodes, sender first. Other pairs take the cheapest path"""
    requests: Annotated[list[Requests], BeforeValidator(as_list)] = Field([])
    """The streams of requests"""
    switching: Switching | None = None
    """Measures an OXC by the gaps that it makes in a flow of traffic"""
    trace: Annotated[int, Field(ge=0)] = 0
    """The first requests, this many, have their signals in the table `signals`"""

    def scenario(self, common: dict[str, Any]) -> Scenario:
        """Only the timeline in `common` is compressed: holding times keep their ratio to the OXC's delays."""
        topology = common["topology"]
        streams = tuple(stream for entry in self.requests for stream in entry.streams(topology))
        if not streams and not self.switching:
            raise InputError("nothing asks for a lightpath; add `requests` or `switching`")
        if sum(stream.per_s for stream in streams) * common["duration_s"] > _MOST_REQUESTS:
            raise InputError(f"a run makes over {_MOST_REQUESTS:,} requests; shorten it and use `repeats`")
        if self.routes and self.routing == "computed":
            raise InputError("`routes` would be ignored by `routing: computed`; remove one of them")
        switching = None
        if asked := self.switching:
            switching = spec.Switching(topology.index(asked.at), asked.hold, asked.dark)
            common = common | {"flows": (asked.flow(topology),), "bin_s": _TCP_BIN_S}
        control = Gmpls(
            signalling=Signalling.model_construct(
                **{key: getattr(self, key) for key in Signalling.model_fields}
            ),
            streams=streams,
            switching=switching,
            routes={
                (topology.index(names[0]), topology.index(names[-1])): path_through(topology, names)
                for names in self.routes
            },
            round_trip_s=self.round_trip,
            control_loss=self.control_loss,
            trace=self.trace,
        )
        drain_s = max([_LEAST_DRAIN_S, *(_DRAIN_HOLDINGS * stream.holding_s for stream in streams)])
        control.check(scenario := Scenario(**common, control=control, drain_s=drain_s))
        return scenario


def path_through(topology: Topology, names: list[str]) -> tuple[int, ...]:
    nodes = [topology.index(name) for name in names]
    if len(set(nodes)) < len(nodes):
        raise InputError(f"the route {'>'.join(names)} comes to a node twice; take out the loop")
    channels = []
    for near, far in pairwise(nodes):
        ports = [port for port in topology.ports[near].values() if port.neighbour == far]
        if not ports:
            ends = " and ".join(topology.nodes[node].name for node in (near, far))
            raise InputError(
                f"the route {'>'.join(names)} needs a link between {ends}; name every node on it"
            )
        channels.append(min(ports, key=lambda port: port.cost).channel)
    return tuple(channels)
