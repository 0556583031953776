import os
import signal
import time
from dataclasses import replace
from itertools import permutations
from random import Random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from routebed.experiments.compare.plan import plan_comparison
from routebed.experiments.compare.request import Comparison
from routebed.experiments.optimum import progress, search, simplex
from routebed.experiments.optimum.goals import Optimum, find_optimum, least_load
from routebed.experiments.running.runner import execute
from routebed.topologies.demands import load_demands
from routebed.topologies.load import load_topology
from routebed.topologies.model import Demand, Link, Shape


class ArcProgram:
    """The reference, which knows no paths: one linear program of every source's flow on every channel.

    The variables are those flows, then each demand's delivered rate. The last is the highest
    utilisation. Rates are in units of the mean demand.
    """

    def __init__(self, topology, down=()):
        topology = topology.flattened
        channels, demands, nodes = topology.channels, topology.demands, len(topology.nodes)
        sources = {node: index for index, node in enumerate(dict.fromkeys(d.source for d in demands))}
        rates = np.array([demand.rate_bps for demand in demands])
        self.unit_bps = rates.mean()
        links = incidence([(port.node, port.neighbour) for port in channels], nodes)
        ends = [sources[d.source] * nodes + np.array([d.destination, d.source]) for d in demands]
        balance = [sparse.kron(sparse.eye(len(sources)), links), incidence(ends, len(sources) * nodes)]
        self.balance = with_column(sparse.hstack(balance), 0)
        framed = np.array([(1042 + port.shape.overhead_bytes) / 1000 for port in channels])
        costs = framed * self.unit_bps / [port.shape.rate_bps or np.inf for port in channels]
        use = sparse.kron(np.ones((1, len(sources))), sparse.diags(costs))
        use = sparse.hstack([use, sparse.csr_matrix((len(channels), len(demands)))])
        halves = sparse.diags([float(link.forward.half_duplex) for link in topology.links])
        medium_use = use + sparse.kron(halves, [[0, 1], [1, 0]]) @ use
        self.medium_use = with_column(medium_use, 0)
        self.unit_use = costs.max() or 1.0
        self.excess_medium_use = with_column(medium_use / self.unit_use, -1)
        self.excess_use = with_column(use / self.unit_use, -1)
        counted = np.repeat([0, 1], [len(sources) * len(channels), len(demands)])
        self.delivered = np.append(counted, 0)
        usable = [0 if port.link in down else np.inf for port in channels]
        self.upper = np.array([*usable * len(sources), *rates / self.unit_bps, np.inf])
        self.highest = np.append(np.zeros(len(self.upper) - 1), 1)

    def minimum(self, goal, lower, *constraints):
        result = linprog(
            goal,
            sparse.vstack([rows for rows, _ in constraints]),
            np.concatenate([np.full(rows.shape[0], limit) for rows, limit in constraints]),
            self.balance,
            np.zeros(self.balance.shape[0]),
            np.column_stack(np.broadcast_arrays(lower, self.upper)),
        )
        assert result.success, result.message
        return result.fun

    def least_load(self):
        lower = np.where(self.delivered > 0, self.upper, 0)
        return self.minimum(self.highest, lower, (self.excess_medium_use, 0)) * self.unit_use

    def optimum(self):
        fits = self.medium_use, 1
        most = -self.minimum(-self.delivered, 0, fits)
        carries = sparse.csr_matrix(-self.delivered), -most * (1 - 1e-9)
        utilisation = self.minimum(self.highest, 0, fits, carries, (self.excess_use, 0))
        return most * self.unit_bps, utilisation * self.unit_use


def incidence(arcs, nodes):
    places = np.ravel(arcs), np.repeat(np.arange(len(arcs)), 2)
    return sparse.csr_matrix((np.tile([1.0, -1.0], len(arcs)), places), (nodes, len(arcs)))


def with_column(matrix, value):
    return sparse.hstack([matrix, np.full((matrix.shape[0], 1), value)]).tocsr()


def scaled(network, factor):
    demands = tuple(replace(each, rate_bps=each.rate_bps * factor) for each in network.demands)
    return replace(network, demands=demands)


def all_pairs(name):
    network = load_topology(name)
    pairs = permutations(range(len(network.nodes)), 2)
    return replace(network, demands=tuple(Demand(a, b, 1e4) for a, b in pairs))


def random_case(seed):
    """A network and its failed links. Links may be parallel, unlimited, half-duplex, or a host's only one."""
    rng = Random(seed)
    network = load_topology(rng.choice([f"waxman:7,11,seed={seed}", "grid:2,3", "ring:5", "linear:3,2"]))
    network = replace(network, links=(*network.links, *rng.sample(network.links, 2)))
    shapes = []
    for _ in network.flattened.links:
        half_duplex = rng.random() < 0.2 * (seed % 2)
        for rate_bps in rng.choices([None, 1e5, 1e6, 3e6, 1e7, 1e8], k=2):
            shapes.append(Shape(rate_bps, overhead_bytes=rng.choice([-42, 0, 24]), half_duplex=half_duplex))
    pairs = list(permutations(range(network.first_host, len(network.flattened.nodes)), 2))
    demands = [Demand(a, b, 10 ** rng.uniform(4, 6)) for a, b in rng.choices(pairs, k=rng.randint(1, 25))]
    network = replace(network.with_shapes(shapes), demands=tuple(demands))
    network = scaled(network, rng.choice([1e-4, 0.8, 1, 1.3, 20]) / (ArcProgram(network).least_load() or 1))
    links = range(len(network.flattened.links))
    return network, rng.sample(links, rng.randint(0, 4))


def assert_agrees_with_the_reference(network, down):
    """Each figure is the reference's, or else is called a bound, and is on the safe side within 1%."""
    notes = []
    load, exact = least_load(network, 1000, notes.append), ArcProgram(network).least_load()
    assert exact * (1 - 1e-6) <= load <= exact * (1.01 if notes else 1 + 1e-6)
    best = find_optimum(network, 1000, down)
    most_bps, utilisation = ArcProgram(network, down).optimum()
    if best.routable_bps == pytest.approx(sum(each.rate_bps for each in network.demands)):
        least = ArcProgram(network, down).least_load()
        assert best.load * (1 - 1e-6) <= least <= best.load * (1 + best.utilisation_gap + 1e-6)
    assert max(best.throughput_gap, best.utilisation_gap) < 0.01
    assert most_bps * (1 - 1e-6) <= best.throughput_bps <= most_bps * (1 + best.throughput_gap + 1e-6)
    assert best.utilisation <= utilisation * (1 + 1e-5)
    if not best.throughput_gap:  # Otherwise the routing that comes close may carry a little less.
        assert utilisation <= best.utilisation * (1 + best.utilisation_gap + 1e-5)
    return best


@pytest.fixture
def impatient(monkeypatch):
    """Makes a small network count as very large."""
    for limit in "FEW_DEMANDS", "FEW_PATHS", "PATIENCE":
        monkeypatch.setattr(search, limit, 0)


@pytest.mark.parametrize("seed", range(15))
def test_the_optimum_is_that_of_the_arc_program(seed, monkeypatch):
    if seed % 3 == 0:
        monkeypatch.setattr(search, "FEW_DEMANDS", 0)  # so that gradient steps begin the search
    best = assert_agrees_with_the_reference(*random_case(seed))
    assert best.throughput_gap == best.utilisation_gap == 0


@pytest.mark.parametrize("seed", range(15, 18))
def test_a_search_that_stops_early_gives_true_bounds(seed, impatient):
    assert_agrees_with_the_reference(*random_case(seed))


def test_the_optimum_of_a_real_network_with_a_failure(public_files):
    network = load_topology(public_files.parent / "te-networks" / "Quest.graph")
    demands, _ = load_demands(public_files.parent / "te-networks" / "Quest.0000.demands", network)
    best = assert_agrees_with_the_reference(replace(network, demands=demands), {0, 7})
    assert best.throughput_gap == best.utilisation_gap == 0


@settings(max_examples=10)
@given(st.integers(), st.lists(st.integers(1, 20), min_size=24, max_size=24))
def test_one_demand_gets_the_maximum_flow(seed, rates):
    network = load_topology(f"waxman:8,12,seed={seed}")
    shapes = iter(Shape(rate * 1e6, overhead_bytes=-42) for rate in rates)
    links = tuple(Link(link.a, link.b, next(shapes), next(shapes)) for link in network.links)
    network = replace(network, links=links, demands=(Demand(0, 7, 1e9),))
    graph = nx.DiGraph(
        (port.node, port.neighbour, {"capacity": port.shape.rate_bps}) for port in network.channels
    )
    most = nx.maximum_flow_value(graph, 0, 7)
    assert find_optimum(network, 1000).throughput_bps == pytest.approx(most)
    assert least_load(network, 1000) == pytest.approx(1e9 / most)


@pytest.mark.parametrize(("duplex", "load", "most_bps"), [("full", 0.8, 1.4e6), ("half", 1.4, 1e6)])
def test_opposite_demands_share_a_half_duplex_link(duplex, load, most_bps):
    network = load_topology(f"grid:1,2,rate=1Mbps,overhead=-42,duplex={duplex}")
    network = replace(network, demands=(Demand(0, 1, 8e5), Demand(1, 0, 6e5)))
    assert least_load(network, 1000) == pytest.approx(load)
    assert find_optimum(network, 1000).throughput_bps == pytest.approx(most_bps)


def test_demands_share_links_and_headers_count():
    network = replace(
        load_topology("grid:1,3"), demands=(Demand(0, 2, 3e6), Demand(1, 2, 2e6), Demand(2, 0, 4e6))
    )
    best = find_optimum(network, 420)
    assert (best.throughput_bps, best.utilisation) == pytest.approx((9e6, 0.55))


def test_after_a_failure_the_load_may_pass_the_capacity():
    network = replace(load_topology("ring:3,rate=1Mbps,overhead=-42"), demands=(Demand(0, 1, 1.6e6),))
    best = find_optimum(network, 1000, {0})
    assert (best.load, best.throughput_bps, best.utilisation) == pytest.approx((1.6, 1e6, 1))


@pytest.mark.parametrize("rate_bps", [1e-3, 5, 1e15])
def test_the_load_is_found_however_light_or_heavy(rate_bps):
    network = load_topology("ring:4,rate=10Gbps,overhead=-42")
    network = replace(network, demands=(Demand(0, 2, rate_bps),))
    assert least_load(network, 1000) == pytest.approx(rate_bps / 20e9, rel=1e-6, abs=0)
    assert find_optimum(network, 1000).utilisation == pytest.approx(min(1, rate_bps / 20e9), rel=1e-4, abs=0)


def test_nothing_is_carried_where_every_demand_is_cut_off():
    assert find_optimum(all_pairs("grid:1,2"), 1000, {0}) == Optimum(0, 0, 0, 0)


def test_a_network_of_many_sources_and_links_is_solved():
    network = load_topology("linear:2,300,rate=1Gbps,overhead=-42")
    demands = tuple(Demand(2 + host, 2 + (host + 300) % 600, 1e3 * (host + 1)) for host in range(600))
    # The link between the two switches is the busiest, in the direction of the last 300 demands.
    assert least_load(replace(network, demands=demands), 1000) == pytest.approx(sum(range(301, 601)) / 1e6)


def test_a_result_says_when_its_optimum_is_a_bound(impatient, tmp_path):
    plan = plan_comparison(Comparison(["waxman:12,24"], ["static"], 0, duration_s=1), "sim")
    results = execute(plan, tmp_path / "out")
    notes = "\n".join(results.summary["notes"])
    assert "the load is a bound" in notes
    assert "the optimum's utilisation is a bound" in notes
    assert "throughput is a bound" not in notes
    assert results.query("SELECT utilisation_gap FROM optimum")[0]["utilisation_gap"] > 0


def test_a_long_run_of_the_simplex_method_counts_as_much_work(monkeypatch):
    """HiGHS reports only now and then, so its iterations must be counted, and not its reports."""
    reports = []

    def solve(choices, spend):
        return simplex.solve_exactly(choices, lambda work: reports.append(work / choices.effects.nnz))

    monkeypatch.setattr(search, "solve_exactly", solve)
    monkeypatch.setattr(search, "FEW_DEMANDS", 1000)
    least_load(all_pairs("waxman:24,72"), 1000)
    assert sum(reports) > 20 * len(reports) > 0


def test_many_short_searches_show_their_progress_together(monkeypatch, capsys, write_file):
    monkeypatch.setattr(progress, "_QUIET_S", 0)
    series = write_file("time,from,to,kbps\n0,1,2,400\n1,1,2,800\n2,1,2,600\n", "day.csv")
    plan_comparison(Comparison(["ring:3"], ["static"], 0, [series], step_s=1), "sim")
    assert "Finding the load of step 2 of 3" in capsys.readouterr().err


@pytest.mark.parametrize(("quiet_s", "lines"), [(0, 1), (60, 0)])
def test_only_a_long_search_shows_its_progress(quiet_s, lines, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_S", quiet_s)
    least_load(all_pairs("grid:2,3"), 1000)
    printed = capsys.readouterr()
    assert not printed.out
    assert printed.err.count("Finding the load") == printed.err.count("\n") == lines


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_command_in_the_middle_of_highs(number, command, monkeypatch, tmp_path):
    steps = []

    def solve(choices, spend):
        def step(work):
            if not steps:
                os.kill(os.getpid(), number)
            steps.append(work)
            time.sleep(0.05)
            return False

        return simplex.solve_exactly(choices, step)

    monkeypatch.setattr(search, "solve_exactly", solve)
    monkeypatch.setattr(search, "FEW_DEMANDS", 1000)
    done = command("compare", "waxman:24,72", "--engine", "sim", "--out", "out")
    assert done.status == 130
    assert 0 < len(steps) < 50  # HiGHS would take more to finish
    assert "Traceback" not in done.err
    assert not (tmp_path / "out").exists()
