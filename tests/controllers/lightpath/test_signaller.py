"""The reservation rules, with the test as the network: it decides what arrives, and when."""

import random
from collections import Counter
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from routebed.controllers.gmpls.wire import DecodeError, Hop
from routebed.controllers.lightpath import signals
from routebed.controllers.lightpath.routes import Routes
from routebed.controllers.lightpath.settings import METHODS, Signalling
from routebed.controllers.lightpath.signaller import Request, Send, Signaller, Switch
from routebed.controllers.lightpath.signals import Kind, Method

LIFETIME_S = 5.25


class World:
    def __init__(self, topology, seed=0, **chosen):
        self.topology, self.now, self.routes = topology, 0.0, Routes(topology, Signalling(**chosen))
        self.nodes = [
            Signaller(topology, node, Signalling(**chosen), random.Random(seed + node), self.router(node))
            for node in range(len(topology.nodes))
        ]
        self.flying, self.log, self.requests, self.dead = [], [], [], set()
        self.connected = [set() for _ in self.nodes]

    def router(self, node):
        return lambda request: [*map(self.routes.hops, self.routes.between(node, request.destination))]

    def collect(self):
        for node in self.nodes:
            for action in node.actions():
                if isinstance(action, Send):
                    data = signals.encode(action.signal, node.node, action.port, 1)
                    assert signals.decode(data) == action.signal
                    self.flying.append((self.topology.ports[node.node][action.port], action.signal))
                elif isinstance(action, Switch):
                    assert (action.hold in self.connected[node.node]) != action.on
                    self.connected[node.node] ^= {action.hold}

    def request(self, source, destination):
        request = Request(len(self.requests), destination)
        self.requests.append((source, request))
        self.nodes[source].request(self.now, request)
        self.collect()
        return request

    def release(self, number):
        self.nodes[self.requests[number][0]].release(number)
        self.collect()

    def deliver(self, index=0):
        port, signal = self.flying.pop(index)
        if port.neighbour not in self.dead:
            self.log.append((signal.request, f"{port.node + 1}>{port.neighbour + 1} {signal.name}"))
            self.nodes[port.neighbour].receive(self.now, port.neighbour_port, signal)
            self.collect()

    def settle(self):
        while self.flying:
            self.deliver()

    def wait(self, seconds, settle=True):
        end = self.now + seconds
        living = [node for node in self.nodes if node.node not in self.dead]
        while (due := min(node.deadline for node in living)) <= end:
            self.now = max(self.now, due)
            for node in living:
                node.tick(self.now)
            self.collect()
            if settle:
                self.settle()
        self.now = end

    def story(self, request):
        return ", ".join(text for number, text in self.log if number == request.number)

    def held(self):
        return [len(node.reservations.holds) for node in self.nodes]

    def take(self, source, destination, wavelength):
        """Another lightpath gets this wavelength of one link, while other signals are still in flight."""
        flying, self.flying = self.flying, []
        others = [self.request(source, destination)]
        self.settle()
        while others[-1].wavelength != wavelength:
            self.release(others[-1].number)
            others.append(self.request(source, destination))
            self.settle()
        self.flying = flying

    def check(self, wavelengths):
        for node in self.nodes:
            holds = node.reservations.holds.values()
            for side, free in (
                ("in_port", node.reservations.free_in),
                ("out_port", node.reservations.free_out),
            ):
                for port in free:
                    used = [hold.wavelength for hold in holds if getattr(hold, side) == port]
                    assert sorted([*used, *free[port]]) == list(range(wavelengths))
            assert self.connected[node.node] == {hold for hold in holds if hold.connected}
        lit = Counter()
        for source, request in self.requests:
            if request.state == "up":
                for hop in request.last.route:
                    hold = self.nodes[hop.node].reservations.holds[source, request.number]
                    assert (hold.wavelength, hold.out_port, hold.connected) == (
                        request.wavelength,
                        hop.port,
                        True,
                    )
                lit.update((hop, request.wavelength) for hop in request.last.route[:-1])
        assert set(lit.values()) <= {1}


@pytest.mark.parametrize(
    ("method", "story"),
    [
        ("forward", "1>2 RESV, 2>3 RESV, 3>2 ACK, 2>1 ACK"),
        ("backward", "1>2 PROBE, 2>3 PROBE, 3>2 RESV, 2>1 RESV"),
        ("hybrid", "1>2 PROBE, 2>3 PROBE, 3>2 RESV+PROBE, 2>1 RESV+PROBE"),
    ],
)
def test_a_lightpath_is_set_up_and_released(numbered_network, method, story):
    world = World(numbered_network(3), method=method)
    request = world.request(0, 2)
    world.settle()
    assert (world.story(request), request.state, request.attempts) == (story, "up", 1)
    world.check(8)
    world.release(0)
    world.settle()
    assert world.story(request) == story + ", 1>2 RLS, 2>3 RLS"
    assert world.held() == [0, 0, 0]


def clash_on_the_way_back(numbered_network, method):
    """The receiver's choice is taken on the first link just before its RESV gets to node 2."""
    world = World(numbered_network(3), method=method)
    request = world.request(0, 2)
    world.deliver()
    world.deliver()
    world.take(0, 1, world.flying[0][1].wavelength)
    world.log.clear()
    return world, request


def test_backward_frees_at_the_clash_and_probes_again(numbered_network):
    world, request = clash_on_the_way_back(numbered_network, "backward")
    world.settle()
    assert world.story(request) == "3>2 RESV, 2>3 RLS, 2>1 NACK, 1>2 PROBE, 2>3 PROBE, 3>2 RESV, 2>1 RESV"
    assert (request.state, request.rounds, request.attempts) == ("up", 2, 2)


def test_hybrid_reserves_forward_after_a_clash(numbered_network):
    world, request = clash_on_the_way_back(numbered_network, "hybrid")
    world.settle()
    assert world.story(request) == (
        "3>2 RESV+PROBE, 2>1 NACK+PROBE, 1>2 RLS, 1>2 RESV+PROBE, 2>3 RLS, 2>3 RESV+PROBE, 3>2 ACK, 2>1 ACK"
    )
    assert (request.state, request.rounds, request.attempts) == ("up", 2, 2)
    world.check(8)


def test_hybrid_tries_twice_in_one_round_trip(numbered_network):
    world, request = clash_on_the_way_back(numbered_network, "hybrid")
    world.deliver()
    world.deliver()
    world.take(1, 2, world.flying[-1][1].wavelength)
    world.log.clear()
    world.settle()
    assert world.story(request) == (
        "1>2 RLS, 1>2 RESV+PROBE, 2>3 RLS, 2>3 NACK+PROBE, 3>2 RLS, 3>2 RESV+PROBE, 2>1 RLS, 2>1 RESV+PROBE"
    )
    assert (request.state, request.rounds, request.attempts) == ("up", 2, 3)
    world.check(8)


@pytest.mark.parametrize(
    ("method", "story"),
    [
        ("forward", "1>2 RESV, 2>1 RLS, 2>1 NACK"),
        ("backward", "1>2 PROBE, 2>1 NACK"),
        ("hybrid", "1>2 PROBE, 2>3 PROBE, 3>2 NACK+PROBE, 2>1 NACK+PROBE"),
    ],
)
def test_a_full_link_blocks_and_leaves_nothing(numbered_network, method, story):
    world = World(numbered_network(3), method=method, wavelengths=1, retries=0)
    world.take(1, 2, 0)
    request = world.request(0, 2)
    world.settle()
    assert (world.story(request), request.state, world.held()) == (story, "blocked", [0, 1, 1])


@pytest.mark.parametrize("method", METHODS)
def test_without_a_common_wavelength_a_request_waits(numbered_network, method):
    world = World(numbered_network(3), method=method, wavelengths=2)
    world.take(0, 1, 0)
    world.take(1, 2, 1)
    request = world.request(0, 2)
    world.settle()
    world.wait(0.1)
    assert request.state == "pending"
    assert request.rounds < 25
    world.release(request.number - 1)
    world.settle()
    world.wait(0.01)
    assert (request.state, request.wavelength) == ("up", 1)


def test_adaptive_turns_to_backward_under_load_and_back(numbered_network):
    world = World(numbered_network(2), method="adaptive", threshold="50%")

    def sample():
        for _ in range(30):
            request = world.request(0, 1)
            world.settle()
            world.release(request.number)
            world.settle()
        return request.last.method

    assert sample() is Method.HYBRID
    load = [world.request(0, 1) for _ in range(6)]
    world.settle()
    assert sample() is Method.BACKWARD
    for request in load:
        world.release(request.number)
    assert sample() is Method.HYBRID


@pytest.mark.parametrize("dead", range(4))
@pytest.mark.parametrize("method", METHODS)
def test_the_reservations_of_a_dead_node_time_out(numbered_network, method, dead):
    world = World(numbered_network(4), method=method)
    request = world.request(0, 3)
    world.settle()
    world.wait(3 * LIFETIME_S)
    assert (request.state, world.held()) == ("up", [1, 1, 1, 1])
    world.dead.add(dead)
    world.wait(2 * LIFETIME_S)
    assert world.held() == [node == dead for node in range(4)]
    assert request.state == ("lost" if dead else "up")


FATES = (
    ["deliver"] * 8 + ["overtake"] * 3 + ["request"] * 2 + ["lose", "duplicate", "release", "wait", "sleep"]
)


@settings(max_examples=25)
@given(rng=st.randoms(use_true_random=True), wavelengths=st.integers(1, 3))
@pytest.mark.parametrize("method", METHODS)
def test_any_fate_of_the_signals_is_safe(numbered_network, method, rng, wavelengths):
    topology = numbered_network(5, [(0, 1), (1, 2), (2, 3), (1, 4), (4, 3)])
    world = World(topology, rng.randrange(1000), method=method, wavelengths=wavelengths, pause="200ms")
    for fate in rng.choices(FATES, k=200):
        index = rng.randrange(len(world.flying)) if world.flying else None
        if fate == "request" and sum(len(node.requests) for node in world.nodes) < 6:
            world.request(*rng.choice([(0, 3), (0, 3), (0, 2), (1, 3), (4, 2), (3, 0)]))
        elif fate == "release" and world.requests:
            world.release(rng.randrange(len(world.requests)))
        elif fate in ("wait", "sleep"):
            world.wait(rng.uniform(0, 0.2 if fate == "wait" else 1.5), settle=False)
        elif index is not None and fate == "lose":
            del world.flying[index]
        elif index is not None and fate == "duplicate":
            world.flying.append(world.flying[index])
        elif index is not None:
            world.deliver(index if fate == "overtake" else 0)
        world.check(wavelengths)
    for number in range(len(world.requests)):
        world.release(number)
    world.settle()
    world.wait(LIFETIME_S + 0.01)
    assert world.held() == [0] * 5
    assert all(node.deadline > world.now + 1e6 for node in world.nodes), "something is still remembered"
    request = world.request(0, 3)
    world.settle()
    assert request.state == "up"


@settings(max_examples=15)
@given(rng=st.randoms(use_true_random=True))
@pytest.mark.parametrize("method", METHODS)
def test_crossing_signals_leave_nothing_to_time_out(numbered_network, method, rng):
    world = World(numbered_network(4), rng.randrange(1000), method=method, wavelengths=2, retries=3)
    for _ in range(12):
        world.request(*sorted(rng.sample(range(4), 2)))
        for _ in range(rng.randrange(8)):
            if world.flying:
                port = rng.choice(world.flying)[0]
                world.deliver([each for each, _ in world.flying].index(port))
                world.check(2)
        world.release(rng.randrange(len(world.requests)))
    for number in range(12):
        world.release(number)
    world.settle()
    assert world.held() == [0] * 4


@settings(max_examples=60)
@given(rng=st.randoms(use_true_random=True), method=st.sampled_from(list(METHODS)))
def test_signals_that_make_no_sense_are_survived(numbered_network, rng, method):
    world = World(numbered_network(3), method=method, wavelengths=2)
    for _ in range(30):
        if not world.flying:
            world.request(0, 2)
            world.wait(0.3, settle=False)
            continue
        port, signal = world.flying[0]
        wrong = {
            "kind": rng.choice(list(Kind)),
            "method": rng.choice(list(Method)),
            "step": signal.step + rng.randrange(3),
            "wavelength": rng.choice([None, 0, 1, 99]),
            "free": rng.choice([None, frozenset(), frozenset({1, 99})]),
            "route": (signal.route[0], Hop(1, rng.randrange(5)), Hop(rng.choice([2, 9]), 1)),
        }
        signal = signal._replace(**dict(rng.sample(sorted(wrong.items()), 2)))
        with suppress(DecodeError, KeyError, ValueError):  # some of these have no form on the wire
            world.flying[0] = port, signals.decode(signals.encode(signal, port.node, port.number, 1))
        world.deliver()
    for number in range(len(world.requests)):
        world.release(number)
    world.settle()
    world.wait(LIFETIME_S + 0.01)
    assert world.held() == [0] * 3
