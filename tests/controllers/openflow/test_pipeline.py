"""The rules that entries become."""

import random
import struct
from dataclasses import replace

from hypothesis import assume, given, settings
from hypothesis import strategies as st
from os_ken.ofproto import ofproto_v1_5 as ofp

from routebed.controllers.api import Choice
from routebed.controllers.openflow import frames, messages
from routebed.controllers.openflow.pipeline import Pipeline
from routebed.controllers.runtime import Entry
from routebed.testbed.core import ffi, lib
from routebed.testbed.core.entries import Compiler
from routebed.topologies.model import Link, Node, Topology

STAR = Topology("star", tuple(map(Node, "abcd")), (Link(0, 1), Link(0, 2), Link(0, 3)))


def choices(inner):
    limits = st.none() | st.integers(1, 2)
    return st.builds(
        Choice, st.integers(2, 4), backup=inner, limit=limits, overflow=inner, notify=st.booleans()
    )


@st.composite
def entries(draw):
    weights = draw(st.sampled_from([(100,), (60, 40), (20, 30, 50)]))
    drawn = [draw(choices(st.none() | choices(st.none()))) for _ in weights]
    return Entry(tuple(replace(one, weight=w) for one, w in zip(drawn, weights, strict=True)))


def entries_by_queue(**fields):
    choice = st.builds(Choice, st.integers(2, 4), bias=st.sampled_from([0, 0.5, 1, 2]), **fields)
    straight, detours = (st.lists(choice, min_size=least, max_size=3).map(tuple) for least in (1, 0))
    return st.builds(Entry, straight, by_queue=st.just(True), detours=detours)


def group_changes(outbox):
    """The command, the group and the whole message of each group-mod."""
    outbox = bytes(outbox)
    while outbox:
        _, kind, length, _, command, group = struct.unpack_from("!BBHIH2xI", outbox)
        if kind == ofp.OFPT_GROUP_MOD:
            yield command, group, outbox[:length]
        outbox = outbox[length:]


ANY_ENTRY = st.none() | entries() | entries_by_queue(notify=st.booleans(), limit=st.none() | st.just(2))


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.lists(st.tuples(st.integers(1, 3), ANY_ENTRY), max_size=12))
def test_groups_are_added_once_and_deleted_with_their_last_user(changes):
    pipeline = Pipeline(0, STAR)
    for destination, entry in [*changes, (1, None), (2, None), (3, None)]:
        pipeline.set_entry(destination, 0, entry)
        pipeline.set_level(2, destination - 1)
    groups = set()
    for command, group, _ in group_changes(pipeline.outbox):
        assert (group in groups) == (command != ofp.OFPGC_ADD)
        groups = groups - {group} if command == ofp.OFPGC_DELETE else groups | {group}
    assert groups == set()


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(entries_by_queue(state=st.integers(0, 1)), st.integers(0, 1000))
def test_the_group_points_where_the_c_core_sends_a_packet(entry, seed):
    assume(len(entry.choices) + len(entry.detours) > 1)
    rng, pipeline = random.Random(seed), Pipeline(0, STAR)
    switches = ffi.gc(lib.rb_switches_new(4, 6, 1, ffi.NULL, ffi.NULL), lib.rb_switches_free)
    lib.rb_switches_set_entry(switches, 0, 1, 0, Compiler(STAR).compile(0, entry))
    pipeline.set_entry(1, 0, entry)
    for _ in range(30):
        port, up, packets = rng.randint(2, 4), rng.random() > 0.2, rng.choice([0, 0, 1, 1, 2, 3, 70_000])
        pipeline.set_up(port, up)
        pipeline.set_level(port, packets)
        lib.rb_switches_set_up(switches, STAR.ports[0][port].channel, up)
        lib.rb_switches_set_level(switches, STAR.ports[0][port].channel, packets)
        header = ffi.new("rb_header *", {"destination": 1, "ttl": 9})
        channel = lib.rb_switches_forward(switches, 0, -1, header, 0)
        actions = messages.set_field("eth_dst", frames.DISCARD)
        if channel >= 0:
            actions = messages.set_field("eth_dst", frames.destination_field(header.state, header.mark))
            actions += messages.output(STAR.real_ports[channel])
        *_, (_, _, latest) = group_changes(pipeline.outbox)
        assert actions in latest


def test_a_queues_change_turns_one_group_for_destinations_near_and_far():
    pipeline = Pipeline(0, STAR)
    for hops in 1, 2, 3:
        pipeline.set_entry(hops, 0, Entry((Choice(2, bias=hops), Choice(3, bias=hops + 1)), by_queue=True))
    assert [pipeline.lowest_limit(port) for port in (2, 3, 4)] == [1, 1, 0]
    pipeline.outbox.clear()
    pipeline.set_level(2, 1)
    assert not pipeline.outbox
    pipeline.set_level(2, 2)
    [(command, _, message)] = group_changes(pipeline.outbox)
    assert (command, message) == (ofp.OFPGC_MODIFY, pipeline.outbox)
