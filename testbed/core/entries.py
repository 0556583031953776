"""Entries in the terms of the C core (`switches.h`)."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import groupby
from typing import Any

from routebed.controllers.runtime import Entry
from routebed.controllers.shares import SHARES
from routebed.testbed.core import INT32_MAX, ffi
from routebed.topologies.model import Port, Topology

_MOST_KEPT = 10_000


class Compiler:
    """Makes each entry's rb_entry, and keeps the latest ones. For a fluid, an even split is exact."""

    def __init__(self, topology: Topology, is_fluid: bool = False) -> None:
        self._ports, self._is_fluid = topology.ports, is_fluid
        self._empty = ffi.new("rb_entry *", {"choices": []})
        self._kept: dict[int, tuple[Entry, Any]] = {}

    def compile(self, node: int, entry: Entry | None) -> Any:
        if entry is None:
            return self._empty
        # The Runtime reuses a node's entries, and their identity is far cheaper to look up than their hash.
        known = self._kept.get(id(entry))
        if known is None:
            if len(self._kept) > _MOST_KEPT:
                self._kept.clear()
            is_exact = self._is_fluid and entry.is_nearly_even
            known = self._kept[id(entry)] = entry, _compile(entry, self._ports[node], is_exact)
        return known[1]


def _compile(entry: Entry, ports: dict[int, Port], is_exact: bool) -> Any:
    """The entry's own choices and detours, and then every backup and overflow."""
    choices, rows = [*entry.choices, *entry.detours], []
    shares = len(choices) if is_exact else SHARES
    if is_exact:
        choices = [replace(choice, weight=1) for choice in choices]
    elif entry.slots:  # A choice appears once for each run of its slots.
        choices = [replace(entry.choices[at], weight=len([*run])) for at, run in groupby(entry.slots)]
    for choice in choices:
        places = []
        for other in (choice.backup, choice.overflow):
            places.append(len(choices) if other else -1)
            choices += [other] if other else []
        limit = INT32_MAX if choice.limit is None else max(0, math.ceil(min(choice.limit, INT32_MAX)))
        out = choice.bias, ports[choice.port].channel, int(choice.weight), choice.state, choice.mark
        rows.append((*out, places[0], limit, places[1], bool(choice.notify), bool(choice.notify_drop)))
    straight = len(entry.choices) if entry.by_queue else 0
    splitting = entry.per_flow, entry.tcp_only, entry.flowlet_gap_s or 0
    return ffi.new("rb_entry *", (len(rows), shares, straight, len(entry.detours), *splitting, rows))
