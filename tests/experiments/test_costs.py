"""Each direction of a link has its own cost, from the file to the packets. Never edit format-3.yaml."""

import json
from collections import Counter
from itertools import permutations
from pathlib import Path
from random import Random

import networkx as nx
import pytest

from routebed import InputError, Results, load_topology
from routebed.controllers.algorithms.support.backups import backup_tables
from routebed.controllers.paths import configured_paths
from routebed.topologies.demands import load_demands
from routebed.topologies.writing import topology_data

FROZEN = Path(__file__).parents[1] / "topologies/files/format-3.yaml"


def costs(network):
    return [port.cost for port in network.channels]


def test_format_3_reads_as_it_always_did_and_is_written_back(load):
    network = load_topology(FROZEN)
    assert costs(network) == [2, 100, 4, 3, 2, 2]
    assert (data := topology_data(network))["format"] == 3
    assert load(json.dumps(data)) == network


def test_a_table_keeps_both_costs_and_shows_them(routebed, write_file):
    path = write_file("source,target,cost\na,b,1\nb,a,100\nb,c,7\nc,b,7\n", "net.csv")
    assert costs(load_topology(path)) == [1, 100, 7, 7]
    assert "1 / 100" in routebed("topology", "show", path.name).stdout


@pytest.mark.parametrize("algorithm", ["static", "ecmp", "ospf", "lfa", "sbr", "mcf"])
def test_packets_come_back_by_another_way(simulate, write, algorithm):
    links = [{"link": ["2", "1"], "one_way": True, "cost": 100}]
    traffic = [{"pairs": [[1, 2], [2, 1]], "rate": "80kbps"}]
    parameters = {"mcf": {"paths": 1}}
    file = write(topology="ring:3", algorithm=algorithm, parameters=parameters, links=links, traffic=traffic)
    assert simulate(file).status == 0
    results = Results("out")
    assert [row["hops"] for row in results.query("SELECT hops FROM flows ORDER BY flow")] == [1, 2]
    assert (results.run["format"], costs(results.topology())[:2]) == (3, [1, 100])


def test_a_cost_cannot_change_during_a_run(plan):
    with pytest.raises(InputError, match="`cost` cannot change during a run; set it under `links`"):
        plan(events=[{"at": "1s", "link": 0, "cost": 5}])


@pytest.mark.parametrize("seed", range(20))
def test_paths_and_detours_are_the_cheapest_in_their_own_direction(seed):
    network, draw = load_topology(f"waxman:9,18,seed={seed}"), Random(seed)
    network = network.with_costs([draw.randint(1, 50) for _ in network.channels])
    graph = nx.DiGraph((port.node, port.neighbour, {"weight": port.cost}) for port in network.channels)
    paths, tables = configured_paths(network), backup_tables(network)
    for a, b in permutations(graph, 2):
        assert sum(port.cost for port in paths.route(a, b)) == nx.dijkstra_path_length(graph, a, b)
        tree = nx.DiGraph(
            (port.neighbour, node, graph.edges[port.neighbour, node])
            for node, table in enumerate(tables)
            if node != b
            for port in [table[b].primary]
        )
        below = nx.single_source_dijkstra_path_length(tree, a)
        exits = [
            below[port.node] + port.cost + paths.distances(b)[port.neighbour]
            for port in network.channels
            if port.node in below and port.neighbour not in below and port != tables[a][b].primary
        ]
        if tables[a][b].primary.neighbour == b:  # Nodes further out may share the detour of one nearer in.
            detour = [tables[a][b]]
            while not detour[-1].last:
                detour.append(tables[detour[-1].backup.neighbour][b])
            onward = paths.distances(b)[detour[-1].backup.neighbour]
            assert sum(hops.backup.cost for hops in detour) + onward == min(exits)


def test_ecmp_on_public_weights_that_differ_by_direction(public_files):
    """An independent program gives this network's busiest link a load of 2.5809."""
    network = load_topology(public_files.parent / "te-checks/synth100.graph")
    demands, _ = load_demands(public_files.parent / "te-checks/synth100.demands", network)
    paths, loads = configured_paths(network), Counter()
    for destination in range(len(network.nodes)):
        arriving = Counter({d.source: d.rate_bps for d in demands if d.destination == destination})
        distances = paths.distances(destination)
        for node in sorted(distances, key=distances.get, reverse=True):
            for port in (ports := paths.next_ports(node, destination)):
                arriving[port.neighbour] += arriving[node] / len(ports)
                loads[port.channel] += arriving[node] / len(ports) / port.shape.rate_bps
    assert max(loads.values()) == pytest.approx(2.5809, abs=5e-5)
