"""Writes the small classic BPF programs that pick out frames, for sockets and for tc."""

import struct
from collections.abc import Mapping, Sequence

Step = tuple[int, int, int, int]
"""An operation, the steps to skip if its test holds and if it does not, and its operand."""

MARK, RANDOM = 0xFFFFF014, 0xFFFFF038
"""Offsets at which a program reads a frame's firewall mark, and a random number."""
AND, IF_EQUAL, IF_ABOVE, IF_AT_LEAST = 0x54, 0x15, 0x25, 0x35
_LOADS, _RETURN = {4: 0x20, 2: 0x28, 1: 0x30}, 0x06


def load(offset: int, size: int = 4) -> Step:
    return _LOADS[size], 0, 0, offset


def give(answer: int) -> Step:
    return _RETURN, 0, 0, answer


def if_fields(fields: Mapping[int, bytes], answer: int) -> list[Step]:
    """Give `answer` if the frame has these bytes at these offsets, and otherwise go on.

    Each field is an even number of bytes, or one.
    """
    steps = [give(answer)]
    for offset, value in fields.items():
        for at in range(0, len(value), 4):
            part = value[at : at + 4]
            steps[:0] = load(offset + at, len(part)), (IF_EQUAL, 0, len(steps), int.from_bytes(part))
    return steps


def assemble(steps: Sequence[Step]) -> bytes:
    return b"".join(struct.pack("HBBI", *step) for step in steps)
