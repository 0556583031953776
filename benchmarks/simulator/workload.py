"""The network and flows that every simulator gets. Run as a script, it is our side."""

import random
import re
import sys
from pathlib import Path

from routebed.testbed import play
from routebed.testbed.controls import Routing
from routebed.testbed.scenario import Flow, Scenario
from routebed.topologies.load import load_topology


def scenario(nodes: int, duration_s: float) -> Scenario:
    """Links and flows are in proportion to the nodes: 60 and 70 for 30."""
    rng = random.Random(1)
    pairs = [rng.sample(range(nodes), 2) for _ in range(7 * nodes // 3)]
    return Scenario(
        topology=load_topology(f"waxman:{nodes},{2 * nodes},seed=1,rate=10Mbps,delay=1ms,queue=50"),
        control=Routing("static"),
        flows=tuple(Flow(source, destination, 8e5) for source, destination in pairs),
        duration_s=duration_s,
    )


if __name__ == "__main__":
    links = play.run(scenario(int(sys.argv[1]), float(sys.argv[2])), "sim", Path()).tables["links"]
    peak_kib = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]
    print(sum(int(row["packets"] or 0) for row in links), peak_kib)
