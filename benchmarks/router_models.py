"""Our models of OSPF and RIP beside FRR and BIRD, on random networks with random costs.

`python -m benchmarks.router_models` prints the two tables of docs/routers.md.
"""

import argparse
import itertools
import random
from collections import defaultdict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from typing import Any

import networkx as nx

from routebed.controllers.paths import configured_paths
from routebed.experiments.running.scenarios import with_parameters
from routebed.testbed import play
from routebed.testbed.controls import Routing, RoutingDaemon
from routebed.testbed.result import Result
from routebed.testbed.scenario import Flow, Reshape, Scenario, SetLink
from routebed.topologies.load import load_topology
from routebed.topologies.model import Shape, Topology

Settings = Mapping[str, Any]
NextHops = dict[tuple[object, object], set[object]]

OSPF = {"hello": "1s", "dead": "4s"}
SPF = {"spf_delay": "50ms", "spf_hold": "200ms"}
RIP = {"interval": "5s", "timeout": "15s"}
SIDE_BY_SIDE, SIMULATED_SEEDS = 4, 10


def random_network(seed: int, nodes: int = 12) -> Topology:
    """Each direction has a cost of its own. Costs are few, so that many paths tie."""
    network, draw = load_topology(f"waxman:{nodes},{5 * nodes // 3},seed={seed}"), random.Random(seed)
    shapes = [Shape(rate_bps=1e7, delay_s=1e-3) for _ in network.channels]
    return network.with_shapes(shapes).with_costs([draw.choice([0.5, 1, 1.5, 2]) for _ in network.channels])


def run(method: str, settings: Settings, **scenario: Any) -> Result:
    """A daemon runs on real packets, and a model in the simulator."""
    is_real = RoutingDaemon.is_named_by(method)
    spec = RoutingDaemon.read(method) if is_real else Routing.find(method)
    control = with_parameters(spec, settings, method)
    with TemporaryDirectory() as folder:
        return play.run(Scenario(control=control, **scenario), "mininet" if is_real else "sim", Path(folder))


def next_hops(network: Topology, method: str, settings: Settings) -> NextHops:
    """For each node and destination, the links that its routes use."""
    count, duration_s = len(network.nodes), 0.2 if RoutingDaemon.is_named_by(method) else 60
    flows = tuple(Flow((node + 1) % count, node, 8e4) for node in range(count))
    times = {"duration_s": duration_s, "bin_s": duration_s}
    result = run(method, settings, topology=network, flows=flows, record=frozenset(["weights"]), **times)
    found = defaultdict(set)
    for row in result.tables["weights"]:
        found[row["node"], row["destination"]].add(row["link"])
    return dict(found)


def disagreements(model: NextHops, real: NextHops, splits: bool) -> list[tuple[object, object]]:
    """A daemon with ECMP shows every tie. A model that `splits` must use them all, and any other one."""
    return [
        key
        for key in {*model, *real}
        if not (
            key in model and key in real and (model[key] == real[key] if splits else model[key] <= real[key])
        )
    ]


def outages_s(seed: int, method: str, settings: Settings, silent: bool, run_seed: int = 1) -> list[float]:
    """Of both directions of a flow whose path is the only best one, when a link of that path fails."""
    network, draw, is_rip = random_network(seed), random.Random(seed), "rip" in method
    network = network.with_costs([port.cost for port in network.channels[::2] for _ in range(2)])
    paths = configured_paths(network, by_hops=is_rip)
    routes = [
        route
        for source, destination in itertools.combinations(range(len(network.nodes)), 2)
        if len(route := paths.route(source, destination)) > 1
        and all(len(paths.next_ports(port.node, destination)) == 1 for port in route)
    ]
    bridges = {frozenset(ends) for ends in nx.bridges(nx.Graph(network.graph()))}
    route, port = draw.choice(
        [(route, port) for route in routes for port in route if {port.node, port.neighbour} not in bridges]
    )
    ends = route[0].node, route[-1].neighbour
    # A model starts cold. The failure falls anywhere in the period of a hello or a table.
    at_s = (0.5 if RoutingDaemon.is_named_by(method) else 40) + draw.uniform(0, 5 if is_rip else 1)
    dead = Shape(rate_bps=1e7, delay_s=1e-3, loss=1)
    cut = [Reshape(at_s, port.channel ^ back, dead) for back in (0, 1)]
    result = run(
        method,
        settings,
        topology=network,
        seed=run_seed,
        flows=tuple(Flow(a, b, 8e4, size_bytes=100) for a, b in (ends, ends[::-1])),
        events=tuple(cut) if silent else (SetLink(at_s, port.link, False),),
        warmup_s=at_s - 0.4,
        duration_s=at_s + (40 if is_rip else 8),
    )
    return [float(row["outage_s"] or 0) for row in result.tables["flows"]]


def _print_routes(seeds: range, pool: ThreadPoolExecutor) -> None:
    print("| Model | Daemon | Routes | Of them with a tie | That differ |\n|---|---|---|---|---|")
    networks = [*map(random_network, seeds)]
    for daemon, settings, models in (
        ("frr-ospf", OSPF, ["ospf", "ospf-ecmp"]),
        ("bird-ospf", OSPF, ["ospf", "ospf-ecmp"]),
        ("frr-isis", OSPF, ["ospf", "ospf-ecmp"]),
        ("frr-rip", {"ecmp": True}, ["rip"]),
    ):
        real = list(pool.map(next_hops, networks, itertools.repeat(daemon), itertools.repeat(settings)))
        ways = [len(links) for each in real for links in each.values()]
        for model in models:
            pairs = zip(networks, real, strict=True)
            wrong = sum(
                len(disagreements(next_hops(a, model, {}), b, model == "ospf-ecmp")) for a, b in pairs
            )
            print(
                f"| `{model}` | `{daemon}` | {len(ways):,} | {sum(n > 1 for n in ways)} | {wrong} |",
                flush=True,
            )


def _print_outages(seeds: range, pool: ThreadPoolExecutor) -> None:
    print("| Method | Silent failure: mean (least to most), s | Loss of carrier |\n|---|---|---|")
    for method, settings in (
        ("ospf", OSPF | SPF),
        ("frr-ospf", OSPF | SPF),
        ("bird-ospf", OSPF),
        ("rip", RIP),
        ("frr-rip", RIP),
    ):
        cells = []
        for silent in True, False:
            if RoutingDaemon.is_named_by(method):
                jobs = [pool.submit(outages_s, seed, method, settings, silent) for seed in seeds]
                found = [each for job in jobs for each in job.result()]
            else:
                cases = itertools.product(seeds, range(SIMULATED_SEEDS))
                found = [each for seed, n in cases for each in outages_s(seed, method, settings, silent, n)]
            cells.append(f"{mean(found):.2f} ({min(found):.2f} to {max(found):.2f})")
        print(f"| `{method}` | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.router_models", description=__doc__)
    parser.add_argument("--networks", type=int, default=12)
    seeds = range(1, parser.parse_args().networks + 1)
    with ThreadPoolExecutor(SIDE_BY_SIDE) as pool:
        _print_routes(seeds, pool)
        print()
        _print_outages(seeds, pool)


if __name__ == "__main__":
    main()
