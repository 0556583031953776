"""Large networks of real routers, with the daemons' default timers, until their routes have converged."""

import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.figure import Figure
from benchmarks.isolation import run_isolated
from benchmarks.networks import sandbox_mb
from routebed.basics.errors import RunError
from routebed.testbed.controls import RoutingDaemon
from routebed.testbed.mininet.live.session import Session
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.testbed.scenario import Scenario
from routebed.topologies.load import load_topology

SIZES = {"bird-ospf": 200, "frr-ospf": 50}
SMALL = 10


class Start(NamedTuple):
    start_s: float
    processor_s: float
    added_mb: float


def convergence() -> Iterator[Figure]:
    for method, count in SIZES.items():
        RoutingDaemon.read(method).prepare()
        small, large = (run_isolated(_measure, method, each) for each in (SMALL, count))
        size, peer = f"{count} routers of `{method}`", f"{SMALL} routers"
        yield Figure(
            f"Start of {size}, until converged",
            "s",
            large.start_s,
            peer,
            small.start_s,
            at_most=count / SMALL,
        )
        yield Figure(
            f"Processor time for each of {size}",
            "s",
            large.processor_s / count,
            peer,
            small.processor_s / SMALL,
        )
        yield Figure(f"Memory for each of {size}", "MB", large.added_mb / count, peer, small.added_mb / SMALL)


def _processor_s() -> float:
    """Of all the sandbox's processes, with their children that have ended."""
    fields = (path.read_text().rpartition(")")[2].split() for path in Path("/proc").glob("[0-9]*/stat"))
    return sum(int(ticks) for each in fields for ticks in each[11:15]) / os.sysconf("SC_CLK_TCK")


def _measure(_: Path, method: str, count: int) -> Start:
    scenario = Scenario(
        topology=load_topology(f"waxman:{count},{2 * count}"), control=RoutingDaemon.read(method)
    )
    empty_mb, idle_s, began_s = sandbox_mb(), _processor_s(), time.monotonic()
    with Session.start(scenario) as session:
        start = Start(time.monotonic() - began_s, _processor_s() - idle_s, sandbox_mb() - empty_mb)
        if "converged in" not in (note := session.network.notes[-1]):
            raise RunError(note)
        first, *others = session.network.hosts
        for host in others:
            command(["ping", "-n", "-c1", "-w5", host.IP()], inside=first.pid)
        return start
