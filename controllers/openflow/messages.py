"""The few OpenFlow 1.5 messages that the adapter sends, encoded."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from os_ken.ofproto import ofproto_v1_5 as ofp
from os_ken.ofproto import ofproto_v1_5_parser as parser

from routebed.controllers.openflow import frames
from routebed.controllers.openflow.connections import PROTOCOL, encode
from routebed.topologies.model import show_mac


@dataclass(frozen=True)
class Encoded(parser.OFPAction):  # type: ignore[misc]
    """Actions or a property already in bytes. os-ken is too slow to encode 100 buckets at each change."""

    data: bytes

    def serialize(self, buffer: bytearray | None = None, offset: int = 0) -> bytes:
        if buffer is not None:
            buffer += bytes(max(offset - len(buffer), 0))  # os-ken fills in a header afterwards
            buffer[offset:] = self.data
        return self.data

    @property
    def len(self) -> int:
        return len(self.data)


def _action(action: Any) -> bytes:
    buffer = bytearray()
    action.serialize(buffer, 0)
    return bytes(buffer)


@lru_cache(maxsize=4096)
def set_field(name: str, value: int, mask: int | None = None) -> bytes:
    """Set an Ethernet address, or the masked part of one."""
    text = show_mac(value) if mask is None else (show_mac(value & mask), show_mac(mask))
    return _action(parser.OFPActionSetField(**{name: text}))


def set_metadata(value: int) -> bytes:
    return _action(parser.OFPActionSetField(metadata=value))


@lru_cache(maxsize=4096)
def output(port: int) -> bytes:
    return _action(parser.OFPActionOutput(port))


@lru_cache(maxsize=4096)
def to_group(group: int) -> bytes:
    return _action(parser.OFPActionGroup(group))


DECREMENT_TTL = _action(parser.OFPActionDecNwTtl())
FORGET_IN_PORT = _action(parser.OFPActionSetField(in_port_nxm=0))
"""Clears the in port, since a switch silently skips an output to the port that a packet came in by."""


def hash_on(fields: Sequence[tuple[int, bytes]], basis: int) -> Encoded:
    """Open vSwitch's selection-method property, for which os-ken has no class. A field is (OXM, mask)."""
    body = struct.pack("!III16sQ", 0x154D, 1, 0, b"hash", basis)
    body += b"".join(struct.pack("!I", header) + mask for header, mask in fields)
    data = struct.pack("!HH", ofp.OFPGPT_EXPERIMENTER, 4 + len(body)) + body
    return Encoded(data + bytes(-len(data) % 8))


BY_TAG = hash_on([(ofp.OXM_OF_ETH_SRC, frames.TAG_MASK.to_bytes(6))], 0)


def by_flow(node: int) -> Encoded:
    """The selection method that hashes on addresses and ports.

    Each node has its own hash. With a shared one, flows that took one port together would never be split at
    the next node.
    """
    addresses = [(header, b"\xff" * 4) for header in (ofp.OXM_OF_IPV4_SRC, ofp.OXM_OF_IPV4_DST)]
    ports = (ofp.OXM_OF_TCP_SRC, ofp.OXM_OF_TCP_DST, ofp.OXM_OF_UDP_SRC, ofp.OXM_OF_UDP_DST)
    return hash_on(addresses + [(header, b"\xff" * 2) for header in ports], node + 1)


def _match(fields: dict[str, Any]) -> Any:
    """A match with the Ethernet type first. os-ken would put it after fields that depend on it."""
    return parser.OFPMatch(_ordered_fields=sorted(fields.items(), key=lambda field: field[0] != "eth_type"))


def add_flow(
    table: int, priority: int, actions: bytes, *, then: int | None = None, cookie: int = 0, **match: Any
) -> bytes:
    steps = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [Encoded(actions)])]
    steps += [parser.OFPInstructionGotoTable(then)] if then else []
    where = {"table_id": table, "priority": priority, "cookie": cookie, "match": _match(match)}
    return encode(parser.OFPFlowMod(PROTOCOL, instructions=steps, **where))


COUNTING = 1 << 32
"""In the cookie of a flow that counts what hosts send to a node. The lower bits are that node."""
ASK_FOR_STATISTICS = encode(parser.OFPPortStatsRequest(PROTOCOL, 0, ofp.OFPP_ANY)) + encode(
    parser.OFPFlowDescStatsRequest(PROTOCOL, cookie=COUNTING, cookie_mask=COUNTING)
)


def delete_flows(table: int = ofp.OFPTT_ALL, priority: int | None = None, **match: Any) -> bytes:
    """With a `priority`, only the flow that has it and exactly this match."""
    which = (
        {"command": ofp.OFPFC_DELETE}
        if priority is None
        else {"command": ofp.OFPFC_DELETE_STRICT, "priority": priority}
    )
    anywhere = {"table_id": table, "out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
    return encode(parser.OFPFlowMod(PROTOCOL, match=_match(match), **which, **anywhere))


@lru_cache(maxsize=16384)
def bucket(number: int, actions: bytes, *, weighted: bool = False, watch: int | None = None) -> Encoded:
    properties = [parser.OFPGroupBucketPropWeight(ofp.OFPGBPT_WEIGHT, weight=1)] if weighted else []
    if watch:
        properties.append(parser.OFPGroupBucketPropWatch(ofp.OFPGBPT_WATCH_PORT, watch=watch))
    return Encoded(_action(parser.OFPBucket(number, [Encoded(actions)], properties)))


@lru_cache(maxsize=1024)
def set_group(
    group: int, kind: int, buckets: tuple[Encoded, ...], method: Encoded | None = None, *, new: bool = True
) -> bytes:
    command = ofp.OFPGC_ADD if new else ofp.OFPGC_MODIFY
    properties = [method] if method else []
    return encode(parser.OFPGroupMod(PROTOCOL, command, kind, group, buckets=buckets, properties=properties))


@lru_cache(maxsize=4096)
def delete_group(group: int = ofp.OFPG_ALL) -> bytes:
    return encode(parser.OFPGroupMod(PROTOCOL, ofp.OFPGC_DELETE, group_id=group))
