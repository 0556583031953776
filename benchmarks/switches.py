"""Our network beside stock Mininet's, as a line of switches with a host each, on the userspace datapath."""

import contextlib
import re
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from mininet.net import Mininet
from mininet.node import OVSSwitch
from mininet.topo import LinearTopo

from benchmarks.figure import Figure
from benchmarks.isolation import run_isolated
from routebed.basics.errors import RunError
from routebed.testbed.mininet import doctor
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.sandbox import priority
from routebed.testbed.mininet.sandbox.daemons import Daemons, command
from routebed.testbed.mininet.sandbox.init import RUN_FOLDER
from routebed.testbed.scenario import Setup
from routebed.topologies.model import FIRST_ADDRESS, Link, Node, Topology, show_mac

FEW, MANY = 8, 100
PEER = "stock Mininet"


def speed() -> Iterator[Figure]:
    few_us, _ = _time_ours(FEW)
    many_us, ours_s = _time_ours(MANY)
    stock_us, stock_s = run_isolated(_measure_stock, MANY)
    crossing = f"Delay per switch crossing, {MANY} switches"
    yield Figure(crossing, "µs", many_us, PEER, stock_us, at_most=1 / 15)
    yield Figure(crossing, "µs", many_us, f"ours at {FEW}", few_us, at_most=1.5)
    yield Figure(f"Start plus stop, {MANY} switches with hosts", "s", ours_s, PEER, stock_s, at_most=1 / 3)


def memory(counts: tuple[int, ...] = (10, 100, 200)) -> Iterator[Figure]:
    for count in counts:
        doctor.check_memory(_line(count))
        empty_mb, full_mb = run_isolated(_memory_mb, count)
        measure = f"Memory added per switch, {count} switches ({full_mb:,.0f} MB in all)"
        yield Figure(measure, "MB", (full_mb - empty_mb) / count, "the limit", 16, at_most=1)


def _line(count: int) -> Topology:
    nodes = tuple(Node(str(index)) for index in range(count))
    return Topology("line", nodes, tuple(Link(index, index + 1) for index in range(count - 1)))


def _network(folder: Path, count: int) -> Network:
    return Network(Setup(topology=_line(count), duration_s=0, links="wire"), folder)


def _time_ours(count: int) -> tuple[float, float]:
    """Start and stop are timed from outside, so they include Python's start and the sandbox's removal."""
    doctor.check_memory(_line(count))
    began_s = time.monotonic()
    crossing_us, measuring_s = run_isolated(_measure_ours, count)
    return crossing_us, time.monotonic() - began_s - measuring_s


def _measure_ours(folder: Path, count: int) -> tuple[float, float]:
    with _network(folder, count) as network:
        began_s = time.monotonic()
        return _crossing_us(network.hosts[0], count), time.monotonic() - began_s


def _measure_stock(folder: Path, count: int) -> tuple[float, float]:
    """Stock Mininet's delay per crossing, and its time to start and stop.

    Its Open vSwitch daemons are normally a system service, so their own start is not timed.
    """
    daemons, database = Daemons(folder), str(RUN_FOLDER / "conf.db")
    command(["ovsdb-tool", "create", database])
    daemons.start("database", ["ovsdb-server", database, f"--remote=punix:{RUN_FOLDER}/db.sock"], inside=1)
    daemons.wait_for((RUN_FOLDER / "db.sock").exists, "the database")
    daemons.start("switches", ["ovs-vswitchd", "-vsyslog:off"], inside=1)
    command(["ovs-vsctl", "--retry", "init"])
    Mininet.inited = True  # its own initialisation would write the host's sysctls
    began_s = time.monotonic()
    net = Mininet(
        LinearTopo(count), partial(OVSSwitch, datapath="user", batch=True), controller=None, autoSetMacs=True
    )
    net.start()
    start_s = time.monotonic() - began_s
    crossing_us = _crossing_us(net["h1"], count)
    began_s = time.monotonic()
    net.stop()
    return crossing_us, start_s + time.monotonic() - began_s


def _crossing_us(first_host: Any, count: int) -> float:
    """The median round trip from end to end, over its crossings. Both networks get the same rules."""
    for node in range(count):
        ends = [f"in_port=2,actions=mod_dl_dst:{show_mac(node + 1)},1", "in_port=1,actions=2"]
        rules = ends if node in (0, count - 1) else ["in_port=2,actions=3", "in_port=3,actions=2"]
        command(["ovs-ofctl", "add-flows", f"s{node + 1}", "-"], lines=rules)
    priority.set_nice(priority.MEASURING)
    time.sleep(3)
    times_ms: list[float] = []
    for _ in range(21):
        time.sleep(0.1)
        with contextlib.suppress(RunError):
            said = command(
                ["ping", "-n", "-c1", "-W5", str(FIRST_ADDRESS + count - 1)], inside=first_host.pid
            )
            times_ms += map(float, re.findall(r"time=([\d.]+)", said))
    priority.set_nice(priority.BUILDING)
    if len(times_ms) < 11:
        raise RunError(f"only {len(times_ms)} of 21 pings crossed {count} switches")
    return 1000 * median(times_ms) / (2 * count)


def _memory_mb(folder: Path, count: int) -> tuple[float, float]:
    """Before the network is built, and once packets have crossed each switch."""
    empty_mb = _sandbox_mb()
    with _network(folder, count) as network:
        _crossing_us(network.hosts[0], count)
        return empty_mb, _sandbox_mb()


def _sandbox_mb() -> float:
    """The proportional set size of all its processes."""
    texts = [path.read_text() for path in Path("/proc").glob("[0-9]*/smaps_rollup")]
    return sum(int(size) for text in texts for size in re.findall(r"^Pss: +(\d+)", text, re.M)) * 1024 / 1e6
