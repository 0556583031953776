"""The report's signals, and the RSVP messages that carry them.

    signal     downstream                   upstream
    PROBE      Path with a label set        rides on RESV or NACK
    RESV       Path with a suggested label  Resv
    NACK       ResvErr                      PathErr
    ACK                                     Resv
    RLS        PathTear                     ResvTear
    REFRESH    Path                         Resv

A private object holds what RSVP has no place for: the signal, the method, the step, `seen` and `spread`.
"""

from enum import IntEnum
from typing import NamedTuple

from routebed.controllers.gmpls import rsvp
from routebed.controllers.gmpls.wire import Hop, require

Route = tuple[Hop, ...]
"""Each node from the sender on, with the port it sends by. The receiver's is its host's port."""
Key = tuple[int, int]
"""A request's sender, and its number there."""


class Kind(IntEnum):
    PROBE = 1
    RESV = 2
    NACK = 3
    ACK = 4
    RLS = 5
    REFRESH = 6


class Method(IntEnum):
    FORWARD = 1
    BACKWARD = 2
    HYBRID = 3


class Signal(NamedTuple):
    """One message of the reservation protocol.

    `step` counts a request's trips: even ones go downstream, and each is answered by the next.

    An RLS goes either way, and frees what its step or an earlier one reserved. `free` is a PROBE's set of
    candidates. `seen` tells the sender how many candidates its own PROBE ended with. Under first fit,
    the wavelength is drawn from the lowest candidate and the `spread` next ones.
    """

    kind: Kind
    method: Method
    request: int
    route: Route
    step: int
    downstream: bool
    wavelength: int | None = None
    free: frozenset[int] | None = None
    seen: int = 0
    spread: int = 0

    @property
    def key(self) -> Key:
        return self.route[0].node, self.request

    @property
    def name(self) -> str:
        riding = self.free is not None and self.kind is not Kind.PROBE
        return f"{self.kind.name}+PROBE" if riding else self.kind.name


_CARRIERS = {
    (Kind.PROBE, True): rsvp.Kind.PATH,
    (Kind.RESV, True): rsvp.Kind.PATH,
    (Kind.RESV, False): rsvp.Kind.RESV,
    (Kind.NACK, True): rsvp.Kind.RESV_ERR,
    (Kind.NACK, False): rsvp.Kind.PATH_ERR,
    (Kind.ACK, False): rsvp.Kind.RESV,
    (Kind.RLS, True): rsvp.Kind.PATH_TEAR,
    (Kind.RLS, False): rsvp.Kind.RESV_TEAR,
    (Kind.REFRESH, True): rsvp.Kind.PATH,
    (Kind.REFRESH, False): rsvp.Kind.RESV,
}
_CARRIED = {(int(kind), carrier): (kind, downstream) for (kind, downstream), carrier in _CARRIERS.items()}
_METHODS = {int(method): method for method in Method}
_NAME_A_WAVELENGTH = (Kind.RESV, Kind.ACK, Kind.REFRESH)
_LAST_STEP = 2**31


def encode(signal: Signal, node: int, port: int, refresh_s: float) -> bytes:
    """The datagram that `node` sends by `port`."""
    route = signal.route
    here = [hop.node for hop in route].index(node)
    if signal.downstream:
        ahead, behind = route[here + 1 :], route[here::-1]
    else:
        ahead, behind = route[:here][::-1], route[here:]
    error = None
    if signal.kind is Kind.NACK:
        cause = rsvp.LABEL_SET_EMPTY if signal.wavelength is None else rsvp.ALLOCATION_FAILED
        error = rsvp.Error(node, *cause)
    message = rsvp.Message(
        _CARRIERS[signal.kind, signal.downstream],
        rsvp.Lsp(route[0].node, route[-1].node, signal.request, signal.step // 2 % 2**16),
        node,
        port,
        route=ahead,
        recorded=behind,
        labels=signal.free,
        label=signal.wavelength,
        refresh_s=refresh_s,
        error=error,
        private=(signal.kind, signal.method, signal.step, signal.spread << 16 & 0xFFFF_0000 | signal.seen),
    )
    return rsvp.encode(message)


def decode(data: bytes) -> Signal:
    """Read one datagram, or raise DecodeError."""
    message = rsvp.decode(data)
    require(len(message.private) == 4, "not a lightpath signal")
    number, method, step, counts = message.private
    require((number, message.kind) in _CARRIED and method in _METHODS, "the signal is unknown")
    kind, downstream = _CARRIED[number, message.kind]
    require(step < _LAST_STEP and (kind is Kind.RLS or step % 2 != downstream), "the step is out of turn")
    require(kind is not Kind.PROBE or message.labels is not None, "a probe has no label set")
    require(kind not in _NAME_A_WAVELENGTH or message.label is not None, "the label is missing")
    route = message.recorded[::-1] + message.route if downstream else message.route[::-1] + message.recorded
    require(len({hop.node for hop in route}) == len(route) > 1, "the route is too short, or has a loop")
    return Signal(
        kind,
        _METHODS[method],
        message.lsp.tunnel,
        route,
        step,
        downstream,
        message.label,
        message.labels,
        counts & 0xFFFF,
        counts >> 16,
    )
