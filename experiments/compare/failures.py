"""The links that fail in a comparison, and the phases that they cut its time into."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from routebed.basics.errors import InputError
from routebed.basics.units import parse_time
from routebed.topologies.model import Topology
from routebed.topologies.names import links_called


def parse_failures(network: Topology, written: Sequence[str]) -> list[tuple[float, int]]:
    """The time and the index of each link that fails."""
    names = [node.name for node in network.nodes]
    found = []
    for text in written:
        link, _, time = text.rpartition("@")
        if not link:
            raise InputError(
                f"--fail {text}: there is no such file of groups; give one, or each-link, each-node,"
                f" each-fibre, or LINK@TIME, such as {names[0]}-{names[1]}@5s"
            )
        try:
            at_s = parse_time(time)
        except ValueError as error:
            raise InputError(f"--fail {text}: {error}") from None
        found += [(at_s, index) for index in links_called(network, link, f"--fail {text}")]
    return sorted(found)


class Phase(NamedTuple):
    """A part of the measured time in which neither the demands nor the links change."""

    start_s: float
    end_s: float
    step: int
    """The index of its demands in the series, or 0 if they are steady."""
    down: frozenset[int]


def cut_into_phases(failures: Sequence[tuple[float, int]], edges_s: Sequence[float]) -> list[Phase]:
    """`edges_s` are the times at which the steps start, and the last one ends."""
    failures = [(round(at_s, 9), link) for at_s, link in failures]
    starts_s = [round(edge_s, 9) for edge_s in edges_s]
    return [
        Phase(
            start_s,
            end_s,
            bisect_right(starts_s, start_s) - 1,
            frozenset(link for at_s, link in failures if at_s <= start_s),
        )
        for start_s, end_s in pairwise(sorted({*starts_s, *(at_s for at_s, _ in failures)}))
    ]
