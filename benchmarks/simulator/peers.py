"""A scenario for ns-2 and for ns-3. Neither traces, and each prints the packet-hops that it delivered."""

import subprocess
from pathlib import Path

from routebed.basics.errors import RunError
from routebed.controllers.paths import configured_paths
from routebed.testbed.scenario import Scenario

_NS3_MODULES = ("core", "network", "internet", "point-to-point")


def _start_s(index: int) -> float:
    """Flows start apart, as ours do by their random phases."""
    return index / 7000


def ns2_script(scenario: Scenario) -> str:
    topology, paths = scenario.topology, configured_paths(scenario.topology)
    lines = ["set ns [new Simulator]", *(f"set n{node} [$ns node]" for node in range(len(topology.nodes)))]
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
            f'$ns at {_start_s(index)} "$cbr start"',
        ]
        terms.append(f"[$sink{index} set npkts_] * {len(paths.route(flow.source, flow.destination))}")
    lines.append(f"$ns at {scenario.duration_s} {{uplevel #0 {{puts [expr {' + '.join(terms)}]; exit 0}}}}")
    return "\n".join([*lines, "$ns run", ""])


def build_ns3(folder: Path) -> Path:
    """Compile `ns3.cc` into that folder."""
    program, source = folder / "ns3", Path(__file__).with_name("ns3.cc")
    libraries = [f"-lns3-{module}" for module in _NS3_MODULES]
    # Debian 12's ns-3 does not compile as C++20, which later versions need.
    for standard in ("c++17", "c++20"):
        command = ["c++", "-O3", f"-std={standard}", "-o", str(program), str(source), *libraries]
        done = subprocess.run(command, capture_output=True, text=True)
        if not done.returncode:
            return program
    raise RunError(f"{source.name} did not compile; `sudo make benchmark` installs ns-3\n{done.stderr:.1000}")


def ns3_input(scenario: Scenario) -> str:
    """What `ns3.cc` reads."""
    topology, paths = scenario.topology, configured_paths(scenario.topology)
    rows: list[tuple[object, ...]] = [
        (len(topology.nodes), len(topology.links), len(scenario.flows), scenario.duration_s)
    ]
    for port in topology.channels[::2]:
        rows.append(
            (port.node, port.neighbour, port.shape.rate_bps, port.shape.delay_s, port.shape.queue_packets)
        )
    for index, flow in enumerate(scenario.flows):
        route = [port.channel for port in paths.route(flow.source, flow.destination)]
        rows.append((flow.size_bytes, flow.rate_bps, _start_s(index), len(route), *route))
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)
