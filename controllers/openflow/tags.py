"""Learns one tag for each bucket of a select group, by asking a real switch.

Every select group has the same buckets and hash, so a tag drawn evenly from these picks a bucket evenly.
"""

import socket

from os_ken.ofproto import ofproto_v1_5 as ofp

from routebed.basics.errors import RunError
from routebed.controllers.openflow import frames, messages
from routebed.controllers.openflow.connections import Connections
from routebed.controllers.shares import SHARES

_BATCH = 64


def learn_tags(connections: Connections, local_port: socket.socket, port_number: int) -> list[int]:
    """One tag for each bucket. It borrows node 0's switch, whose own rules must be installed afterwards."""
    answers = [
        messages.set_field("eth_dst", number) + messages.output(port_number) for number in range(SHARES)
    ]
    buckets = tuple(messages.bucket(number, answer, weighted=True) for number, answer in enumerate(answers))
    rules = messages.set_group(1, ofp.OFPGT_SELECT, buckets, messages.BY_TAG)
    rules += messages.add_flow(0, 1, messages.FORGET_IN_PORT + messages.to_group(1), in_port=port_number)
    connections.barrier(0, rules)
    connections.wait_for_barriers()
    tags: dict[int, int] = {}
    local_port.settimeout(20)
    for first in range(0, frames.TAG_MASK // 8, _BATCH):
        for tag in range(first, first + _BATCH):
            local_port.send(frames.control_frame(0, 0, 0, frames.source_field(tag=tag), b""))
        for _ in range(_BATCH):
            answer = local_port.recv(64)
            tags.setdefault(int.from_bytes(answer[:6]), int.from_bytes(answer[10:12]))
        if len(tags) == SHARES:
            return list(tags.values())
    raise RunError(
        f"this Open vSwitch reaches only {len(tags)} of {SHARES} buckets; use version 2.17 or later"
    )
