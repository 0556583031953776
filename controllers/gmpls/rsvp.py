"""RSVP-TE messages for lightpaths (RFC 2205, 3209, 3473 and 3477).

Hybrid reservation probes and reserves in both directions, which standard RSVP does not. So any message
here may carry a hop, a label, a label set and a route, each in its standard object.
"""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from routebed.controllers.checksum import checksum
from routebed.controllers.gmpls.wire import (
    BYTES_PER_SECOND,
    LAMBDA_ENCODING,
    LAMBDA_SWITCHING,
    DecodeError,
    Hop,
    elements,
    lambda_label,
    node_of,
    pack,
    require,
    router_id,
    unpack,
    wavelength_of,
    words,
)

PORT = 3455

# Error codes, each with its value.
ALLOCATION_FAILED = (24, 9)
LABEL_SET_EMPTY = (24, 11)


class Kind(IntEnum):
    PATH = 1
    RESV = 2
    PATH_ERR = 3
    RESV_ERR = 4
    PATH_TEAR = 5
    RESV_TEAR = 6


class Lsp(NamedTuple):
    """One attempt (16 bits) at the lightpath that `source` numbers `tunnel` (32 bits)."""

    source: int
    destination: int
    tunnel: int
    attempt: int = 0


class Error(NamedTuple):
    """An RSVP error. `removed` says that the sender has dropped its own state for the lightpath."""

    node: int
    code: int
    value: int
    removed: bool = False


class Message(NamedTuple):
    """A message from node `hop` about the data link on its `port`.

    `labels` is the set that a probe gathers. `label` is the wavelength being reserved. `route` is the way
    ahead and `recorded` the way so far. `private` holds 32-bit words that other routers would skip.
    Only Path and Resv carry `refresh_s`.
    """

    kind: Kind
    lsp: Lsp
    hop: int
    port: int = 0
    route: tuple[Hop, ...] = ()
    recorded: tuple[Hop, ...] = ()
    labels: frozenset[int] | None = None
    label: int | None = None
    refresh_s: float = 30.0
    error: Error | None = None
    private: tuple[int, ...] = ()


def lifetime(refresh_s: float) -> float:
    """How long state outlives its last refresh: long enough to lose three in a row."""
    return 5.25 * refresh_s


# Objects, as class << 8 | C-Type.
_SESSION, _HOP, _HOP_WITH_PORT, _TIME_VALUES, _ERROR_SPEC = 0x0107, 0x0301, 0x0303, 0x0501, 0x0601
_STYLE, _FLOWSPEC, _FILTER_SPEC, _SENDER_TEMPLATE, _SENDER_TSPEC = 0x0801, 0x0902, 0x0A07, 0x0B07, 0x0C02
_LABEL, _LABEL_REQUEST, _EXPLICIT_ROUTE, _RECORD_ROUTE = 0x1002, 0x1304, 0x1401, 0x1501
_LABEL_SET, _SUGGESTED_LABEL, _ACCEPTABLE_LABEL_SET, _PRIVATE = 0x2401, 0x8102, 0x8201, 0xBC01
_MUST_UNDERSTAND = 0x8000  # A message is refused if it holds an unknown object below this.
_KNOWN = frozenset(
    (
        *(_SESSION, _HOP, _HOP_WITH_PORT, _TIME_VALUES, _ERROR_SPEC, _STYLE, _FLOWSPEC, _FILTER_SPEC),
        *(
            _SENDER_TEMPLATE,
            _SENDER_TSPEC,
            _LABEL,
            _LABEL_REQUEST,
            _EXPLICIT_ROUTE,
            _RECORD_ROUTE,
            _LABEL_SET,
        ),
    )
)

_ABOUT_PATH = (Kind.PATH, Kind.PATH_ERR, Kind.PATH_TEAR)
_REFRESHED = (Kind.PATH, Kind.RESV)
_ALLOW_LIST = 2  # Action 0, of generalized labels.
_ENTERPRISE = 32473  # Set aside for examples by RFC 5612.
_STATE_REMOVED, _FIXED_FILTER, _ETHERNET = 4, 0x0A, 33
_INTERFACE_TLV, _PREFIX_HOP, _UNNUMBERED_HOP = 3, 1, 4


_KINDS = {int(kind): kind for kind in Kind}
_remembered = lru_cache(maxsize=4096)
"""Most objects recur in message after message, so they are written and read only once."""


@_remembered
def _object(name: int, fields: str, *values: float | bytes) -> bytes:
    body = pack(fields, *values)
    return pack("HH", len(body) + 4, name) + body


@_remembered
def _token_bucket(name: int, service: int) -> bytes:
    return _object(name, "IBxHBxH3fII", 7, service, 6, 127, 5, 0, 0, BYTES_PER_SECOND, 0, 0)


@_remembered
def _route(name: int, hops: tuple[Hop, ...]) -> bytes:
    body = b"".join(pack("BB2xII", _UNNUMBERED_HOP, 12, router_id(node), port) for node, port in hops)
    return _object(name, f"{len(body)}s", body) if hops else b""


@_remembered
def _label_set(name: int, labels: frozenset[int]) -> bytes:
    return _object(name, f"{len(labels) + 1}I", _ALLOW_LIST, *map(lambda_label, sorted(labels)))


def encode(message: Message) -> bytes:
    """The payload of one UDP datagram."""
    body = b"".join(_objects(message))
    start, rest = bytes((0x10, message.kind)), pack("BxH", 64, len(body) + 8) + body
    return start + pack("H", checksum(start + rest) or 0xFFFF) + rest


def _objects(message: Message) -> list[bytes]:
    kind, lsp, hop = message.kind, message.lsp, router_id(message.hop)
    parts = [
        # A tunnel id has 16 bits. The rest go in the field before it, which RFC 4974 made part of the key.
        _object(_SESSION, "III", router_id(lsp.destination), lsp.tunnel, router_id(lsp.source)),
        _object(_HOP_WITH_PORT, "IIHHII", hop, 0, _INTERFACE_TLV, 12, hop, message.port),
    ]
    if kind in _REFRESHED:
        parts.append(_object(_TIME_VALUES, "I", min(max(1, round(message.refresh_s * 1000)), 2**32 - 1)))
    if error := message.error:
        flags = _STATE_REMOVED * error.removed
        parts.append(_object(_ERROR_SPEC, "IBBH", router_id(error.node), flags, error.code, error.value))
    parts.append(_route(_EXPLICIT_ROUTE, message.route))
    if kind is Kind.PATH:
        parts.append(_object(_LABEL_REQUEST, "BBH", LAMBDA_ENCODING, LAMBDA_SWITCHING, _ETHERNET))
    if message.labels is not None:
        parts.append(_label_set(_LABEL_SET if kind is Kind.PATH else _ACCEPTABLE_LABEL_SET, message.labels))
    sender, recorded = (router_id(lsp.source), lsp.attempt), _route(_RECORD_ROUTE, message.recorded)
    name = _SUGGESTED_LABEL if kind is Kind.PATH else _LABEL
    label = b"" if message.label is None else _object(name, "I", lambda_label(message.label))
    if kind in _ABOUT_PATH:
        parts += _object(_SENDER_TEMPLATE, "I2xH", *sender), _token_bucket(_SENDER_TSPEC, 1), recorded, label
    else:
        parts += _object(_STYLE, "I", _FIXED_FILTER), _token_bucket(_FLOWSPEC, 5)
        parts += _object(_FILTER_SPEC, "I2xH", *sender), label, recorded
    if message.private:
        parts.append(_object(_PRIVATE, f"{len(message.private) + 1}I", _ENTERPRISE, *message.private))
    return parts


def decode(data: bytes) -> Message:
    """Read one datagram, or raise DecodeError."""
    version, number, stated_checksum, length = unpack("BBH2xH", data)
    require(version >> 4 == 1, "not RSVP version 1")
    require(length == len(data), "the length is not the datagram's")
    require(stated_checksum == 0 or checksum(data) == 0, "the checksum is wrong")
    if (kind := _KINDS.get(number)) is None:
        raise DecodeError(f"unknown message type {number}")

    found: dict[int, bytes] = {}
    labels = None
    for (_, name), body in elements(data[8:], "HH", 0):
        if name not in _KNOWN and name < _MUST_UNDERSTAND:
            raise DecodeError("an object is unknown")
        found.setdefault(name, body)
        if name in (_LABEL_SET, _ACCEPTABLE_LABEL_SET):
            labels = labels | _read_labels(body) if labels else _read_labels(body)

    def needed(*names: int) -> bytes:
        for name in names:
            if name in found:
                return found[name]
        raise DecodeError(f"{kind.name} lacks an object of class {names[0] >> 8}")

    hop = _read_hop(needed(_HOP_WITH_PORT, _HOP))
    private = words(found.get(_PRIVATE, b""))
    private = private[1:] if private[:1] == (_ENTERPRISE,) else ()
    destination, tunnel = unpack("II4x", needed(_SESSION))
    source, attempt = unpack("I2xH", needed(_SENDER_TEMPLATE if kind in _ABOUT_PATH else _FILTER_SPEC))
    label = needed(_LABEL) if kind is Kind.RESV else found.get(_LABEL, found.get(_SUGGESTED_LABEL))
    error = needed(_ERROR_SPEC) if kind in (Kind.PATH_ERR, Kind.RESV_ERR) else found.get(_ERROR_SPEC)
    refresh_ms = unpack("I", needed(_TIME_VALUES))[0] if kind in _REFRESHED else 30_000
    require(refresh_ms, "the refresh period is 0")
    return Message(
        kind,
        Lsp(node_of(source), node_of(destination), tunnel, attempt),
        *hop,
        route=_read_route(found.get(_EXPLICIT_ROUTE, b"")),
        recorded=_read_route(found.get(_RECORD_ROUTE, b"")),
        labels=labels,
        label=None if label is None else wavelength_of(*unpack("I", label)),
        refresh_s=refresh_ms / 1000,
        error=None if error is None else _read_error(error),
        private=private,
    )


@_remembered
def _read_hop(body: bytes) -> Hop:
    router, port = unpack("I4x", body)[0], 0
    for (kind, _), value in elements(body[8:], "HH", 1):
        if kind == _INTERFACE_TLV:
            (port,) = unpack("4xI", value)
    return Hop(node_of(router), port)


@_remembered
def _read_labels(body: bytes) -> frozenset[int]:
    require(unpack("I", body) == (_ALLOW_LIST,), "a label set is not a list of allowed labels")
    return frozenset(map(wavelength_of, words(body[4:])))


def _read_error(body: bytes) -> Error:
    router, flags, code, value = unpack("IBBH", body)
    return Error(node_of(router), code, value, bool(flags & _STATE_REMOVED))


@_remembered
def _read_route(body: bytes) -> tuple[Hop, ...]:
    hops = []
    for (kind, _), value in elements(body, "BB", 1):
        require(kind in (_PREFIX_HOP, _UNNUMBERED_HOP), "a route has a hop that is not a strict one")
        router, port = unpack("2xII", value) if kind == _UNNUMBERED_HOP else (*unpack("I", value), 0)
        hops.append(Hop(node_of(router), port))
    return tuple(hops)
