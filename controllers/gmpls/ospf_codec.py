"""OSPFv2 Update and Ack packets, holding TE advertisements (RFC 2328, 3630, 4203, 7579 and 7688)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from routebed.controllers.checksum import checksum
from routebed.controllers.gmpls.wire import (
    BYTES_PER_SECOND,
    LAMBDA_ENCODING,
    Hop,
    lambda_label,
    node_of,
    pack,
    require,
    router_id,
    unpack,
    wavelength_of,
)

MAX_AGE_S = 3600
FIRST_SEQUENCE, LAST_SEQUENCE = -0x7FFFFFFF, 0x7FFFFFFF

_UPDATE, _ACK = 4, 5
_HEADER = "HBBIIiHH"  # age, options, type, id, router, sequence, checksum, length
_EXTERNAL, _AREA_OPAQUE, _TRAFFIC_ENGINEERING = 0x02, 10, 1
_ROUTER_ADDRESS, _LINK = 1, 2
_LINK_TYPE, _LINK_ID, _METRIC, _PORTS, _SWITCHING = 1, 2, 5, 11, 15
_POINT_TO_POINT, _WAVELENGTH_SWITCHED, _AVAILABLE_LABELS, _BITMAP = 1, 151, 1, 4
_METRIC_PER_COST = 1000  # The metric is a whole number and a cost need not be.


@dataclass(frozen=True)
class TeLink:
    """One direction of a link, and the wavelengths free on it."""

    source: Hop
    destination: Hop
    cost: float
    free: frozenset[int]


class Lsa(NamedTuple):
    """An advertisement, or in an Ack only its header. `data` is what follows the age, flooded as it is.

    `key` is the advertising node and the port described; port 0 holds the router's address.
    """

    key: Hop
    sequence: int
    age_s: int
    data: bytes
    link: TeLink | None = None


class Packet(NamedTuple):
    node: int
    is_ack: bool
    lsas: tuple[Lsa, ...]


def _tlv(kind: int, value: bytes) -> bytes:
    return pack("HH", kind, len(value)) + value + bytes(-len(value) % 4)


def _fletcher(data: bytes) -> tuple[int, int]:
    return sum(data) % 255, sum(accumulate(data)) % 255


def originate(key: Hop, sequence: int, link: TeLink | None, wavelengths: int) -> Lsa:
    """A new advertisement. With no `link` it is the router's address on port 0, and else a withdrawal."""
    router, age_s = router_id(key.node), 0
    if link:
        body = _tlv(_LINK, _describe(link, wavelengths))
    else:
        body, age_s = _tlv(_ROUTER_ADDRESS, pack("I", router)), MAX_AGE_S if key.port else 0
    name = _TRAFFIC_ENGINEERING << 24 | key.port
    data = pack(_HEADER, 0, _EXTERNAL, _AREA_OPAQUE, name, router, sequence, 0, 20 + len(body))[2:] + body
    c0, c1 = _fletcher(data)
    check = ((len(data) - 15) * c0 - c1) % 255 or 255, (c1 - (len(data) - 14) * c0) % 255 or 255
    return _read_lsa(pack("H", age_s) + data[:14] + bytes(check) + data[16:])


def _describe(link: TeLink, wavelengths: int) -> bytes:
    size = (wavelengths + 31) // 32 * 4
    bitmap = sum(1 << 8 * size - 1 - wavelength for wavelength in link.free).to_bytes(size)
    labels = pack("B3xHHI", 0xFF, _BITMAP << 12 | wavelengths, 8 + size, lambda_label(0)) + bitmap
    rates = [BYTES_PER_SECOND if link.free else 0] * 8
    switching = pack("BB2x8f", _WAVELENGTH_SWITCHED, LAMBDA_ENCODING, *rates)
    return (
        _tlv(_LINK_TYPE, bytes([_POINT_TO_POINT]))
        + _tlv(_LINK_ID, pack("I", router_id(link.destination.node)))
        + _tlv(_METRIC, pack("I", min(max(round(link.cost * _METRIC_PER_COST), 1), 2**32 - 1)))
        + _tlv(_PORTS, pack("II", link.source.port, link.destination.port))
        + _tlv(_SWITCHING, switching + _tlv(_AVAILABLE_LABELS, labels))
    )


def encode(packet: Packet) -> bytes:
    """The payload of one IP packet."""
    lsas = [pack("H", lsa.age_s) + (lsa.data[:18] if packet.is_ack else lsa.data) for lsa in packet.lsas]
    body = (b"" if packet.is_ack else pack("I", len(lsas))) + b"".join(lsas)
    start = pack("BBHI4x", 2, _ACK if packet.is_ack else _UPDATE, 24 + len(body), router_id(packet.node))
    return start + pack("H10x", checksum(start + body)) + body


def decode(data: bytes) -> Packet:
    """Read the payload of one IP packet, or raise DecodeError."""
    version, kind, length, router, area, authentication = unpack("BBHII2xH8x", data)
    require(version == 2 and kind in (_UPDATE, _ACK), "not an OSPFv2 Update or Ack")
    require(length == len(data), "the length is not the packet's")
    require(area == authentication == 0, "only area 0 without authentication is read")
    require(checksum(data[:16] + data[24:]) == 0, "the checksum is wrong")
    if kind == _ACK:
        headers = [data[at : at + 20] for at in range(24, length, 20)]
        return Packet(node_of(router), True, tuple(_at_age(_read_header(one[2:]), one) for one in headers))
    lsas, at = [], 28
    for _ in range(unpack("I", data, 24)[0]):
        (size,) = unpack("18xH", data, at)
        require(at + size <= length, "an advertisement is cut short")
        lsas.append(_read_lsa(data[at : at + size]))
        at += size
    return Packet(node_of(router), False, tuple(lsas))


def _at_age(lsa: Lsa, data: bytes) -> Lsa:
    return Lsa(lsa.key, lsa.sequence, min(int.from_bytes(data[:2]), MAX_AGE_S), lsa.data, lsa.link)


@lru_cache(maxsize=4096)
def _read_header(data: bytes) -> Lsa:
    """From what follows the age."""
    _, kind, name, router, sequence, _, _ = unpack(_HEADER[1:], data)
    require(kind == _AREA_OPAQUE and name >> 24 == _TRAFFIC_ENGINEERING, "not a TE advertisement")
    return Lsa(Hop(node_of(router), name % 2**24), sequence, 0, data)


def _read_tlvs(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, size = unpack("HH", data, at)
        require(at + 4 + size <= len(data), "a TLV is cut short")
        yield kind, data[at + 4 : at + 4 + size]
        at += 4 + size + -size % 4


def _read_lsa(data: bytes) -> Lsa:
    return _at_age(_read_ageless(data[2:]), data)


@lru_cache(maxsize=4096)
def _read_ageless(data: bytes) -> Lsa:
    """Flooding brings each advertisement to every node, and changes only its age."""
    lsa = _read_header(data)
    require(_fletcher(data) == (0, 0), "an advertisement's checksum is wrong")
    value = dict(_read_tlvs(data[18:])).get(_LINK)
    if value is None:
        return lsa
    fields = dict(_read_tlvs(value))
    router, metric = (unpack("I", fields.get(name, b""))[0] for name in (_LINK_ID, _METRIC))
    local, remote = unpack("II", fields.get(_PORTS, b""))
    labels = dict(_read_tlvs(fields.get(_SWITCHING, b"")[36:])).get(_AVAILABLE_LABELS)
    free = frozenset[int]() if labels is None else read_bitmap(labels[4:])
    link = TeLink(Hop(lsa.key.node, local), Hop(node_of(router), remote), metric / _METRIC_PER_COST, free)
    return lsa._replace(link=link)


def read_bitmap(data: bytes) -> frozenset[int]:
    """The wavelengths in a label set field of RFC 7579."""
    start, base = unpack("H2xI", data)
    count, first, bitmap = start % 2**12, wavelength_of(base), data[8:]
    require(
        start >> 12 == _BITMAP and count <= 8 * len(bitmap), "the free wavelengths are not a whole bitmap"
    )
    return frozenset(first + at for at in range(count) if bitmap[at // 8] << at % 8 & 0x80)
