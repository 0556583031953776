"""Both kinds of switch under load, each with its controller and the algorithm `static`."""

import json
import random
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.figure import Figure
from benchmarks.isolation import run_isolated
from benchmarks.networks import STOCK, join_ends, line, start_stock_daemons, start_stock_line
from routebed.basics.errors import RunError
from routebed.testbed import play
from routebed.testbed.controls import Routing
from routebed.testbed.mininet.live.session import Session
from routebed.testbed.mininet.sandbox import netns, priority
from routebed.testbed.mininet.sandbox.daemons import Daemons, command
from routebed.testbed.scenario import Flow, Scenario, SwitchesName
from routebed.topologies.load import load_topology

LINE = 10
NETWORKS = {"a ring": "ring:30", "a Waxman network": "waxman:30,60,seed=1"}
_TRIAL_S = 3
_FLOWS = 70


def tcp() -> Iterator[Figure]:
    """Three rounds, in which the networks take turns."""
    rounds = [
        [
            run_isolated(_our_tcp_mbps, "native"),
            run_isolated(_our_tcp_mbps, "ovs"),
            run_isolated(_stock_tcp_mbps),
        ]
        for _ in range(3)
    ]
    native, ovs, stock = map(median, zip(*rounds, strict=True))
    yield Figure(f"TCP along {LINE} switches, native", "Mbit/s", native, STOCK, stock, at_least=6)
    yield Figure(f"TCP along {LINE} switches, Open vSwitch", "Mbit/s", ovs, STOCK, stock, at_least=0.75)


def crossings() -> Iterator[Figure]:
    for name, network in NETWORKS.items():
        native, ovs = _most_crossings(network, "native", 10_000), _most_crossings(network, "ovs", 250)
        measure = f"Crossings with fidelity `ok`, {name} of 30 native switches"
        yield Figure(measure, "a second", native, "ours on Open vSwitch", ovs, at_least=100)


def _our_tcp_mbps(folder: Path, switches: SwitchesName) -> float:
    with Session.start(
        Scenario(topology=line(LINE), control=Routing("static"), links="wire", switches=switches)
    ) as session:
        return _tcp_mbps(folder, session.network.hosts)


def _stock_tcp_mbps(folder: Path) -> float:
    priority.set_nice(priority.MEASURING)
    start_stock_daemons(folder)
    net = start_stock_line(LINE)
    join_ends(LINE)
    hosts = [net[f"h{number}"] for number in (1, LINE)]
    for host in hosts:
        with netns.enter(host.pid):
            netns.stop_offload(host.intf().name)  # TCP hangs on the userspace datapath without this
    return _tcp_mbps(folder, hosts)


def _tcp_mbps(folder: Path, hosts: list[Any]) -> float:
    Daemons(folder).start("server", ["iperf3", "--server", "--one-off"], inside=hosts[-1].pid)
    time.sleep(1)
    client = ["iperf3", "--client", hosts[-1].IP(), "--congestion", "cubic", "--time", "4", "--json"]
    return (
        float(json.loads(command(client, inside=hosts[0].pid))["end"]["sum_received"]["bits_per_second"])
        / 1e6
    )


def _most_crossings(network: str, switches: SwitchesName, least_per_s: float) -> float:
    """Bisects the packets a second, from `least_per_s` to 64 times that. One of two trials must be `ok`."""
    passed, failed, most = least_per_s, 64 * least_per_s, 0.0
    for _ in range(6):
        rate = (passed * failed) ** 0.5
        if found := _try_crossings(network, switches, rate) or _try_crossings(network, switches, rate):
            passed, most = rate, found
        else:
            failed = rate
    if not most:
        raise RunError(f"no run on {switches} switches was `ok`; use an idle machine")
    return most


def _try_crossings(network: str, switches: SwitchesName, packets_per_s: float) -> float:
    """The switch crossings a second that were observed, or 0 if the run was degraded."""
    rng = random.Random(1)
    scenario = Scenario(
        topology=load_topology(f"{network},rate=10Gbps,delay=1ms"),
        control=Routing("static"),
        flows=tuple(Flow(*rng.sample(range(30), 2), 8000 * packets_per_s / _FLOWS) for _ in range(_FLOWS)),
        duration_s=_TRIAL_S,
        links="wire",
        switches=switches,
    )
    with TemporaryDirectory() as folder:
        result = play.run(scenario, "mininet", Path(folder))
    hops = sum(int(row["packets"] or 0) for row in result.tables["links"])
    return 0 if result.degraded else (hops + int(result.tables["totals"][0]["delivered"] or 0)) / _TRIAL_S
