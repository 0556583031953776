"""The wire beside VDE's wirefilter, each as one 10 ms link with no switch."""

import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import numpy as np
from mininet.node import Host

from benchmarks.figure import Figure
from benchmarks.isolation import run_isolated
from routebed.basics.errors import RunError
from routebed.testbed.mininet.network.links import FIRST_IFINDEX, interface
from routebed.testbed.mininet.network.southbound import Southbound
from routebed.testbed.mininet.network.wire import Wire
from routebed.testbed.mininet.sandbox import netns, priority
from routebed.testbed.mininet.sandbox.daemons import command
from routebed.testbed.scenario import Scenario
from routebed.topologies.graph import Graph
from routebed.topologies.model import Link, Node, Shape, Topology

DELAY_S = 0.01
LINKS = ("wire", "wirefilter")
_RING_FRAMES = 4096


def rate() -> Iterator[Figure]:
    ours, theirs = run_isolated(_lossless_rates)
    yield Figure("Highest lossless rate, 10 ms link", "packets/s", ours, "wirefilter", theirs, at_least=3)


def delay() -> Iterator[Figure]:
    ours, theirs = run_isolated(_delay_errors_us)
    yield Figure(
        "99th-percentile delay error, 10,000 packets/s", "µs", ours, "wirefilter", theirs, at_most=0.5
    )


@contextmanager
def _both_links(folder: Path) -> Iterator[None]:
    """Each runs from the interface `<name>0` to `<name>1`."""
    command(["cc", "-O2", "-o", str(folder / "probe"), str(Path(__file__).with_name("probe.c"))])
    # The wire hears every interface of its namespace. As in a run it gets one to itself, or it would also
    # wake for the probe's and the peer's frames.
    room = Host("room")
    lines = []
    for end in (0, 1):
        lines += [
            f"link add {interface(end)} index {FIRST_IFINDEX + end} type veth peer name wire{end}",
            f"link set {interface(end)} netns {room.pid}",
            f"link set wire{end} up",
            f"tuntap add wirefilter{end} mode tap",
            f"link set wirefilter{end} up txqueuelen {_RING_FRAMES}",  # as much room as the wire has
        ]
    command(["ip", "-batch", "-"], lines=lines)
    for end in (0, 1):
        (folder / f"plug{end}").write_text(f"tap://wirefilter{end}\n")  # -v cannot take the colon itself
    plugs = f"{folder}/plug0:{folder}/plug1"
    arguments = ["wirefilter", "-v", plugs, "-d", f"{DELAY_S * 1000:g}"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as peer:
        with netns.enter(room.pid):
            netns.quieten()
            for end in (0, 1):
                netns.set_up(interface(end))
            pair = Topology("pair", (Node("a"), Node("b")), (Link(0, 1),))
            wire = Wire(Scenario(topology=pair), graph := Graph(pair), Southbound(2 * graph.size))
        try:
            wire.shape(0, Shape(delay_s=DELAY_S))
            priority.set_nice(priority.MEASURING)
            time.sleep(1.5)  # the kernel takes up to a second to notice a tap's carrier
            yield
        finally:
            wire.close()
            peer.kill()


def _probe(folder: Path, link: str, rate: float, seconds: float) -> tuple[bool, np.ndarray]:
    """Whether the rate was offered and all arrived, and the delays."""
    count = int(rate * seconds)
    arguments = [str(folder / "probe"), f"{link}0", f"{link}1", str(rate), str(count)]
    output = np.frombuffer(subprocess.run(arguments, stdout=subprocess.PIPE, check=True).stdout)
    if len(output) == 1:
        raise RunError(f"{link} carried nothing")
    return output[0] < 1.02 * seconds and len(output) - 1 == count, output[1:]


def _lossless_rates(folder: Path) -> list[float]:
    """Bisects to 5%, taking the links in turn. A rate passes if one of three trials of 2 s is clean."""
    passed, failed = dict.fromkeys(LINKS, 0.0), dict.fromkeys(LINKS, 2.56e6)
    with _both_links(folder):
        for _ in range(7):
            for link in LINKS:
                rate = (max(passed[link], 5000) * failed[link]) ** 0.5
                clean = any(_probe(folder, link, rate, 2)[0] for _ in range(3))
                (passed if clean else failed)[link] = rate
    if not all(passed.values()):
        raise RunError("a link lost packets at every rate; use an idle machine")
    return [passed[link] for link in LINKS]


def _delay_errors_us(folder: Path) -> list[float]:
    """The median of seven trials of 2 s, taking the links in turn."""
    with _both_links(folder):
        trials = [[_probe(folder, link, 10_000, 2)[1] for link in LINKS] for _ in range(7)]
    return [
        median(1e6 * float(np.quantile(abs(delays - DELAY_S), 0.99)) for delays in one)
        for one in zip(*trials, strict=True)
    ]
