"""Control messages that hold a list of fixed-size records, after one byte that gives their kind."""

from collections.abc import Iterable, Iterator
from struct import Struct
from typing import Any

from routebed.controllers.api import MAX_PAYLOAD, Actions, Send
from routebed.topologies.model import Port


class Records:
    """One kind of message. `layout` is a record's `struct` format, sent in network order."""

    def __init__(self, kind: int, layout: str) -> None:
        self.kind = kind
        self._record = Struct("!" + layout)

    def send(self, port: Port, records: Iterable[tuple[Any, ...]]) -> Actions:
        """As few messages to the neighbour at `port` as will hold the records."""
        data = b"".join(self._record.pack(*record) for record in records)
        room = (MAX_PAYLOAD - 1) // self._record.size * self._record.size
        for start in range(0, len(data), room):
            yield Send(port.neighbour, bytes([self.kind]) + data[start : start + room], port.number)

    def read(self, payload: bytes) -> Iterator[tuple[Any, ...]]:
        return self._record.iter_unpack(payload[1:])
