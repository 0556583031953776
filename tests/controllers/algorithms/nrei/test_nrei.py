import random
import subprocess
import sys
from unittest.mock import Mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from routebed.basics.errors import InputError
from routebed.controllers.algorithms.nrei import PROBE, REPLY, REQUEST
from routebed.controllers.algorithms.probe_layout import Probe
from routebed.controllers.api import Message, Route, Send
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import Runtime
from routebed.topologies.model import Link, Node, Shape, Topology

SAPPORO, TOYAMA, YAMANASHI, KOCHI = range(4)
JGN = [(0, 1, 0.01275), (0, 2, 0.01485), (1, 3, 0.01275), (2, 3, 0.01485)]
BY_TOYAMA, BY_YAMANASHI = 2, 3


class Lone:
    """One node. The test plays the rest of the network: it answers each probe after the delay it likes."""

    def __init__(self, links=JGN, node=KOCHI, **chosen):
        nodes = tuple(Node(str(index)) for index in range(1 + max(max(link[:2]) for link in links)))
        shaped = tuple(Link(a, b, Shape(delay_s=delay), Shape(delay_s=delay)) for a, b, delay in links)
        topology = Topology("test", nodes, shaped)
        spec = AlgorithmSpec("nrei", chosen)
        self.nrei = spec.load()(node, topology, spec.parameters(), random.Random(1))
        self.start = list(self.nrei.on_start(0))
        self.now = 0.0

    def probe(self, destination=SAPPORO):
        self.now += 0.1
        return [action for action in self.nrei.on_timer(self.now, destination) if isinstance(action, Send)]

    def answer(self, send, delay_s, back_s=0.0):
        _, number, sent_ns, _ = PROBE.unpack(send.payload)
        reply = PROBE.pack(REPLY, number, sent_ns, sent_ns + round(delay_s * 1e9))
        list(self.nrei.on_message(self.now + delay_s + back_s, Message(send.destination, 2, reply)))

    def measure(self, seconds, *delays_s):
        for _ in range(round(10 * seconds)):
            for send, delay_s in zip(self.probe(), delays_s, strict=True):
                if delay_s is not None:
                    self.answer(send, delay_s)

    def shares(self, actions=None, destination=SAPPORO):
        for action in actions or self.nrei.on_timer(self.now, "update"):
            if hasattr(action, "choices") and action.destination == destination:
                return {choice.port: choice.weight for choice in action.choices}
        return None

    def q_ms(self):
        return [float(line.split()[3]) for line in self.nrei.describe().splitlines()[1:3]]


def test_routes_are_there_before_any_probe():
    node = Lone()
    assert node.shares(node.start) == {BY_TOYAMA: 60, BY_YAMANASHI: 40}
    relay = Lone(node=TOYAMA)
    assert relay.shares(relay.start) == {2: 100}


@pytest.mark.parametrize(
    ("chosen", "toyama_s", "expected"),
    [
        ({}, 0.0255, {BY_TOYAMA: 60, BY_YAMANASHI: 40}),
        ({"step": "1%"}, 0.0255, {BY_TOYAMA: 65, BY_YAMANASHI: 35}),
        ({}, 2.05 * 0.0297, {BY_TOYAMA: 10, BY_YAMANASHI: 90}),
        ({}, 2.11 * 0.0297, {BY_YAMANASHI: 100}),
        ({"lambda": 0}, 4 * 0.0297, {BY_TOYAMA: 50, BY_YAMANASHI: 50}),
        ({"lambda": 1}, 4 * 0.0297, {BY_TOYAMA: 20, BY_YAMANASHI: 80}),
        ({"lambda": 1e6}, 0.0296, {BY_TOYAMA: 100}),
    ],
)
def test_shares_follow_the_measured_delays(chosen, toyama_s, expected):
    node = Lone(window=10, **chosen)
    node.measure(1, toyama_s, 0.0297)
    assert node.shares() == expected


def test_weights_fall_in_a_line_and_old_scores_leave():
    node = Lone(window=3)
    for delay_s in (0.09, 0.06, 0.012, 0.03):
        node.measure(0.1, delay_s, 0.02)
    assert node.q_ms() == [(60 + 2 * 12 + 3 * 30) / 6, 20]


def test_only_the_way_out_counts():
    node = Lone(window=1)
    for send in node.probe():
        node.answer(send, 0.01, back_s=0.5)
    assert node.q_ms() == [10, 10]


@pytest.mark.parametrize("late", [False, True])
def test_a_probe_not_back_in_time_scores_the_penalty_once(late):
    node = Lone(window=2, penalty="600ms", d_limit="200ms")
    lost, answered = node.probe()
    node.answer(answered, 0.0297)
    if late:
        node.answer(lost, 0.01, back_s=0.2)
    node.now += 0.3
    assert node.shares() == {BY_YAMANASHI: 100}
    assert node.q_ms() == [(25.5 + 2 * 600) / 3, 29.7]


def test_the_destination_stamps_a_probe_and_returns_it():
    request = bytes(Probe(number=7, sent_ns=5))
    plane = Mock()
    Runtime(Lone().nrei.topology, AlgorithmSpec("nrei"), 1, plane).message(
        2.5, KOCHI, Message(SAPPORO, 2, request)
    )
    reply = bytes(Probe(kind="reply", number=7, sent_ns=5, received_ns=2_500_000_000))
    plane.send.assert_called_once_with(KOCHI, SAPPORO, None, 0, reply)


def test_near_destinations_are_probed_on_every_shortest_route():
    node = Lone()
    vias = {send.via for _ in range(2) for send in node.probe(TOYAMA)}
    assert vias == {Route((2,)), Route((3, 2, 2)), Route((3, 3, 2))}


def test_far_destinations_are_probed_by_ordinary_forwarding():
    assert [send.via for send in Lone(h_n=1).probe()] == [BY_TOYAMA, BY_YAMANASHI]


def test_a_dead_port_gets_no_share():
    node = Lone()
    assert node.shares(node.nrei.on_port(1, BY_TOYAMA, False)) == {BY_YAMANASHI: 100}
    assert len(node.probe()) == 1
    assert node.shares(node.nrei.on_port(2, BY_YAMANASHI, False)) == {}
    assert node.shares(node.nrei.on_port(3, BY_TOYAMA, True)) == {BY_TOYAMA: 100}


def test_probing_can_be_narrowed():
    def timers(**chosen):
        return {action.name for action in Lone(**chosen).start if hasattr(action, "name")}

    assert timers() == {SAPPORO, TOYAMA, YAMANASHI, "update"}
    assert timers(destinations=[0]) == {SAPPORO, "update"}
    assert timers(sources=[1]) == set()
    with pytest.raises(InputError, match="no node 'Kyoto'"):
        timers(destinations=["Kyoto"])


@pytest.mark.parametrize("chosen", [{"step": "30%"}, {"step": 0}, {"lambda": -1}, {"probe_period": 0}])
def test_impossible_settings_are_refused(chosen):
    with pytest.raises(ValidationError, match=next(iter(chosen))):
        Lone(**chosen)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.data(), st.integers(2, 8), st.sampled_from([1, 5, 10, 25]))
def test_on_any_network_shares_are_whole_steps_that_sum_to_100(data, size, step):
    ends = st.permutations(range(size)).map(lambda nodes: nodes[:2])
    pairs = data.draw(st.lists(ends, max_size=10))
    pairs += [(data.draw(st.integers(0, node - 1)), node) for node in range(1, size)]
    # The last link is an island, which nobody can reach.
    links = [(*pair, data.draw(st.floats(0, 0.1))) for pair in [*pairs, (size, size + 1)]]
    node = Lone(links, node=size - 1, window=2, step=f"{step}%")
    for send in node.probe():
        node.answer(send, data.draw(st.floats(0, 2)))
    for destination in range(size - 1):
        shares = node.shares(destination=destination).values()
        assert sum(shares) == 100
        assert all(share % step == 0 for share in shares)
    assert node.shares(node.start, size) is None


@settings(derandomize=True, max_examples=30)
@given(st.sampled_from([REQUEST, REPLY]), *[st.integers(0, 2**64 - 1)] * 3)
def test_scapy_and_struct_agree(kind, number, sent_ns, received_ns):
    probe = Probe(kind=kind, number=number, sent_ns=sent_ns, received_ns=received_ns)
    assert bytes(probe) == PROBE.pack(kind, number, sent_ns, received_ns)


def test_a_run_does_not_import_scapy():
    code = "import sys, routebed.controllers.algorithms.nrei; sys.exit('scapy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
