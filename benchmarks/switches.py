"""Our network beside stock Mininet's, as a line of switches with a host each, on the userspace datapath."""

import contextlib
import math
import re
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.figure import Figure
from benchmarks.isolation import run_isolated
from benchmarks.networks import STOCK, join_ends, line, sandbox_mb, start_stock_daemons, start_stock_line
from routebed.basics.errors import RunError
from routebed.testbed.control import Control
from routebed.testbed.mininet import doctor
from routebed.testbed.mininet.emulator import Emulator
from routebed.testbed.mininet.sandbox import priority
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.testbed.scenario import Scenario, SwitchesName
from routebed.topologies.model import FIRST_ADDRESS

FEW, MANY = 8, 100


class _NoRules(Control):
    """Only the network's own start is timed, as it is for stock Mininet."""

    needs_ovs = ""


def speed() -> Iterator[Figure]:
    few_us, _ = _time_ours(FEW, "ovs")
    many_us, ovs_s = _time_ours(MANY, "ovs")
    _, native_s = _time_ours(MANY, "native")
    stock_us, stock_s = run_isolated(_measure_stock, MANY)
    crossing = f"Delay of an idle crossing, {MANY} Open vSwitch"
    yield Figure(crossing, "µs", many_us, STOCK, stock_us)
    yield Figure(crossing, "µs", many_us, f"ours at {FEW}", few_us, at_most=1.5)
    start = f"Start plus stop, {MANY} switches with hosts"
    yield Figure(f"{start}, native", "s", native_s, STOCK, stock_s, at_most=1 / 10)
    yield Figure(f"{start}, Open vSwitch", "s", ovs_s, STOCK, stock_s, at_most=1 / 3)


def memory(counts: tuple[int, ...] = (10, 100, 200)) -> Iterator[Figure]:
    for count in counts:
        doctor.check_memory(line(count))
        empty_mb, full_mb = run_isolated(_memory_mb, count)
        measure = f"Memory added per switch, {count} Open vSwitch ({full_mb:,.0f} MB in all)"
        most = 1 if count >= MANY else None  # A few switches share large fixed costs.
        yield Figure(measure, "MB", (full_mb - empty_mb) / count, "the limit", 16, at_most=most)


def _time_ours(count: int, switches: SwitchesName) -> tuple[float, float]:
    """Start and stop are timed from outside, so they include Python's start and the sandbox's removal."""
    doctor.check_memory(line(count), switches)
    began_s = time.monotonic()
    crossing_us, measuring_s = run_isolated(_measure_ours, count, switches)
    return crossing_us, time.monotonic() - began_s - measuring_s


def _measure_ours(folder: Path, count: int, switches: SwitchesName) -> tuple[float, float]:
    scenario = Scenario(topology=line(count), control=_NoRules(), links="wire", switches=switches)
    with Emulator.start(scenario, folder) as emulator:
        began_s = time.monotonic()
        crossing_us = _crossing_us(emulator.network.hosts[0], count) if switches == "ovs" else math.nan
        return crossing_us, time.monotonic() - began_s


def _measure_stock(folder: Path, count: int) -> tuple[float, float]:
    """Stock Mininet's delay per crossing, and its time to start and stop.

    Its Open vSwitch daemons are normally a system service, so their own start is not timed.
    """
    start_stock_daemons(folder)
    began_s = time.monotonic()
    net = start_stock_line(count)
    start_s = time.monotonic() - began_s
    crossing_us = _crossing_us(net["h1"], count)
    began_s = time.monotonic()
    net.stop()
    return crossing_us, start_s + time.monotonic() - began_s


def _crossing_us(first_host: Any, count: int) -> float:
    """The median round trip from end to end, over its crossings. Both networks get the same rules."""
    join_ends(count)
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
    empty_mb = sandbox_mb()
    with Emulator.start(Scenario(topology=line(count), links="wire"), folder) as emulator:
        _crossing_us(emulator.network.hosts[0], count)
        return empty_mb, sandbox_mb()
