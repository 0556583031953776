"""toll and its baselines, in the simulator and under lost and late messages."""

import heapq
import itertools
import random
from collections import Counter
from dataclasses import replace
from unittest.mock import patch

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse

from routebed import At, Counters, Demand, Link, Message, Node, PortCounters, Shape, Topology, load_topology
from routebed.controllers.algorithms.mcf import Mcf, McfParameters
from routebed.controllers.algorithms.support.programs import best_shares
from routebed.controllers.algorithms.support.routes import Router
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import Runtime
from routebed.experiments.optimum.goals import least_load
from routebed.experiments.running.plan import Plan
from routebed.experiments.spec.experiment import Experiment
from routebed.testbed import play
from routebed.testbed.controls import Routing
from routebed.testbed.scenario import STALLED_BPS, Flow, Reshape, Scenario, SetLink


def network(rates):
    names = sorted(set("".join(rates)))
    shapes = {ends: Shape(1e6 * rate, 0.002, overhead_bytes=-42) for ends, rate in rates.items()}
    links = (Link(*map(names.index, ends), shape, shape) for ends, shape in shapes.items())
    return Topology("test", tuple(map(Node, names)), tuple(links))


# From a to e: directly, by b, and by c and d. Together they carry 28 Mbit/s.
THREE_WAYS = network({"ae": 4, "ab": 40, "be": 8, "ac": 40, "cd": 40, "de": 16, "bd": 40})


@pytest.fixture
def run(tmp_path):
    def run(method, mbps, pattern="constant", **changes):
        control = Routing(method, {"light": "20%"} if method in ("toll", "mcf") else {})
        scenario = Scenario(
            flows=(Flow(0, 4, mbps * 1e6, pattern=pattern),),
            **{"topology": THREE_WAYS, "duration_s": 50, "warmup_s": 30, "control_scale": 0.01}
            | {"control": control}
            | changes,
        )
        return play.run(scenario, "sim", tmp_path).tables

    return run


@pytest.mark.parametrize("method", ["toll", "mcf", "texcp", "smore"])
def test_each_balances_by_capacity_and_again_after_a_failure(run, method):
    [whole] = run(method, 14)["totals"]
    [broken] = run(method, 14, events=(SetLink(10, 2, False),), warmup_s=40)["totals"]
    assert [whole["max_utilisation"], broken["max_utilisation"]] == approx([0.5, 0.7], rel=0.09)
    assert whole["dropped"] == broken["dropped"] == broken["looped"] == 0


def test_mcf_loses_nothing_beside_a_thin_link(run):
    topology = network({"ae": 10, "ab": 10, "be": 10, "ac": 10, "ce": 0.01, "cd": 10})
    [totals] = run("mcf", 15, topology=topology, duration_s=15, warmup_s=5)["totals"]
    assert totals["dropped"] == 0 and totals["max_utilisation"] == approx(0.75, abs=0.02)


def mcf_over_optimum(seed, shares):
    """The busiest link under mcf's routes for exactly known demands, over the optimum's."""
    rng = random.Random(seed)
    topology = load_topology(f"waxman:6,9,seed={seed}")
    shapes = [Shape(10 ** rng.uniform(6, 12), overhead_bytes=-42) for _ in topology.channels]
    pairs = rng.sample([*itertools.permutations(range(6), 2)], rng.randint(1, 12))
    demands = {pair: 8 * round(10 ** rng.uniform(6, 9)) for pair in pairs}
    topology = topology.with_shapes(shapes)
    links = (replace(link, cost=rng.choice([1, 1e12 / link.forward.rate_bps])) for link in topology.links)
    topology = replace(topology, links=tuple(links), demands=tuple(Demand(*k, v) for k, v in demands.items()))
    mcf, loads = Mcf(topology, McfParameters(paths=100, light=0), rng), Counter()
    orders = {}
    for now in 0, 1:
        sent = ({b: now * demands.get((a, b), 0) // 8 for b in range(6) if b != a} for a in range(6))
        with patch("routebed.controllers.algorithms.support.programs.SHARES", shares):
            for order in mcf.on_counters(now, tuple(Counters(a, now, {}, own) for a, own in enumerate(sent))):
                if isinstance(order, At):
                    orders[order.node, order.action.destination] = order
    for order in (orders[pair] for pair in demands):
        assert sum(route.weight for route in order.action.choices) == shares
        for route in order.action.choices:
            node = order.node
            bps = demands.get((node, order.action.destination), 0) * route.weight / shares
            for number in route.ports:
                port = topology.ports[node][number]
                loads[port.channel] += bps / port.shape.rate_bps
                node = port.neighbour
    return max(loads.values()) / least_load(topology, 1000)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_mcf_with_enough_paths_reaches_the_optimum_however_unequal_the_links(seed):
    """Capacities span six orders of magnitude. With fine shares the optimum is met, and in the
    switches' whole percents each of a demand's few paths may take up to a percent too much."""
    assert 1 - 1e-6 <= mcf_over_optimum(seed, shares=10**6) <= 1 + 1e-4
    assert 1 - 1e-6 <= mcf_over_optimum(seed, shares=100) <= 1.04


@pytest.mark.parametrize("thin", [0, 1])
def test_of_equally_short_paths_mcf_takes_the_wider(thin):
    """The first demand fills link 0 whatever is done. The second may cross link 1 or link 2."""
    use = np.array([[0.8, 0, 0], [0, 0.1, 0], [0, 0, 0.1]])
    use[1 + thin] *= 4
    shares = best_shares(sparse.csc_matrix(use), np.array([0, 1, 1]), np.ones(3))
    assert shares[2 - thin] == approx(1)


def test_toll_keeps_to_the_shortest_path_at_light_load(run):
    assert run("toll", 2, control=Routing("toll"))["totals"][0]["hops"] == 1


def test_toll_repairs_a_failure_where_it_is(run):
    """Only the packets on the link are lost, although the news takes 0.4 s to reach the ingress."""
    links = tuple(replace(link, reverse=Shape(4e7, 0.4)) for link in THREE_WAYS.links)
    times = {"events": (SetLink(20, 2, False),), "duration_s": 20.3, "warmup_s": 19}
    tables = run("toll", 8, topology=replace(THREE_WAYS, links=links), **times)
    assert tables["links"][4]["packets"] > 100 and tables["totals"][0]["dropped"] <= 3


def test_toll_holds_still_under_poisson_traffic(run):
    rows = run("toll", 20, "poisson", duration_s=90, record=frozenset({"weights"}))["weights"]
    direct = [
        row["percent"] for row in rows if (row["node"], row["next_hop"]) == ("a", "e") and row["time_s"] > 30
    ]
    assert 11 <= min(direct) <= max(direct) <= 17


def test_the_shortest_paths_are_those_of_networkx():
    topology = load_topology("lbr20")
    router, graph = (
        Router(topology),
        nx.Graph([(link.a, link.b, {"cost": link.cost}) for link in topology.links]),
    )
    for destination in range(1, 20):
        theirs = itertools.islice(nx.shortest_simple_paths(graph, 0, destination, "cost"), 8)
        costs = [router.cost(path) for path in router.shortest(0, destination, 8, frozenset())]
        assert costs == approx([nx.path_weight(graph, path, "cost") for path in theirs])


def test_parallel_links_do_not_crowd_out_the_other_routes():
    topology = replace(THREE_WAYS, links=THREE_WAYS.links + THREE_WAYS.links[:1] * 4)
    paths = Router(topology).shortest(0, 4, 3, frozenset({0, 1}))
    routes = [tuple(topology.channels[channel].neighbour for channel in path) for path in paths]
    assert routes[:4] == [(4,), (4,), (4,), (1, 4)] and len(set(routes)) == 3
    assert len(set(paths)) == len(paths) and not any(0 in path for path in paths)


def test_experiment_8_states_the_true_optima():
    setup = Plan(Experiment("8", settings=[("method", "toll")]), "sim").scenario(1)
    links = setup.topology.links
    broken = links[: setup.events[0].link] + links[setup.events[0].link + 1 :]
    loads = []
    for own, until_s in (links, 1), (broken, 1), (broken, 99):
        demands = tuple(
            Demand(f.source, f.destination, f.rate_bps) for f in setup.flows if f.start_s < until_s
        )
        loads.append(least_load(replace(setup.topology, links=own, demands=demands), 1000))
    assert loads == approx([2.8 * 1.042 / 5.5, 2.8 * 1.042 / 4.5, 3.5 * 1.042 / 4.5])


class Havoc:
    """A plane that loses and delays messages, makes counters up, and walks packets through the entries.

    A packet takes one hop for each event, so the entries change under it.
    """

    def __init__(self, topology, rng, loss):
        self.topology, self.rng, self.loss = topology, rng, loss
        self.now, self.serial, self.agenda, self.down = 0.0, itertools.count(), [], set()
        self.totals, self.packets, self.hops = Counter(), [], Counter()
        self.runtime = Runtime(topology, AlgorithmSpec("toll"), 1, self)

    def later(self, delay_s, call):
        heapq.heappush(self.agenda, (self.now + delay_s, next(self.serial), call))

    def set_entry(self, *_):
        pass

    def sync(self):
        pass

    def send(self, node, destination, port, state, payload):
        message = Message(node, self.topology.ports[node][port].neighbour_port, payload)
        if self.rng.random() >= self.loss:
            self.later(
                self.rng.choice([0, 0.1, 3]), lambda: self.runtime.message(self.now, destination, message)
            )

    def grow(self, *key):
        self.totals[key] += self.rng.choice([0, 10**4, 10**6])
        return self.totals[key]

    def read_counters(self, node):
        ports = {
            number: PortCounters(self.grow(node, number), 0, 0, 0, 0, port.shape.rate_bps)
            for number, port in self.topology.ports[node].items()
        }
        hosts = {
            other: self.grow(node, other, 0) // 4
            for other in range(len(self.topology.nodes))
            if other != node
        }
        self.later(0, lambda: self.runtime.counted(self.now, Counters(node, self.now, ports, hosts)))

    def flip(self):
        link = self.rng.randrange(len(self.topology.links))
        self.down ^= {link}
        for port in self.topology.channels[2 * link : 2 * link + 2]:
            self.runtime.port(self.now, port.node, port.number, link not in self.down)

    def move_packets(self):
        source, destination = self.rng.sample(range(len(self.topology.nodes)), 2)
        moving, self.packets = [*self.packets, ([source], destination, 0)], []
        for visited, destination, state in moving:
            entry = self.runtime.entries[visited[-1]].get((destination, state))
            choice, ports = entry and self.rng.choice(entry.choices), self.topology.ports[visited[-1]]
            while choice and ports[choice.port].link in self.down:
                choice = choice.backup
            if choice:
                node = ports[choice.port].neighbour
                assert node not in visited
                self.hops["last" if node == destination else "other"] += 1
                self.packets += [([*visited, node], destination, choice.state)] * (node != destination)

    def play(self, duration_s):
        self.runtime.start()
        for _ in range(4):
            self.later(self.rng.uniform(0, duration_s), self.flip)
        while self.now < duration_s:
            if self.agenda and self.agenda[0][0] <= self.runtime.timers.next():
                self.now, _, call = heapq.heappop(self.agenda)
                call()
            else:
                self.now = self.runtime.timers.next()
                self.runtime.timers.run(self.now)
            self.move_packets()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.floats(0, 1))
def test_no_packet_loops_whatever_messages_are_lost_or_late(seed, loss):
    havoc = Havoc(load_topology(f"waxman:8,14,seed={seed},rate=10Mbps"), random.Random(seed), loss)
    havoc.play(10)
    assert min(havoc.hops["last"], havoc.hops["other"]) > 20


@pytest.mark.parametrize("method", ["toll", "mcf", "texcp"])
@pytest.mark.parametrize(("rate_bps", "best"), [(STALLED_BPS, 1), (2.5e5, 0.8), (None, 0)])
def test_a_link_is_used_at_the_rate_that_it_has_now(tmp_path, method, rate_bps, best):
    """Three ways lead from a to b, and the direct one changes its rate."""
    shape = Shape(1e6, 0.001, overhead_bytes=-42)
    links = tuple(Link(*ends, shape, shape) for ends in [(0, 1), (0, 2), (2, 1), (0, 3), (3, 1)])
    scenario = Scenario(
        topology=Topology("three ways", tuple(map(Node, "abcd")), links),
        control=Routing.find(method),
        flows=(Flow(0, 1, 1.8e6),),
        events=(Reshape(5, 0, replace(shape, rate_bps=rate_bps)),),
        warmup_s=80,
        duration_s=90,
    )
    totals = play.run(scenario, "sim", tmp_path).tables["totals"][0]
    assert totals["loss"] == 0
    assert totals["max_utilisation"] <= max(best + 0.05, 0.25)
