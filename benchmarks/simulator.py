"""The simulator beside ns-2, on one network and one set of flows. Run as a module, it is our side."""

import random
import re
import resource
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figure import Figure
from routebed.controllers.registry import AlgorithmSpec
from routebed.testbed import engines
from routebed.testbed.scenario import Flow, Scenario
from routebed.topologies.load import load_topology

DURATION_S = 300


def speed() -> Iterator[Figure]:
    """Each side is a process of its own, whose whole processor time counts."""
    ours = [sys.executable, "-m", "benchmarks.simulator"]
    (hops, short_kb), ours_s = _run([*ours, str(DURATION_S)])
    (ns_hops,), ns_s = _run(["ns", "/dev/stdin"], _tcl(_scenario(DURATION_S)))
    (_, long_kb), _ = _run([*ours, str(10 * DURATION_S)])
    rates = hops / ours_s / 1e6, ns_hops / ns_s / 1e6
    yield Figure("Simulated packet-hops", "million/s", rates[0], "ns-2", rates[1], at_least=1 / 3)
    sizes = long_kb * 1024 / 1e6, short_kb * 1024 / 1e6
    yield Figure("Simulator's memory, 3,000 s run", "MB", sizes[0], "a 300 s run", sizes[1], at_most=1.1)


def _run(arguments: list[str], text: str = "") -> tuple[list[int], float]:
    """The numbers that a command prints, and its processor time."""
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(arguments, input=text, stdout=subprocess.PIPE, text=True, check=True)
    return [*map(int, done.stdout.split())], sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s


def _scenario(duration_s: float) -> Scenario:
    rng = random.Random(1)
    pairs = [rng.sample(range(30), 2) for _ in range(70)]
    return Scenario(
        topology=load_topology("waxman:30,60,seed=1,rate=10Mbps,delay=1ms,queue=50"),
        algorithm=AlgorithmSpec("static"),
        flows=tuple(Flow(source, destination, 8e5) for source, destination in pairs),
        duration_s=duration_s,
    )


def _tcl(scenario: Scenario) -> str:
    """The scenario as an ns-2 script with no tracing, which prints the packet-hops that it delivered."""
    import networkx as nx

    topology, graph = scenario.topology, scenario.topology.graph()
    lines = ["set ns [new Simulator]", *(f"set n{node} [$ns node]" for node in graph)]
    for port in topology.channels:
        ends, shape = f"$n{port.node} $n{port.neighbour}", port.shape
        lines.append(f"$ns simplex-link {ends} {shape.rate_bps} {shape.delay_s} DropTail")
        lines.append(f"$ns queue-limit {ends} {shape.queue_packets}")
    terms = []
    for index, flow in enumerate(scenario.flows):
        lines += [
            f"set udp [new Agent/UDP]; $ns attach-agent $n{flow.source} $udp",
            f"set sink{index} [new Agent/LossMonitor]; $ns attach-agent $n{flow.destination} $sink{index}",
            f"$ns connect $udp $sink{index}; set cbr [new Application/Traffic/CBR]; $cbr attach-agent $udp",
            f"$cbr set packetSize_ {flow.size_bytes}; $cbr set rate_ {flow.rate_bps}",
            f'$ns at {index / 7000} "$cbr start"',
        ]
        terms.append(
            f"[$sink{index} set npkts_] * {nx.shortest_path_length(graph, flow.source, flow.destination)}"
        )
    lines.append(f"$ns at {scenario.duration_s} {{uplevel #0 {{puts [expr {' + '.join(terms)}]; exit 0}}}}")
    return "\n".join([*lines, "$ns run", ""])


if __name__ == "__main__":
    links = engines.run(_scenario(float(sys.argv[1])), "sim", Path()).tables["links"]
    peak_kb = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]
    print(sum(int(row["packets"] or 0) for row in links), peak_kb)
