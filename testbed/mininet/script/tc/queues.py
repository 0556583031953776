"""The queue disciplines that the wire offers a script, with Linux's defaults."""

import errno
import math
import struct
from typing import Any, ClassVar

from routebed.testbed.core import lib
from routebed.testbed.mininet.sandbox import netlink
from routebed.testbed.mininet.script.tc.kind import Kind
from routebed.testbed.mininet.script.tc.messages import UnsupportedError, u32

_FRAME_BYTES = 1514


class Red(Kind):
    has_class = True
    _SETTINGS, _DECAYS, _PROBABILITY, _FLAGS = 1, 2, 3, 4
    _ECN, _LACKED = 1, ((2, "harddrop"), (4, "adaptive"), (8, "nodrop"))

    def change(self, options: bytes) -> None:
        self.values = netlink.unpack(options)
        _, least, most, _, probability_log, *_ = self._settings()
        if self._DECAYS not in self.values or most < least:
            raise OSError(errno.EINVAL, "")
        # tc's `probability 1` wraps to 0. Linux then takes a rounded form of it, as little as a half.
        rounded = ((2**32 - 1) >> probability_log) * max(most - least, 1) % 2**32
        self.values[self._PROBABILITY] = u32(self.number(self._PROBABILITY) or rounded)
        for flag, word in self._LACKED:
            if self._flags() & flag:
                raise UnsupportedError(f"red's `{word}`")

    def _settings(self) -> tuple[int, ...]:
        return self.read(self._SETTINGS, "3I4B")

    def _flags(self) -> int:
        return self._settings()[-1] | self.number(self._FLAGS)

    def options(self) -> bytes:
        return netlink.pack({key: value for key, value in self.values.items() if key != self._DECAYS})

    def settings(self) -> dict[str, Any]:
        limit, least, most, weight_log, _, cell_log, _ = self._settings()
        weight = min(2**-weight_log, 0.999)
        # For each span of idle time, tc gives how often the mean is halved, up to 31 times.
        cells = enumerate(self.values[self._DECAYS])
        halvings_per_s = max((count / (cell << cell_log) * 1e6 for cell, count in cells if cell), default=0)
        discipline = {
            "kind": lib.RB_RED,
            "ecn": bool(self._flags() & self._ECN),
            "min_packets": least,
            "max_packets": most,
            "probability": self.number(self._PROBABILITY) / 2**32,
            "weight": weight,
        }
        idle_packets_per_s = halvings_per_s / -math.log2(1 - weight)
        return {"limit_bytes": limit, "discipline": discipline, "idle_packets_per_s": idle_packets_per_s}

    def statistics(self, counters: Any) -> bytes:
        return struct.pack("4I", counters.early_drops, counters.overflows, 0, counters.marked)


class Codel(Kind):
    _TARGET, _LIMIT, _INTERVAL, _ECN = 1, 2, 3, 4
    defaults: ClassVar = {_TARGET: 5000, _LIMIT: 1000, _INTERVAL: 100_000, _ECN: 0}
    unsupported: ClassVar = {5: "ce_threshold"}

    def settings(self) -> dict[str, Any]:
        discipline = {
            "kind": lib.RB_CODEL,
            "ecn": bool(self.number(self._ECN)),
            "target_s": self.number(self._TARGET) / 1e6,
            "interval_s": self.number(self._INTERVAL) / 1e6,
        }
        return {"limit_packets": self.number(self._LIMIT), "discipline": discipline}


class FqCodel(Codel):
    name = "fq_codel"
    _FLOWS, _QUANTUM, _DROP_BATCH, _MEMORY = 5, 6, 8, 9
    defaults: ClassVar = Codel.defaults | {Codel._LIMIT: 10240, Codel._ECN: 1}
    defaults |= {_FLOWS: 1024, _QUANTUM: _FRAME_BYTES, _DROP_BATCH: 64, _MEMORY: 32 << 20}
    unsupported: ClassVar = {7: "ce_threshold"}

    def settings(self) -> dict[str, Any]:
        if not 0 < (flows := self.number(self._FLOWS)) <= 65536:
            raise OSError(errno.EINVAL, "")
        quantum = max(self.number(self._QUANTUM), 256)
        return super().settings() | {"flows": flows, "quantum": quantum, "favours_new_flows": True}

    def statistics(self, counters: Any) -> bytes:
        counts = counters.largest_bytes, counters.overflows, counters.marked, counters.new_flows
        return struct.pack("4x6I12x", *counts, *counters.flows_in_turn)


class Pie(Kind):
    _TARGET, _LIMIT, _UPDATE, _ALPHA, _BETA, _ECN = range(1, 7)
    defaults: ClassVar = {_TARGET: 15_000, _LIMIT: 1000, _UPDATE: 15_000, _ALPHA: 2, _BETA: 20, _ECN: 0}
    unsupported: ClassVar = {7: "bytemode", 8: "dq_rate_estimator"}

    def settings(self) -> dict[str, Any]:
        discipline = {
            "kind": lib.RB_PIE,
            "ecn": bool(self.number(self._ECN)),
            "target_s": self.number(self._TARGET) / 1e6,
            "interval_s": max(self.number(self._UPDATE), 1000) / 1e6,
            "alpha": self.number(self._ALPHA) / 16,
            "beta": self.number(self._BETA) / 16,
        }
        return {"limit_packets": self.number(self._LIMIT), "discipline": discipline}


class Fq(Kind):
    """Its flows take turns, but are not paced. BBR paces itself."""

    _LIMIT, _FLOW_LIMIT, _QUANTUM = 1, 2, 3
    defaults: ClassVar = {_LIMIT: 10_000, _FLOW_LIMIT: 100, _QUANTUM: 2 * _FRAME_BYTES}
    unsupported: ClassVar = {7: "maxrate", 12: "ce_threshold"}

    def settings(self) -> dict[str, Any]:
        return {
            "limit_packets": self.number(self._LIMIT),
            "flow_limit_packets": self.number(self._FLOW_LIMIT),
            "flows": 65536,
            "quantum": max(self.number(self._QUANTUM), 1),
            "favours_new_flows": True,
        }


class Sfq(Kind):
    _LAYOUT = struct.Struct("IiIIIII")  # the start of tc_sfq_qopt_v1
    _DEFAULTS = _FRAME_BYTES, 0, 127, 1024, 128, 127, 0

    def change(self, options: bytes) -> None:
        if any(options[self._LAYOUT.size :]):
            raise UnsupportedError("sfq's `redflowlimit`")
        given = self._LAYOUT.unpack_from(options.ljust(self._LAYOUT.size, b"\0"))
        self._fields = [value or default for value, default in zip(given, self._DEFAULTS, strict=True)]

    def options(self) -> bytes:
        return self._LAYOUT.pack(*self._fields).ljust(72, b"\0")

    def settings(self) -> dict[str, Any]:
        quantum, _, limit, divisor, _, depth, _ = self._fields
        flows = min(divisor, 65536)
        return {"limit_packets": limit, "flow_limit_packets": depth, "flows": flows, "quantum": quantum}
