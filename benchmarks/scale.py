"""Large rings of native switches with a host each, and an entry at each switch for every other."""

import re
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.figure import Figure
from benchmarks.isolation import run_isolated
from benchmarks.networks import sandbox_mb
from routebed.testbed.controls import Routing
from routebed.testbed.mininet.live.session import Session
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.testbed.scenario import Scenario
from routebed.topologies.load import load_topology

SMALL, LARGE = 100, 1000
LINKS = 100


class Ring(NamedTuple):
    start_s: float
    added_mb: float
    round_trip_ms: float


def native() -> Iterator[Figure]:
    small, large = (run_isolated(_measure, count) for count in (SMALL, LARGE))
    yield Figure(
        f"Memory added per switch, {LARGE:,} native", "MB", large.added_mb / LARGE, "the limit", 3, at_most=1
    )
    ping = f"Error of a ping over {LINKS} links of 1 ms, {LARGE:,} native switches"
    yield Figure(ping, "ms", abs(large.round_trip_ms - 2 * LINKS), "the limit", 0.5, at_most=1)
    entries = LARGE * (LARGE - 1) / (SMALL * (SMALL - 1))
    size, peer = f"{LARGE:,} native switches with {entries:.0f} times the entries", f"{SMALL} switches"
    yield Figure(f"Start of {size}", "s", large.start_s, peer, small.start_s, at_most=entries)
    yield Figure(f"Memory of {size}", "MB", large.added_mb, peer, small.added_mb, at_most=entries)


def _measure(_: Path, count: int) -> Ring:
    # At 10 Gbit/s, sending a ping takes 0.016 ms over all the links together.
    ring = load_topology(f"ring:{count},delay=1ms,rate=10Gbps")
    scenario = Scenario(topology=ring, control=Routing("static"), switches="native")
    empty_mb, began_s = sandbox_mb(), time.monotonic()
    with Session.start(scenario) as session:
        start_s, hosts = time.monotonic() - began_s, session.network.hosts
        ping = ["ping", "-n", "-c1", hosts[min(LINKS, count // 2)].IP()]
        # Only ping's summary has enough digits.
        times_ms = [
            float(re.findall(r"= ([\d.]+)/", command(ping, inside=hosts[0].pid))[0]) for _ in range(21)
        ]
        return Ring(start_s, sandbox_mb() - empty_mb, median(times_ms))
