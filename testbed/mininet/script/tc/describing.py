"""Rewrites the kernel's descriptions of a tree, so that each stand-in appears as what it stands for."""

import struct
from dataclasses import replace

from routebed.testbed.mininet.sandbox import netlink
from routebed.testbed.mininet.script.tc import messages
from routebed.testbed.mininet.script.tc.messages import MAJOR, OPTIONS, ROOT, STATS, STATS2, XSTATS, Request
from routebed.testbed.mininet.script.tc.queues import Red
from routebed.testbed.mininet.script.tc.schedulers import Hfsc
from routebed.testbed.mininet.script.tc.stand_in import StandIn
from routebed.testbed.mininet.script.tc.tree import Tree

_QUEUE, _OWN_STATISTICS = 3, 4  # within STATS2
_HFSC_ROOT = messages.of_kind("hfsc", b"")


def describe(tree: Tree | None, found: list[Request]) -> list[Request]:
    """What a script is to see of the kernel's answers about one interface."""
    shown = [
        each
        for each in found
        if each.action != messages.NEW_FILTER or each.info >> 16 != messages.OWN_PREFERENCE
    ]
    if not tree or not tree.stand_ins:
        return shown
    counters = {stand_in: stand_in.counters() for stand_in in tree.stand_ins.values()}
    for own, counts in counters.items():
        # As in Linux, a qdisc's backlog and drops are also those of all that is above it.
        above = {own.handle, own.handle | 1}
        for parent in tree.above(own.handle):
            above |= {parent, parent & MAJOR}
        drops = counts.overflows + counts.early_drops + counts.lost
        for each in shown:
            if each.action != messages.NEW_FILTER and each.handle in above:
                _add(each, counts.backlog_packets, counts.backlog_bytes, drops)
    leaves = {stand_in.leaf for stand_in in tree.stand_ins.values() if stand_in.leaf}
    kept: list[Request] = []
    for each in shown:
        stand_in = tree.stand_ins.get(each.handle & MAJOR)
        if each.action == messages.NEW_QDISC:
            if each.handle in leaves:
                continue
            if (owner := tree.stand_ins.get(each.parent & MAJOR)) and owner.kind.has_class:
                each.parent = owner.child_parent
            if stand_in:
                _rename(each, stand_in, stand_in.kind.options(), stand_in.kind.statistics(counters[stand_in]))
        elif each.action == messages.NEW_CLASS and stand_in:
            if stand_in.leaf and not isinstance(stand_in.kind, Red):  # Only RED lists a class with no child.
                continue
            if isinstance(stand_in.kind, Hfsc) and all(one.handle != stand_in.handle for one in kept):
                kept.append(replace(each, handle=stand_in.handle, parent=ROOT, info=0, attributes=_HFSC_ROOT))
            each.info = 0 if stand_in.leaf else each.info
            _rename(each, stand_in, stand_in.class_options.get(each.handle, b""), b"")
            if each.parent == ROOT:
                each.parent = stand_in.handle
        kept.append(each)
    return kept


def _rename(each: Request, stand_in: StandIn, options: bytes, statistics: bytes) -> None:
    nested = netlink.unpack(each.attributes.get(STATS2, b""))
    nested.pop(_OWN_STATISTICS, None)
    each.attributes.pop(XSTATS, None)
    each.attributes |= messages.of_kind(stand_in.kind.name, options)
    if not options:
        del each.attributes[OPTIONS]
    if statistics:
        nested[_OWN_STATISTICS] = each.attributes[XSTATS] = statistics
    each.attributes[STATS2] = netlink.pack(nested)


def _add(each: Request, packets: int, size: int, drops: int) -> None:
    """Add to both forms of the statistics, gnet_stats_queue and the older tc_stats."""
    nested = netlink.unpack(each.attributes.get(STATS2, b""))
    if _QUEUE in nested:
        nested[_QUEUE] = _summed(nested[_QUEUE], {0: packets, 4: size, 8: drops})
        each.attributes[STATS2] = netlink.pack(nested)
        each.attributes[STATS] = _summed(each.attributes[STATS], {12: drops, 28: packets, 32: size})


def _summed(fields: bytes, additions: dict[int, int]) -> bytes:
    summed = bytearray(fields)
    for offset, addition in additions.items():
        struct.pack_into("I", summed, offset, (struct.unpack_from("I", fields, offset)[0] + addition) % 2**32)
    return bytes(summed)
