"""The C core (`core.h`), and the model's values in its terms."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

from routebed.testbed.core._core import ffi, lib
from routebed.testbed.scenario import Flow
from routebed.topologies.model import Shape

__all__ = ["INT32_MAX", "ffi", "flows", "lib", "shape"]

INT32_MAX = 2**31 - 1
_PATTERNS = {"constant": lib.RB_CONSTANT, "poisson": lib.RB_POISSON, "onoff": lib.RB_ONOFF}
_DISCIPLINES = {"red": lib.RB_RED, "codel": lib.RB_CODEL}
_STEPS: WeakKeyDictionary[Any, list[Any]] = WeakKeyDictionary()
"""Keeps the steps that an array of flows points to, for as long as that array lasts."""


def shape(of: Shape) -> Any:
    """An rb_shape."""
    limits = [min(limit or 0, INT32_MAX) for limit in (of.queue_packets, of.queue_bytes)]
    values = [of.rate_bps or 0, of.delay_s, of.jitter_s, of.loss, *limits, of.overhead_bytes, of.half_duplex]
    settings = vars(of.discipline).copy() if of.discipline else {}
    kind = _DISCIPLINES.get(settings.pop("name", ""), lib.RB_DROP_TAIL)
    return ffi.new("rb_shape *", [*values, {"kind": kind, "ecn": of.ecn, **settings}])[0]


def flows(of: Sequence[Flow], duration_s: float, origin_s: float = 0.0) -> Any:
    """An rb_flow for each flow, timed from `origin_s`. A TCP flow, or one with no rate, sends nothing."""
    found = ffi.new("rb_flow[]", len(of))
    kept = _STEPS[found] = list[Any]()
    for out, flow in zip(found, of, strict=True):
        out.source, out.destination, out.size_bytes = flow.source, flow.destination, flow.size_bytes
        out.pattern, out.on_s, out.off_s = _PATTERNS[flow.pattern], flow.on_s, flow.off_s
        out.start_s = out.stop_s = origin_s + flow.start_s
        out.ecn = flow.ecn
        if flow.protocol == "tcp":
            out.tcp, out.tracked_s = True, duration_s
        elif flow.rate_bps > 0:
            bits = 8 * flow.size_bytes
            out.interval_s = bits / flow.rate_bps
            out.stop_s = origin_s + max(flow.start_s, flow.end_s(duration_s))
            if flow.steps:
                kept.append(_steps(flow, duration_s, origin_s))
                out.steps, out.step_count = kept[-1], len(kept[-1])
    return found


def _steps(flow: Flow, duration_s: float, origin_s: float) -> Any:
    """An rb_step for each step that begins before the flow ends."""
    import numpy as np  # Importing it can outlast a run that has no steps.

    given = np.asarray(flow.steps, float)
    steps = given[: given[:, 0].searchsorted(flow.end_s(duration_s))].copy()
    steps[:, 0] += origin_s
    steps[:, 1] /= 8 * flow.size_bytes
    return ffi.from_buffer("rb_step[]", steps)
