"""The C core (`core.h`), and the model's values in its terms."""

from collections.abc import Sequence
from typing import Any

from routebed.testbed.native._core import ffi, lib
from routebed.testbed.scenario import Flow
from routebed.topologies.model import Shape

__all__ = ["INT32_MAX", "ffi", "flows", "lib", "shape"]

INT32_MAX = 2**31 - 1
_PATTERNS = {"constant": lib.RB_CONSTANT, "poisson": lib.RB_POISSON, "onoff": lib.RB_ONOFF}


def shape(of: Shape) -> Any:
    """An rb_shape."""
    limits = [min(limit or 0, INT32_MAX) for limit in (of.queue_packets, of.queue_bytes)]
    values = [of.rate_bps or 0, of.delay_s, of.jitter_s, of.loss, *limits, of.overhead_bytes, of.half_duplex]
    return ffi.new("rb_shape *", values)[0]


def flows(of: Sequence[Flow], duration_s: float) -> Any:
    """An rb_flow for each flow. A TCP flow, or one with no rate, stops at its start and so sends nothing."""
    found = ffi.new("rb_flow[]", len(of))
    for out, flow in zip(found, of, strict=True):
        out.source, out.destination, out.size_bytes = flow.source, flow.destination, flow.size_bytes
        out.pattern, out.on_s, out.off_s = _PATTERNS[flow.pattern], flow.on_s, flow.off_s
        out.start_s = out.stop_s = flow.start_s
        if flow.protocol == "udp" and flow.rate_bps > 0:
            out.interval_s = 8 * flow.size_bytes / flow.rate_bps
            stop_s = duration_s if flow.stop_s is None else min(flow.stop_s, duration_s)
            out.stop_s = max(flow.start_s, stop_s)
    return found
