"""Reads netem's options, as tc has encoded them for the kernel, into the wire's settings."""

import errno
import struct
from typing import Any

from routebed.testbed.core import lib
from routebed.testbed.mininet.sandbox import netlink
from routebed.testbed.mininet.script.tc.kind import Kind
from routebed.testbed.mininet.script.tc.messages import TICK_S, UnsupportedError

_HEAD = struct.Struct("6I")  # tc_netem_qopt
_CORRELATIONS, _TABLE, _REORDER, _CORRUPT, _LOSS_MODEL, _RATE, _ECN, _RATE64 = range(1, 9)
_DELAY64, _JITTER64, _SLOT = 10, 11, 12
_MODELS = {1: lib.RB_FOUR_STATE_LOSS, 2: lib.RB_GILBERT_ELLIOTT_LOSS}
ALWAYS = 2**32 - 1


class Netem(Kind):
    has_class = True

    def change(self, options: bytes) -> None:
        """As in Linux, a change that leaves out the rate, corruption or distribution keeps the old one."""
        if len(options) < _HEAD.size:
            raise OSError(errno.EINVAL, "")
        given = netlink.unpack(options[_HEAD.size :])
        if any(given.get(_SLOT, b"")):
            raise UnsupportedError("netem's `slot`")
        for replaced in _LOSS_MODEL, _DELAY64, _JITTER64, *([_RATE64] if _RATE in given else []):
            self.values.pop(replaced, None)
        self._head, self.values = options[: _HEAD.size], self.values | given

    def options(self) -> bytes:
        return self._head + netlink.pack({key: value for key, value in self.values.items() if key != _TABLE})

    def settings(self) -> dict[str, Any]:
        delay, limit, loss, gap, duplicate, jitter = _HEAD.unpack(self._head)
        delay_correlation, loss_correlation, duplicate_correlation = self.read(_CORRELATIONS, "3I")
        rate, packet_overhead, cell_size, cell_overhead = self.read(_RATE, "IiIi")
        table = memoryview(self.values.get(_TABLE, b"")).cast("h").tolist()
        netem = {
            "delay_ns": self.read(_DELAY64, "q")[0] or round(delay * TICK_S * 1e9),
            "jitter_ns": min(self.read(_JITTER64, "q")[0] or round(jitter * TICK_S * 1e9), 2**31 - 1),
            "table_size": len(table),
            "table": table,
            "delay_correlation": delay_correlation,
            "loss": (loss, loss_correlation),
            "duplicate": (duplicate, duplicate_correlation),
            "corrupt": self.read(_CORRUPT, "2I"),
            "reorder": self.read(_REORDER, "2I") if _REORDER in self.values else (ALWAYS, 0),
            "gap": gap,
            "ecn": bool(self.number(_ECN)),
            "rate_bps": 8 * max(rate, self.read(_RATE64, "Q")[0]),
            "packet_overhead": packet_overhead,
            "cell_size": cell_size,
            "cell_overhead": cell_overhead,
            "loss_model": lib.RB_RANDOM_LOSS,
        }
        for model, transitions in netlink.unpack(self.values.get(_LOSS_MODEL, b"")).items():
            netem |= {"loss_model": _MODELS[model], "transitions": memoryview(transitions).cast("I").tolist()}
        return {"limit_packets": limit, "netem": netem}

    def plain_loss(self, is_paced: bool) -> int | None:
        netem = self.settings()["netem"]
        timed = any(netem[key] for key in ("delay_ns", "jitter_ns", "rate_bps", "gap"))
        altered = netem["duplicate"][0] or netem["corrupt"][0] or netem["ecn"]
        if timed or altered or netem["loss_model"] != lib.RB_RANDOM_LOSS or all(netem["loss"]):
            return None
        return int(netem["loss"][0])
