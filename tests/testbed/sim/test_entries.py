"""Each part of the algorithm interface, by what happens to packets."""

import os
import signal
import threading
from functools import partial

import pytest
from pytest import approx

from routebed.basics.errors import InputError, RunError
from routebed.testbed.scenario import Flow, Reshape, SetLink, StopController
from routebed.topologies.model import Shape

A_TO_D = Flow(0, 3, 8e5)
"""100 packets a second."""


def counters(tables):
    return {row["name"]: row["value"] for row in tables["counters"]}


@pytest.fixture
def diamond(network, simulate):
    """a reaches d by b (port 2) or c (port 3). `entry` is a's; the relays forward states 0 and 1."""

    def run(entry, hooks="", flows=(A_TO_D,), duration_s=10, shapes=None, action="SetEntry", **settings):
        algorithm = f"""
        def on_start(self, now):
            if self.node == 0:
                yield {action}(3, {entry})
            elif self.node < 3:
                yield SetEntry(3, (Choice(3),))
                yield SetEntry(3, (Choice(3, notify=True),), state=1)
        {hooks}
        """
        topology = network("ab ac bd cd", Shape(delay_s=0.001), **shapes or {})
        settings |= {"flows": flows, "duration_s": duration_s, "record": {"paths", "weights"}}
        tables = simulate(topology, algorithm, bin_s=duration_s, **settings)
        return tables | {"by": {row["path"]: row["delivered"] for row in tables["paths"]}}

    return run


def test_weights_split_one_flow(diamond):
    tables = diamond("(Choice(2, 3), Choice(3, 7))", duration_s=1000)
    assert tables["by"] == approx({"a>b>d": 30_000, "a>c>d": 70_000}, abs=600)
    assert [(row["next_hop"], row["percent"]) for row in tables["weights"][:2]] == [("b", 30), ("c", 70)]


def test_per_flow_keeps_each_flow_on_one_path(diamond):
    paths = diamond("(Choice(2, 1), Choice(3, 3)), per_flow=True", flows=(A_TO_D,) * 400, duration_s=1)[
        "paths"
    ]
    assert sorted(row["flow"] for row in paths) == list(range(400))
    assert sum(row["path"] == "a>b>d" for row in paths) == approx(100, abs=35)


def test_state_and_mark_reach_the_next_node(diamond):
    hook = "def on_packet(self, now, packet): yield Count(f'{self.node} {packet}')"
    tables = diamond("(Choice(2, state=1, mark=9, notify=True),)", hook)
    assert counters(tables) == {
        "0 Packet(destination=3, state=0, mark=0, in_port=1, out_port=2, control=False)": 1000,
        "1 Packet(destination=3, state=1, mark=9, in_port=2, out_port=3, control=False)": 1000,
    }
    assert tables["states"] == [{"state": 1, "packets": 1000}]


def test_a_state_with_no_entry_is_dropped(diamond):
    assert diamond("(Choice(2, state=5),)")["by"] == {"a>b": 0}


def test_a_source_route_needs_no_entries_on_the_way(diamond):
    assert diamond("(Route((3, 2, 2, 3)),)")["by"] == {"a>c>a>b>d": 1000}


def test_a_backup_works_without_the_algorithm(diamond):
    hook = "def on_port(self, now, port, up): yield Count('heard')"
    events = (StopController(1), SetLink(2, 0, False), SetLink(5, 0, True))
    tables = diamond("(Choice(2, backup=Choice(3)),)", hook, events=events)
    assert tables["by"]["a>c>d"] == 300
    assert tables["totals"][0]["dropped"] <= 1
    assert not counters(tables)


def test_a_dead_port_with_no_backup_is_an_outage(diamond):
    hook = "def on_port(self, now, port, up): yield Count(f'{now} {self.node} {port} {up}')"
    events = (SetLink(2, 0, False), SetLink(3, 0, False), SetLink(5, 0, True))
    tables = diamond("(Choice(2),)", hook, events=events)
    assert tables["totals"][0]["outage_s"] == approx(3, abs=0.011)
    assert tables["totals"][0]["gap_s"] == approx(3.01, abs=0.011)
    assert counters(tables) == dict.fromkeys(
        ["2.0 0 2 False", "2.0 1 2 False", "5.0 0 2 True", "5.0 1 2 True"], 1
    )


@pytest.mark.parametrize(("overflow", "other"), [("Choice(3)", {"a>c>d": 750}), ("None", {"a": 0})])
def test_a_limit_turns_packets_away(diamond, overflow, other):
    hook = "def on_queue(self, now, port, packets): yield Count(str(packets))"
    slow = {"ab": Shape(2e5, overhead_bytes=-42)}
    tables = diamond(f"(Choice(2, limit=3, overflow={overflow}),)", hook, shapes=slow)
    assert tables["by"] == approx({"a>b>d": 250, **other}, abs=3)
    assert counters(tables).keys() == {"0", "1", "2", "3"}


@pytest.fixture
def by_queue(diamond):
    """a goes by the shortest queue. A packet takes its links far longer than the run, so queues only grow."""
    stuck = Shape(1, queue_packets=1000)
    return partial(diamond, action="SetShortestQueue", duration_s=1, shapes={"ab": stuck, "ac": stuck})


def released(*links):
    """Events that let the queues of a's links go at the end of `by_queue`'s run."""
    return tuple(Reshape(1, 2 * link, Shape(1e9)) for link in links)


@pytest.mark.parametrize(
    ("entry", "by"),
    [
        ("(Choice(2), Choice(3))", {"a>b>d": 50, "a>c>d": 50}),
        ("(Choice(2, bias=20), Choice(3))", {"a>b>d": 40, "a>c>d": 60}),
        ("(Choice(2, bias=98.5), Choice(3))", {"a>b>d": 1, "a>c>d": 99}),
        ("(Choice(2, bias=99), Choice(3))", {"a>c>d": 100}),
        ("(Choice(2),), detours=(Choice(3, bias=20),)", {"a>b>d": 60, "a>c>d": 40}),
        ("(Choice(2, limit=10), Choice(3))", {"a>b>d": 10, "a>c>d": 10, "a": 0}),
    ],
)
def test_each_packet_joins_the_least_queue_plus_bias(by_queue, entry, by):
    assert by_queue(entry, events=released(0, 1))["by"] == by


def test_equal_queues_take_turns_and_the_weights_say_so(diamond):
    tables = diamond(
        "(Choice(2), Choice(3))", action="SetShortestQueue", shapes=dict.fromkeys(["ab", "ac"], Shape(1e9))
    )
    assert tables["by"] == {"a>b>d": 500, "a>c>d": 500}
    assert [(row["next_hop"], row["percent"]) for row in tables["weights"][:2]] == [("b", 50), ("c", 50)]


def test_the_weights_show_the_way_that_the_queues_pick_now(by_queue):
    tables = by_queue("(Choice(2), Choice(3, bias=20.5))", duration_s=0.21)
    assert [(row["next_hop"], row["percent"]) for row in tables["weights"] if row["node"] == "a"] == [
        ("c", 100)
    ]


def test_a_detour_is_marked_with_the_queue_that_it_avoided(by_queue):
    hook = "def on_packet(self, now, packet): yield Count(str(packet.mark))"
    entry = "(Choice(2, bias=1),), detours=(Choice(3, state=1, bias=96),)"
    assert counters(by_queue(entry, hook, events=released(0, 1))) == {"96": 1, "97": 1}


def test_the_shortest_queue_passes_over_a_dead_port(by_queue):
    events = (StopController(0), SetLink(0, 0, False), SetLink(0.5, 1, False), SetLink(0.8, 0, True))
    tables = by_queue("(Choice(2), Choice(3, bias=1000))", shapes={}, events=events)
    assert tables["by"] == {"a>c>d": 50, "a": 0, "a>b>d": 20}


@pytest.mark.parametrize(
    ("action", "entry", "words"),
    [
        ("SetEntry", "(Choice(2, bias=1),)", "can have a bias"),
        ("SetShortestQueue", "(Choice(2, limit=1, overflow=Choice(3, bias=1)),)", "can have a bias"),
        ("SetShortestQueue", "(Choice(2, 3),)", "no route, weight or backup"),
        ("SetShortestQueue", "(Route((2, 3)),)", "no route, weight or backup"),
        ("SetShortestQueue", "(Choice(2, backup=Choice(3)),)", "no route, weight or backup"),
        ("SetShortestQueue", "(Choice(2, bias=float('nan')),)", "finite"),
        ("SetShortestQueue", "map(Choice, self.ports)", "as tuples"),
        ("SetShortestQueue", "(), detours=(Choice(2),)", "detours need a choice"),
        ("SetShortestQueue", "(Choice(2),), detours=(Choice(3, mark=1),)", "give it none"),
    ],
)
def test_what_an_entry_would_ignore_is_refused(diamond, action, entry, words):
    with pytest.raises(RunError, match=words):
        diamond(entry, action=action)


def test_an_algorithm_reads_its_queues_once_it_has_said_so(by_queue):
    hook = "def on_packet(self, now, packet): yield Count('queued', self.queue_length(2))"
    entry = "(Choice(2, notify=True),)"
    assert counters(by_queue(entry, f"reads_queues = True\n        {hook}")) == {"queued": sum(range(101))}
    with pytest.raises(RunError, match="reads_queues = True"):
        by_queue(entry, hook)


def test_a_new_rate_applies_to_the_frame_being_sent(diamond):
    events = (Reshape(5, 0, Shape(1e9)),)
    total = diamond("(Choice(2),)", shapes={"ab": Shape(1, queue_packets=1)}, events=events)["totals"][0]
    assert total["delivered"] == 501


def test_the_ttl_ends_a_loop(network, simulate):
    algorithm = """
    def on_start(self, now):
        if self.node < 2:
            yield SetEntry(2, (Choice(2),))
    """
    tables = simulate(network("ab bc"), algorithm, flows=(Flow(0, 2, 8e4),), duration_s=1)
    assert tables["totals"][0]["looped"] == tables["totals"][0]["dropped"] == 10
    assert sum(row["packets"] for row in tables["links"]) == 630


def test_messages_wait_in_the_queue_and_take_time(network, simulate):
    algorithm = """
    def on_start(self, now):
        if self.node < 2:
            yield SetEntry(2, (Choice(self.node + 2),))
            yield SetTimer("send", 1)
    def on_timer(self, now, name):
        for via in (2, None, Route((2, 3)), 2) if self.node == 0 else ():
            yield Send(2, bytes(58), via)
    def on_message(self, now, message):
        assert message == Message(0, 2, bytes(58))
        yield Count(f"{now:.3f}")
    """
    tables = simulate(network("ab bc", Shape(8000, 0.5, queue_packets=3)), algorithm, duration_s=5)
    assert counters(tables) == {"2.200": 1, "2.300": 1, "2.400": 1}
    assert (tables["totals"][0]["control_bytes"], tables["links"][0]["queue_drops"]) == (600, 1)


def test_wandering_packets_are_counted_across_many_paths(network, simulate):
    algorithm = """
    def on_start(self, now):
        if self.node < 4:
            yield SetEntry(4, tuple(Choice(port) for port in self.ports))
    """
    topology = network("ab ac ad bc bd cd de", Shape(delay_s=0.001))
    tables = simulate(topology, algorithm, flows=(Flow(0, 4, 8e6),), duration_s=100)
    total = tables["totals"][0]
    crossings = total["hops"] * total["delivered"] + 63 * total["dropped"]
    assert crossings == approx(sum(row["packets"] for row in tables["links"]), rel=0.001)
    # Without a loop: a>d>e, a>x>d>e and a>x>y>d>e.
    assert 1 - total["looped"] / total["sent"] == approx((1 / 3 + 2 / 9 + 2 / 27) / 4, abs=0.005)


def test_tcp_is_refused(network, simulate):
    with pytest.raises(InputError, match=r"from a to b is TCP.*--engine mininet"):
        simulate(network("ab"), flows=(Flow(0, 1, 0, protocol="tcp"),), duration_s=1)


def test_an_algorithms_exception_shows_its_own_line(diamond):
    with pytest.raises(RunError, match=r"(?s)mine\.py.*1 / 0.*ZeroDivisionError") as caught:
        diamond("(Choice(2, notify=True),)", "def on_packet(self, now, packet): yield 1 / 0")
    assert "sim.py" not in str(caught.value)


def test_endless_messages_in_one_instant_fail_the_run(network, simulate):
    algorithm = """
    def on_start(self, now): yield Send(1 - self.node, b"", 2)
    def on_message(self, now, message): yield Send(1 - self.node, b"", 2)
    """
    with pytest.raises(RunError, match="no time passes"):
        simulate(network("ab"), algorithm, duration_s=1)


def test_ctrl_c_stops_a_run_that_never_calls_the_algorithm(network, simulate):
    topology, timer = network("ab"), threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            simulate(topology, flows=(Flow(0, 1, 1e8),), duration_s=1e9, bin_s=1e9)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, before)
