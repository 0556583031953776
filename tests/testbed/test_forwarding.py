"""One suite of forwarding, which Open vSwitch, native switches and the simulator must all pass.

Each case is a small network of its own. They run side by side, so each kind of switch starts only once.
"""

import textwrap
from dataclasses import dataclass, replace

import pytest
from pytest import approx

from routebed.testbed import play
from routebed.testbed.controls import Routing
from routebed.testbed.scenario import Flow, Scenario, SetLink
from routebed.topologies.model import Link, Node, Shape, Topology

DURATION_S = 3
QUICK = Shape(delay_s=0.001)
SLOW = Shape(8e4, overhead_bytes=-42)
"""10 packets a second."""


@dataclass(frozen=True)
class Case:
    """`entries` has the arguments to SetEntry, a line each, or after a colon those to another action.

    Flows go from the first node to the last.
    """

    links: str
    entries: dict[str, str]
    packets_per_s: int = 100
    flows: int = 1
    slow: str = ""
    down: str = ""
    sends: str = ""
    later: str = ""
    """The first node's entry from half time."""

    @property
    def names(self):
        return sorted(set(self.links) - {" "})


def fork(entry, **settings):
    """a has two links to b, by its ports 2 and 3. b goes on to c, and tells of the packets in state 1."""
    relay = "(Choice(4),)\n(Choice(4, notify=True),), state=1"
    return Case("ab ab bc", {"a": entry, "b": relay}, **settings)


THIRDS = "(Choice(2, 34), Choice(3, 33), Choice(4, 33))"
FOUR_WAYS = Case(
    "ab ac ad ae bf cf df ef",
    {"a": f"{THIRDS}, per_flow=True"} | dict.fromkeys("bcde", "(Choice(3),)"),
    packets_per_s=2,
    flows=40,
)

CASES = {
    "weights": fork("(Choice(2, 3), Choice(3, 7))", packets_per_s=400),
    "hops": Case(
        "ab ac bd cd de df eg fg",
        {"a": "(Choice(2), Choice(3))", "d": "(Choice(4), Choice(5))"}
        | dict.fromkeys("bcef", "(Choice(3),)"),
    ),
    "flows": Case(
        "ab ac bd cd",
        {"a": "(Choice(2), Choice(3)), per_flow=True"} | dict.fromkeys("bc", "(Choice(3),)"),
        packets_per_s=3,
        flows=40,
    ),
    "flowlets": fork("(Choice(2), Choice(3)), flowlet_gap_s=0.03", packets_per_s=12),
    "not tcp": fork("(Choice(2), Choice(3)), flowlet_gap_s=2, tcp_only=True", packets_per_s=12),
    "unbroken": replace(FOUR_WAYS, entries=FOUR_WAYS.entries | {"a": f"{THIRDS}, flowlet_gap_s=2"}),
    "reweighted": replace(
        FOUR_WAYS, later="(Choice(2, 4), Choice(3, 33), Choice(4, 33), Choice(5, 30)), per_flow=True"
    ),
    "marks": fork("(Choice(2, state=1, mark=9, notify=True),)", packets_per_s=10),
    "unknown": fork("(Choice(2, state=5),)", packets_per_s=10),
    "route": fork("(Route((2, 3, 2, 4)),)", packets_per_s=10),
    "backup": fork("(Choice(2, backup=Choice(3)),)", packets_per_s=10, down="ab"),
    "dead": fork("(Choice(2),)", packets_per_s=10, down="ab"),
    "overflow": fork("(Choice(2, limit=3, overflow=Choice(3)),)", packets_per_s=30, slow="ab"),
    "limit": fork("(Choice(2, limit=3, notify_drop=True),)", packets_per_s=30, slow="ab"),
    "shortest": fork("SetShortestQueue: (Choice(2), Choice(3, bias=2.5))", packets_per_s=30, slow="ab"),
    "detour": fork(
        "SetShortestQueue: (Choice(2),), detours=(Choice(3, state=1, bias=2.5),)", packets_per_s=30, slow="ab"
    ),
    "loop": Case("ab bc", dict.fromkeys("ab", "(Choice(2),)"), packets_per_s=2),
    "messages": fork("(Choice(2),)", flows=0, sends="3, None, Route((2, 3, 2, 4))"),
}

ALGORITHM = """
from routebed.controllers.api import *

class Cases(Algorithm):
    reads_queues = True

    def on_start(self, now):
        if self.topology.nodes[self.node].name == "limit.a":
            yield SetTimer("read", 2.5)
{start}

    def on_timer(self, now, name):
        if name == "read":
            yield Count("length", self.queue_length(2))
            yield Count("mean length", self.queue_area(now, 2) / now)
            return
        if name == "later":
            yield self.later
            return
        for via in self.vias:
            yield Send(name, b"hello", via)

    def on_message(self, now, message):
        source = self.topology.nodes[message.source].name
        yield Count(f"{{message.payload}} from {{source}} by {{message.port}}")

    def on_packet(self, now, packet):
        yield Count(f"state {{packet.state}}, mark {{packet.mark}}, {{packet.in_port}}>{{packet.out_port}}")

    def on_port(self, now, port, up):
        yield Count(f"port {{port}} up={{up}}")
"""


def join_cases():
    """One scenario, in which the node a of the case `loop` is `loop.a`. Also gives each case's links."""
    nodes, links, flows, events, start, own_links = [], [], [], [], [], {}
    for name, case in CASES.items():
        index = {letter: len(nodes) + at for at, letter in enumerate(case.names)}
        first, last = len(nodes), len(nodes) + len(index) - 1
        nodes += [Node(f"{name}.{letter}") for letter in index]
        pairs = case.links.split()
        own_links[name] = range(len(links), len(links) + len(pairs))
        if case.down:
            events.append(SetLink(1, len(links) + pairs.index(case.down), False))
        for at, ends in enumerate(pairs):
            shape = SLOW if case.slow and at == pairs.index(case.slow) else QUICK
            links.append(Link(*map(index.get, ends), shape, shape))
        flows += [Flow(first, last, 8000 * case.packets_per_s)] * case.flows
        for letter, entries in case.entries.items():
            for action, _, arguments in (line.rpartition(": ") for line in entries.splitlines()):
                start.append(
                    f"if self.node == {index[letter]}: yield {action or 'SetEntry'}({last}, {arguments})"
                )
        if case.later:
            later = f"self.later = SetEntry({last}, {case.later}); yield SetTimer('later', {DURATION_S / 2})"
            start.append(f"if self.node == {first}: {later}")
        if case.sends:
            start.append(f"if self.node == {first}: self.vias = {case.sends}; yield SetTimer({last}, 0.5)")
    source = ALGORITHM.format(start=textwrap.indent("\n".join(start), " " * 8))
    return own_links, Scenario(
        topology=Topology("cases", tuple(nodes), tuple(links)),
        control=Routing("cases.py", source=source),
        flows=tuple(flows),
        events=tuple(events),
        duration_s=DURATION_S,
        bin_s=DURATION_S,
        links="wire",
        record=frozenset({"paths"}),
    )


class Seen:
    """What one case's packets did."""

    def __init__(self, name, tables, links):
        def own(table, column):
            return [row for row in tables[table] if row[column].startswith(f"{name}.")]

        self.flows, self.paths = own("flows", "source"), own("paths", "path")
        self.counters = {(row["node"][-1], row["name"]): row["value"] for row in own("counters", "node")}
        rows = [row for row in tables["links"] if row["link"] in links]
        self.forth, self.back = ([row["packets"] for row in rows[way::2]] for way in (0, 1))
        self.messages = sum(row["control_packets"] for row in rows)
        self.sent, self.delivered, self.dropped, self.looped = (
            sum(row[key] for row in self.flows) for key in ("sent", "delivered", "dropped", "looped")
        )


KINDS = ["sim", *(pytest.param(kind, marks=pytest.mark.emulation) for kind in ("ovs", "native"))]


@pytest.fixture(scope="module", params=KINDS)
def seen(request, tmp_path_factory):
    links, scenario = join_cases()
    engine, switches = ("sim", "ovs") if request.param == "sim" else ("mininet", request.param)
    result = play.run(replace(scenario, switches=switches), engine, tmp_path_factory.mktemp("run"))
    assert result.engine.get("switches", "sim") == request.param
    return {name: Seen(name, result.tables, links[name]) for name in CASES}


def paths_by_flow(seen):
    return [{row["path"] for row in seen.paths if row["flow"] == flow["flow"]} for flow in seen.flows]


def test_a_flow_draws_again_after_a_pause_and_only_then(seen):
    assert min(seen["flowlets"].forth[:2]) >= 6
    assert min(seen["not tcp"].forth[:2]) >= 6
    ways = paths_by_flow(seen["unbroken"])
    assert {len(paths) for paths in ways} == {1} and len(set.union(*ways)) == 3


def test_new_weights_move_only_the_flows_that_must_move(seen):
    moved = [paths for paths in paths_by_flow(seen["reweighted"]) if len(paths) > 1]
    assert len(moved) >= 3
    assert all(any(".b" in path for path in paths) and any(".e" in path for path in paths) for paths in moved)


def test_weights_split_one_flow(seen):
    """Of 1,200 packets, 64 are four standard deviations."""
    assert seen["weights"].forth[:2] == approx([360, 840], abs=64)


def test_each_hop_draws_its_own_choice(seen):
    assert [row["delivered"] for row in seen["hops"].paths] == approx([75] * 4, abs=32)


def test_per_flow_keeps_a_flow_on_one_path_and_spreads_many(seen):
    paths = seen["flows"].paths
    assert len(paths) == len({row["flow"] for row in paths}) == 40
    assert sum("flows.b" in row["path"] for row in paths) == approx(20, abs=13)


def test_state_and_mark_reach_the_next_node(seen):
    assert seen["marks"].counters == {
        ("a", "state 0, mark 0, 1>2"): 30,
        ("b", "state 1, mark 9, 2>4"): 30,
    }
    assert seen["marks"].delivered == 30


def test_a_state_with_no_entry_is_dropped(seen):
    assert (seen["unknown"].forth[2], seen["unknown"].dropped) == (0, 30)


def test_a_source_route_needs_no_entries_on_the_way(seen):
    route = seen["route"]
    assert [(row["path"].replace("route.", ""), row["delivered"]) for row in route.paths] == [
        ("a>b>a>b>c", 30)
    ]


def test_a_backup_takes_over_from_a_dead_port(seen):
    assert seen["backup"].forth[:2] == approx([10, 20], abs=5)
    assert seen["backup"].delivered >= 25


def test_a_dead_port_with_no_backup_drops_and_both_ends_hear_of_it(seen):
    assert [seen["dead"].delivered, seen["dead"].dropped] == approx([10, 20], abs=5)
    assert seen["dead"].counters == {(node, "port 2 up=False"): 1 for node in "ab"}


def test_a_limit_turns_packets_to_the_overflow(seen):
    assert seen["overflow"].forth[:2] == approx([30, 58], abs=10)
    assert seen["overflow"].delivered == 90


def test_a_limit_with_no_overflow_drops_and_tells(seen):
    assert seen["limit"].dropped == approx(58, abs=10)
    assert seen["limit"].counters["a", "state 0, mark 0, 1>2"] == seen["limit"].dropped


def test_an_algorithm_reads_a_queue_and_its_mean(seen):
    """The queue is held at its limit of 3, and has 2 from each departure until the next packet comes."""
    read = [seen["limit"].counters["a", name] for name in ("length", "mean length")]
    assert read == approx([3, 3], abs=1.5)


def test_the_shortest_queue_with_its_bias_is_taken(seen):
    """The slow link's queue grows to 3, and then the biased one takes what it cannot send."""
    assert seen["shortest"].forth[:2] == approx([30, 58], abs=10)
    assert seen["shortest"].delivered == 90


def test_a_detour_is_marked_with_the_queue_that_it_avoided(seen):
    told = seen["detour"].counters
    assert max(told, key=told.get) == ("b", "state 1, mark 3, 3>4")
    assert sum(told.values()) == approx(58, abs=10)


def test_the_ttl_ends_a_loop(seen):
    loop = seen["loop"]
    assert loop.sent == loop.dropped == loop.looped == 6
    ttl = 2 * sum(len(case.names) for case in CASES.values())
    assert [len(row["path"].split(">")) for row in loop.paths] == [ttl]


def test_messages_go_by_a_port_by_the_entry_or_by_a_route(seen):
    assert seen["messages"].counters == {("c", "b'hello' from messages.a by 2"): 3}
    assert seen["messages"].messages == 2 + 2 + 4
