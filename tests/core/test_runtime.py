"""Rounding, frames, and the rules that entries become."""

import struct
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from os_ken.ofproto import ofproto_v1_5 as ofp
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from routebed.controllers.api import Choice, Message
from routebed.controllers.openflow import frames
from routebed.controllers.openflow.pipeline import Pipeline
from routebed.controllers.runtime import Entry
from routebed.controllers.shares import apportion
from routebed.topologies.model import Link, Node, Topology

STAR = Topology("star", tuple(map(Node, "abcd")), (Link(0, 1), Link(0, 2), Link(0, 3)))


@given(st.lists(st.floats(1e-9, 1e9), min_size=1, max_size=30), st.sampled_from([10, 100]))
def test_shares_sum_to_the_whole_and_stay_within_one_of_exact(weights, total):
    shares = apportion(weights, total)
    assert sum(shares) == total
    assert shares == pytest.approx([total * weight / sum(weights) for weight in weights], abs=1)


@given(st.integers(0, 5000), st.integers(0, 5000), st.integers(2, 4095), st.binary(max_size=1472))
def test_a_control_frame_is_valid_udp_and_reads_back(node, destination, port, payload):
    frame = frames.control_frame(node, destination, 0, frames.source_field(in_port=port), payload)
    packet = Ether(frame)
    checksum = packet[IP].chksum
    del packet[IP].chksum
    assert Ether(bytes(packet))[IP].chksum == checksum
    assert (packet[IP].dst, packet[UDP].len) == (frames.address_text(destination), 8 + len(payload))
    assert frames.parse(frame) == Message(node, port, payload)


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
