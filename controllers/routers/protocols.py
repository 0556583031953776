"""The routing daemons as methods: the parameters of each, and how to ask it whether it has converged."""

from typing import Any, ClassVar, Literal, NamedTuple

from routebed.basics.errors import InputError
from routebed.controllers.paths import configured_paths
from routebed.controllers.routers import parameters as models
from routebed.controllers.routers.plan import HIGHEST_COST, are_proportional, whole_costs
from routebed.topologies.model import Topology

Suite = Literal["frr", "bird"]
_RIP_MOST_LINKS = 14  # A host's own router gives it the metric 1, and 16 is infinity.


class Query(NamedTuple):
    """A command to a daemon, and a regular expression for the parts of its answer that matter."""

    daemon: str
    command: str
    pattern: str


class Protocol:
    suite: ClassVar[Suite]
    parameters: ClassVar[type[models.DaemonParameters]]
    neighbours: ClassVar[Query | None] = None
    """It has a match for each link on which the protocol is up."""
    bfd: ClassVar[Query | None] = None
    """The same for BFD."""
    news: ClassVar[Query | None] = None
    """Its matches change whenever the router has something new to tell the others."""
    backlog: ClassVar[Query | None] = None
    """It has a match while the router has something to send again, which may wait for longer than news."""

    @classmethod
    def review(cls, topology: Topology) -> list[str]:
        """Refuse a network that the protocol cannot route. Gives notes for the user."""
        return []

    @classmethod
    def sessions(cls, params: Any) -> list[Query]:
        """What must be up on every working link."""
        return [query for query in (cls.neighbours, cls.bfd if cls.bfd and params.bfd else None) if query]


class _LinkState(Protocol):
    @classmethod
    def review(cls, topology: Topology) -> list[str]:
        costs = [port.cost for port in topology.channels]
        if are_proportional(whole_costs(costs), costs):
            return []
        return [
            f"routers take whole costs up to {HIGHEST_COST:,}, so the costs were scaled and rounded."
            " This matters only between paths of nearly equal cost"
        ]


class FrrOspf(_LinkState):
    suite, parameters = "frr", models.FrrOspfParameters
    neighbours = Query("ospfd", "show ip ospf neighbor", r" Full/")
    bfd = Query("bfdd", "show bfd peers brief", r" up\b")
    news = Query("ospfd", "show ip ospf database router self-originate", r"LS Seq Number: \w+")
    backlog = Query("ospfd", "show ip ospf neighbor", r"(?m) [1-9]\d* +\d+ +\d+\s*$")


class FrrIsis(_LinkState):
    suite, parameters, bfd = "frr", models.FrrIsisParameters, FrrOspf.bfd
    neighbours = Query("isisd", "show isis neighbor", r" 2 +Up ")
    news = Query("isisd", "show isis database", r"\* +\d+ +0x\w+")


class FrrRip(Protocol):
    suite, parameters = "frr", models.FrrRipParameters
    news = Query("ripd", "show ip rip", r"R\(n\) +\S+ +\S+ +\d+")

    @classmethod
    def review(cls, topology: Topology) -> list[str]:
        ends, paths = {host.switch for host in topology.all_hosts}, configured_paths(topology, by_hops=True)
        for end in ends:
            links, far = max((hops, node) for node, hops in paths.distances(end).items() if node in ends)
            if links > _RIP_MOST_LINKS:
                names = " and ".join(topology.nodes[node].name for node in (end, far))
                raise InputError(
                    f"{topology.name}: the nodes {names} are {links:g} links apart, and real RIP reaches"
                    f" over {_RIP_MOST_LINKS}; use frr-ospf, or the model `rip`"
                )
        return []


class BirdOspf(_LinkState):
    suite, parameters = "bird", models.BirdOspfParameters
    neighbours = Query("bird", "show ospf neighbors", r"\sFull/")
    bfd = Query("bird", "show bfd sessions", r"\sUp\s")
    news = Query("bird", "show ospf lsadb self", r"\s8[0-9a-f]{7}\s")


class OwnFrr(Protocol):
    suite, parameters = "frr", models.OwnParameters


class OwnBird(Protocol):
    suite, parameters = "bird", models.OwnParameters
