"""The simulator beside ns-2 and ns-3, and beside itself at ten times the size."""

import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.figure import Figure
from benchmarks.simulator import peers, workload
from routebed.basics.errors import RunError

NODES, DURATION_S = 30, 300
TURNS = 5


class Run(NamedTuple):
    hops: int
    processor_s: float
    peak_mb: float

    @property
    def million_hops_per_s(self) -> float:
        return self.hops / self.processor_s / 1e6


def speed() -> Iterator[Figure]:
    """Each side is a process of its own, whose whole processor time counts."""
    network = workload.scenario(NODES, DURATION_S)
    script = peers.ns2_script(network)
    turns = [(_run_ours(NODES, DURATION_S), _run(["ns", "/dev/stdin"], script)) for _ in range(TURNS)]
    ours, ns2 = map(_median_run, zip(*turns, strict=True))
    yield _beside(ours, "ns-2", ns2)
    with tempfile.TemporaryDirectory() as folder:
        ns3 = _run([str(peers.build_ns3(Path(folder)))], peers.ns3_input(network))
    yield _beside(ours, "ns-3", ns3)
    yield from _growth(ours)


def _growth(small: Run) -> Iterator[Figure]:
    """Time may grow as the packet-hops do, and memory as the entries do. A tiny run stands for start-up."""
    start_up = _median_run([_run_ours(5, 1) for _ in range(TURNS)])
    long, peer = _run_ours(NODES, 10 * DURATION_S), f"a {DURATION_S} s run"
    size, hops = f"{10 * DURATION_S:,} s run", long.hops / small.hops
    yield Figure(f"Simulator's time, {size}", "s", long.processor_s, peer, small.processor_s, at_most=hops)
    yield Figure(f"Simulator's memory, {size}", "MB", long.peak_mb, peer, small.peak_mb, at_most=1.1)

    wide, peer = _run_ours(10 * NODES, DURATION_S), f"{NODES} nodes"
    hops, entries = wide.hops / small.hops, 10 * (10 * NODES - 1) / (NODES - 1)
    size = f"{10 * NODES} nodes with {hops:.0f} times the packet-hops and {entries:.0f} times the entries"
    yield Figure(f"Simulator's time, {size}", "s", wide.processor_s, peer, small.processor_s, at_most=hops)
    wide_ns, small_ns = (1e9 * (run.processor_s - start_up.processor_s) / run.hops for run in (wide, small))
    yield Figure("The same beyond start-up, for each packet-hop", "ns", wide_ns, peer, small_ns)
    wide_mb, small_mb = (run.peak_mb - start_up.peak_mb for run in (wide, small))
    measure = f"Simulator's memory beyond start-up, {10 * NODES} nodes"
    yield Figure(measure, "MB", wide_mb, peer, small_mb, at_most=entries)


def _beside(ours: Run, name: str, peer: Run) -> Figure:
    if abs(peer.hops - ours.hops) > ours.hops / 1000:
        raise RunError(
            f"{name} made {peer.hops:,} packet-hops and routebed {ours.hops:,}, so their work differed"
        )
    rates = ours.million_hops_per_s, peer.million_hops_per_s
    return Figure("Simulated packet-hops", "million/s", rates[0], name, rates[1], at_least=3)


def _median_run(runs: Sequence[Run]) -> Run:
    return Run(runs[0].hops, median(run.processor_s for run in runs), median(run.peak_mb for run in runs))


def _run_ours(nodes: int, duration_s: float) -> Run:
    return _run([sys.executable, workload.__file__, str(nodes), str(duration_s)])


def _run(arguments: list[str], text: str = "") -> Run:
    """The command prints its packet-hops. Ours also prints its peak size, in KiB."""
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(arguments, input=text, stdout=subprocess.PIPE, text=True, check=True)
    processor_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s
    hops, *peak_kib = map(int, done.stdout.split())
    return Run(hops, processor_s, sum(peak_kib) * 1024 / 1e6)
