"""The optional table `paths`. It is apart from the meter so that other runs need not import numpy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from routebed.testbed.core import ffi, lib
from routebed.testbed.meter.traffic import mean_and_sd
from routebed.testbed.result import Row
from routebed.testbed.scenario import Scenario

Array = NDArray[Any]


def _layout(struct: str) -> np.dtype[Any]:
    kinds = {"double": "f8", "uint64_t": "u8", "uint32_t": "u4"}
    fields = {name: (kinds[field.type.cname], field.offset) for name, field in ffi.typeof(struct).fields}
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype(
        {"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": ffi.sizeof(struct)}
    )


_RECORD = _layout("rb_record")
_STRAND = _layout("rb_strand")
_FLOW_SUMS = _layout("rb_flow_sums")


class _Sums:
    """Rows of numbers, added up by an integer key."""

    def __init__(self, columns: int) -> None:
        self._parts: list[tuple[Array, Array]] = [(np.zeros(0, np.int64), np.zeros((0, columns)))]

    def add(self, keys: Array, rows: Array) -> None:
        self._parts.append((keys, rows))
        if sum(len(keys) for keys, _ in self._parts) > 2 * len(self._parts[0][0]):
            self.totals()

    def totals(self) -> tuple[Array, Array]:
        """The keys in order, and their rows."""
        keys, rows = map(np.concatenate, zip(*self._parts, strict=True))
        if len(keys):
            order = np.argsort(keys, kind="stable")
            first = np.flatnonzero(np.diff(keys[order], prepend=-1))
            keys, rows = keys[order[first]], np.add.reduceat(rows[order], first)
        self._parts = [(keys, rows)]
        return keys, rows


class PathTable:
    """Finished packets, summed by their bin of time, their flow and the nodes that they reached."""

    def __init__(self, scenario: Scenario, edges_s: Sequence[float], flow_sums: Any) -> None:
        """`flow_sums` is the tally's rb_flow_sums[], which must have each packet before this does."""
        self._flows = scenario.flows
        self._topology = scenario.topology.flattened
        self._starts_s = np.array(edges_s[:-1])
        memory = ffi.buffer(flow_sums, len(scenario.flows) * _FLOW_SUMS.itemsize)
        self._first_delay_s = np.frombuffer(memory, _FLOW_SUMS)["first_delay_s"]
        self._routes: dict[tuple[int, tuple[int, ...]], int] = {}
        self._sums = _Sums(4)
        self._parent, self._channel = ffi.new("uint32_t *"), ffi.new("int32_t *")

    def add(self, log: Any, taken: Any, count: int) -> None:
        """`taken` is an rb_record[] from that rb_log."""
        records = np.frombuffer(ffi.buffer(taken, count * _RECORD.itemsize), _RECORD)
        self._add(log, records[records["fate"] != lib.RB_IN_FLIGHT], 1)

    def add_strands(self, log: Any, taken: Any, count: int) -> None:
        """`taken` is an rb_strand[], whose paths that rb_log numbers."""
        strands = np.frombuffer(ffi.buffer(taken, count * _STRAND.itemsize), _STRAND)
        self._add(log, strands, strands["packets"][:, None])

    def _add(self, log: Any, records: Array, packets: Array | int) -> None:
        flow, sent = records["flow"].astype(np.int64), records["sent"]
        delivered = records["fate"] == lib.RB_DELIVERED
        shifted = np.where(delivered, records["ended"] - sent - self._first_delay_s[flow], 0)
        bins = np.maximum(np.searchsorted(self._starts_s, sent, "right") - 1, 0)
        keys = bins << 32 | self._route_numbers(log, flow, records["path"])
        self._sums.add(keys, packets * np.column_stack((delivered, ~delivered, shifted, shifted**2)))

    def _route_numbers(self, log: Any, flow: Array, path: Array) -> Array:
        """A number for each pair of flow and nodes. Paths over parallel links share one."""
        pairs, inverse = np.unique(flow << 32 | path, return_inverse=True)
        routes = [(pair >> 32, self._nodes(log, pair & 0xFFFFFFFF)) for pair in pairs.tolist()]
        numbers = [self._routes.setdefault(route, len(self._routes)) for route in routes]
        return np.array(numbers, np.int64)[inverse]

    def _nodes(self, log: Any, path: int) -> tuple[int, ...]:
        """The nodes of a path after its first."""
        found, channels = [], self._topology.channels
        while path:
            lib.rb_log_paths(log, path, self._parent, self._channel, 1)
            found.append(channels[self._channel[0]].neighbour)
            path = self._parent[0]
        return tuple(reversed(found))

    def rows(self, count: Callable[[float], float]) -> list[Row]:
        names = [node.name for node in self._topology.nodes]
        routes = [
            (flow, ">".join(names[node] for node in (self._flows[flow].source, *nodes)))
            for flow, nodes in self._routes
        ]
        keys, sums = self._sums.totals()
        starts_s, first_delay_s = self._starts_s.tolist(), self._first_delay_s.tolist()
        rows: list[Row] = []
        for key, (delivered, dropped, shifted, squares) in zip(keys.tolist(), sums.tolist(), strict=True):
            flow, path = routes[key & 0xFFFFFFFF]
            mean_s, sd_s = mean_and_sd(delivered, first_delay_s[flow], shifted, squares)
            rows.append(
                {
                    "time_s": starts_s[key >> 32],
                    "flow": flow,
                    "path": path,
                    "delivered": count(delivered),
                    "dropped": count(dropped),
                    "delay_s": mean_s,
                    "delay_sd_s": sd_s,
                }
            )
        return rows
