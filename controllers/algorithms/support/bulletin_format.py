"""A bulletin's bytes: a head, the utilisation of each of its node's ports, and then records of channels."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from struct import Struct
from typing import Any, NamedTuple

import numpy as np

from routebed.controllers.api import MAX_PAYLOAD

HEAD = Struct("!II")
"""The node, and the bulletin's number."""
LARGEST = 60_000
"""About the most that half precision holds."""
_VALUE = np.dtype(">f2")
_RECORD = np.dtype([("channel", ">u4"), ("value", _VALUE)])
_RATE, _LOSS = 1 << 31, 1 << 30
"""Added to a record's channel, these say that its value is no move."""


class Bulletin(NamedTuple):
    """`loads` are by port, and infinite for one that is down. `moves` change the utilisation of `moved`.

    `rates` and `losses` have the channels that are no longer as configured. A rate is a part of that one.
    """

    loads: list[float]
    rates: dict[int, float]
    losses: dict[int, float]
    moved: Any
    moves: Any


def encode(
    head: bytes,
    loads: Sequence[float],
    rates: Mapping[int, float],
    losses: Mapping[int, float],
    moves: Mapping[int, float],
) -> bytes:
    """The smallest moves are left out if they do not fit."""
    head += np.array([load if load == np.inf else _clip(load) for load in loads], _VALUE).tobytes()
    records = [(_RATE + channel, part) for channel, part in rates.items()]
    records += [(_LOSS + channel, loss) for channel, loss in losses.items()]
    records += sorted(
        ((channel, _clip(move)) for channel, move in moves.items()), key=lambda each: -abs(each[1])
    )
    return head + np.array(records[: (MAX_PAYLOAD - len(head)) // _RECORD.itemsize], _RECORD).tobytes()


@lru_cache(maxsize=256)  # Every node reads the same bytes.
def decode(payload: bytes, ports: int) -> Bulletin:
    loads = np.frombuffer(payload, _VALUE, ports, HEAD.size).tolist()
    records = np.frombuffer(payload[HEAD.size + _VALUE.itemsize * ports :], _RECORD)
    others = records[records["channel"] >= _LOSS].tolist()
    rates, losses = ({c - kind: value for c, value in others if c & kind} for kind in (_RATE, _LOSS))
    moves = records[len(others) :]
    return Bulletin(loads, rates, losses, moves["channel"].astype(int), moves["value"].astype(float))


def _clip(value: float) -> float:
    return min(max(value, -LARGEST), LARGEST)
