"""The rules that entries become."""

import struct
from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st
from os_ken.ofproto import ofproto_v1_5 as ofp

from routebed.controllers.api import Choice
from routebed.controllers.openflow.pipeline import Pipeline
from routebed.controllers.runtime import Entry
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


@given(st.lists(st.tuples(st.integers(1, 3), st.none() | entries()), max_size=12))
def test_groups_are_added_once_and_deleted_with_their_last_user(changes):
    pipeline = Pipeline(0, STAR)
    for destination, entry in [*changes, (1, None), (2, None), (3, None)]:
        pipeline.set_entry(destination, 0, entry)
        pipeline.set_level(2, destination - 1)
    groups, outbox = set(), bytes(pipeline.outbox)
    while outbox:
        _, kind, length, _, command, group = struct.unpack_from("!BBHIH2xI", outbox)
        if kind == ofp.OFPT_GROUP_MOD:
            assert (group in groups) == (command != ofp.OFPGC_ADD)
            groups = groups - {group} if command == ofp.OFPGC_DELETE else groups | {group}
        outbox = outbox[length:]
    assert groups == set()
