"""`routebed.optimum`."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path

from routebed.basics.errors import InputError
from routebed.experiments.optimum.goals import NO_HEADERS, Optimum, find_optimum
from routebed.topologies.demands import load_demands
from routebed.topologies.load import load_topology
from routebed.topologies.model import Demand, Topology

File = str | os.PathLike[str]
Demands = File | Mapping[tuple[str, str], float] | Iterable[Demand]


def optimum(
    topology: Topology | File, demands: Demands | None = None, *, down: Iterable[int] = ()
) -> Optimum:
    """The best that any routing can do with the demands, as a fluid with no headers.

    `demands` are a file, `Demand`s, or bit/s by the names of source and destination. By default they are the
    topology's own. `down` has the indexes of links that have failed.
    """
    network = topology if isinstance(topology, Topology) else load_topology(topology)
    crossing, failed = read_demands(network.demands if demands is None else demands, network)[0], set(down)
    if unknown := failed.difference(range(count := len(network.flattened.links))):
        raise InputError(f"{network.name} has no link {unknown.pop()!r}; give indexes from 0 to {count - 1}")
    return find_optimum(replace(network, demands=crossing), NO_HEADERS, failed)


def read_demands(demands: Demands, network: Topology) -> tuple[tuple[Demand, ...], tuple[str, ...]]:
    """Those of the demands that enter the network, and what was assumed while reading them."""
    wanted, notes = _read(demands, network)
    if not wanted:
        raise InputError(f"there are no demands for {network.name}; give a file, or rates by pair of nodes")
    hosts = range(network.first_host, len(network.flattened.nodes))
    for each in wanted:
        if not (isinstance(each, Demand) and each.source in hosts and each.destination in hosts):
            raise InputError(f"{each!r} is no Demand between the hosts {hosts[0]} to {hosts[-1]}; correct it")
        if not (isinstance(each.rate_bps, Real) and 0 <= each.rate_bps < math.inf):
            raise InputError(f"{each!r} has no usable rate; give bit/s as a number of 0 or more")
    return tuple(each for each in wanted if each.rate_bps and each.source != each.destination), notes


def _read(demands: Demands, network: Topology) -> tuple[tuple[Demand, ...], tuple[str, ...]]:
    if isinstance(demands, str | os.PathLike):
        return load_demands(Path(demands), network)
    is_by_pair = isinstance(demands, Mapping) and all(isinstance(k, tuple) and len(k) == 2 for k in demands)
    if not isinstance(demands, Iterable) or (isinstance(demands, Mapping) and not is_by_pair):
        raise InputError(
            f"{demands!r:.60} is no traffic matrix; give a file, or bit/s like {{('a', 'b'): 1e6}}"
        )
    if isinstance(demands, Mapping):
        index = network.host_index
        return tuple(Demand(index(str(a)), index(str(b)), rate) for (a, b), rate in demands.items()), ()
    return tuple(demands), ()
