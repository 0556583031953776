"""The GSMPv3 messages that drive an OXC (RFC 3292), framed for TCP (RFC 3293).

The RFC has no wavelength label, so a generic MPLS label holds the wavelength's index.
"""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple, Self

from routebed.controllers.gmpls.wire import DecodeError, elements, pack, require, unpack

PORT = 6068

_MAGIC, _VERSION = 0x880C, 3
_ADJACENCY, _ADD_BRANCH, _DELETE_BRANCHES = 10, 16, 17
_GENERIC_LABEL = 0x102
_NO_ADAPTATION = 0x0200_0000


class Result(IntEnum):
    NO_SUCCESS_ACK = 1
    ACK_ALL = 2
    SUCCESS = 3
    FAILURE = 4


class Failure(IntEnum):
    MALFORMED = 2
    NOT_IMPLEMENTED = 3
    NO_SUCH_PORT = 4
    GENERAL = 10
    NO_SUCH_CONNECTION = 11
    NO_SUCH_BRANCH = 12
    BAD_INPUT_LABEL = 13
    BAD_OUTPUT_LABEL = 14


class Step(IntEnum):
    SYN = 1
    SYNACK = 2
    ACK = 3
    RSTACK = 4


class End(NamedTuple):
    """One end of an adjacency. All zero while unknown."""

    name: bytes = bytes(6)
    port: int = 0
    instance: int = 0


class Adjacency(NamedTuple):
    """A message of GSMP's adjacency protocol.

    `controller` is the sender's role. `fresh` asks the switch to clear its connections.
    """

    step: Step
    sender: End
    receiver: End
    period_s: float = 1.0
    controller: bool = False
    fresh: bool = True


class Branch(NamedTuple):
    """A one-way cross-connect. `out_wavelength` is None unless it differs. `session` is the input port's."""

    in_port: int
    out_port: int
    wavelength: int
    session: int = 0
    out_wavelength: int | None = None


class AddBranch(NamedTuple):
    transaction: int
    branch: Branch
    result: Result = Result.ACK_ALL
    code: int = 0

    def reply(self, code: int = 0) -> Self:
        """The switch's answer: success, or the failure `code`."""
        return self._replace(result=Result.FAILURE if code else Result.SUCCESS, code=code)


class DeleteBranches(NamedTuple):
    """A request to break cross-connects, or its reply.

    `errors` is empty, or holds a failure code for each branch, 0 for those that were deleted.
    """

    transaction: int
    branches: tuple[Branch, ...]
    result: Result = Result.ACK_ALL
    code: int = 0
    errors: tuple[int, ...] = ()

    def reply(self, errors: tuple[int, ...] = ()) -> Self:
        """The switch's answer, given the outcome for each branch."""
        if any(errors):
            return self._replace(result=Result.FAILURE, code=Failure.GENERAL, errors=tuple(errors))
        return self._replace(branches=(), result=Result.SUCCESS, code=0, errors=())


class Unsupported(NamedTuple):
    """A message of some other type."""

    type: int


Command = AddBranch | DeleteBranches
Message = Adjacency | Command | Unsupported


def encode(message: Adjacency | Command) -> bytes:
    """The message with its frame, ready for the stream."""
    if isinstance(message, Adjacency):
        sender, receiver = message.sender, message.receiver
        timer = min(max(round(message.period_s * 10), 1), 255)
        data = pack("4B", _VERSION, _ADJACENCY, timer, message.controller << 7 | message.step)
        data += pack("6s6sII", sender.name, receiver.name, sender.port, receiver.port)
        data += pack("II", (1 if message.fresh else 2) << 24 | sender.instance, receiver.instance)
    else:
        kind, body = _body(message)
        header = _VERSION, kind, message.result, message.code, message.transaction % 2**24, len(body) + 12
        data = pack("4BI2xH", *header) + body
    return pack("HH", _MAGIC, len(data)) + data


def _body(message: Command) -> tuple[int, bytes]:
    if isinstance(message, AddBranch):
        branch = message.branch
        ports = pack("I4xI4xI4xI", branch.session, branch.in_port, branch.out_port, _NO_ADAPTATION)
        return _ADD_BRANCH, ports + _labels(branch)
    body = pack("2xH", len(message.branches))
    for branch, error in zip(message.branches, message.errors or [0] * len(message.branches), strict=True):
        body += pack("BxH3I", error << 4, 32, branch.session, branch.in_port, branch.out_port)
        body += _labels(branch)
    return _DELETE_BRANCHES, body


def _labels(branch: Branch) -> bytes:
    out = branch.wavelength if branch.out_wavelength is None else branch.out_wavelength
    return pack("HHIHHI", _GENERIC_LABEL, 4, branch.wavelength, _GENERIC_LABEL, 4, out)


def split(stream: bytes) -> tuple[list[bytes], bytes]:
    """The whole frames at the start of a stream, and what is left. DecodeError means framing is lost."""
    frames, start = [], 0
    while start + 4 <= len(stream):
        magic, length = unpack("HH", stream, start)
        require(magic == _MAGIC, "the stream is not GSMP")
        end = start + 4 + length
        if end > len(stream):
            break
        frames.append(stream[start:end])
        start = end
    return frames, stream[start:]


def refusal(frame: bytes, code: Failure) -> bytes:
    """The failure reply to any frame, readable or not; nothing unless it has a request's header."""
    if len(frame) < 16 or frame[5] == _ADJACENCY or frame[6] not in (Result.NO_SUCCESS_ACK, Result.ACK_ALL):
        return b""
    return frame[:6] + bytes((Result.FAILURE, code)) + frame[8:]


def decode(frame: bytes) -> Message:
    """Read one whole frame, or raise DecodeError."""
    require(unpack("HH", frame) == (_MAGIC, len(frame) - 4), "not one GSMP frame")
    data = frame[4:]
    version, kind, result, code, transaction, length = unpack("4BI2xH", data)
    require(version == _VERSION, "not GSMP version 3")
    if kind == _ADJACENCY:
        return _read_adjacency(data)
    require(12 <= length <= len(data), "the length is not the frame's")
    if kind not in (_ADD_BRANCH, _DELETE_BRANCHES):
        return Unsupported(kind)
    require(Result.NO_SUCCESS_ACK <= result <= Result.FAILURE, "the result is unknown")
    body, transaction = data[12:length], transaction % 2**24
    if kind == _ADD_BRANCH:
        branch = _read_branch(*unpack("I4xI4xI8x", body), labels=body[28:])
        return AddBranch(transaction, branch, Result(result), code)
    (count,) = unpack("2xH", body)
    branches, errors = [], []
    # Bytes may follow the last element, so read no more than the count.
    for _, ((error, _), element) in zip(range(count), elements(body[4:], "BxH", 1), strict=False):
        branches.append(_read_branch(*unpack("3I", element), labels=element[12:]))
        errors.append(error >> 4)
    require(len(branches) == count, "the message ends too early")
    return DeleteBranches(
        transaction, tuple(branches), Result(result), code, tuple(errors) if any(errors) else ()
    )


@lru_cache(maxsize=4096)
def _read_adjacency(data: bytes) -> Adjacency:
    timer, code, name, peer_name, port, peer_port, instance, peer_instance = unpack("2xBB6s6s4I", data)
    try:
        step = Step(code & 0x7F)
    except ValueError:
        raise DecodeError("the adjacency code is unknown") from None
    require(timer, "the timer is 0")
    sender, receiver = End(name, port, instance % 2**24), End(peer_name, peer_port, peer_instance % 2**24)
    return Adjacency(step, sender, receiver, timer / 10, bool(code >> 7), instance >> 24 & 0xF != 2)


@lru_cache(maxsize=4096)
def _read_branch(session: int, in_port: int, out_port: int, *, labels: bytes) -> Branch:
    in_type, in_size, wavelength, out_type, out_size, out = unpack("HHIHHI", labels)
    # A flag would ask for multicast, stacking, both directions or replacement, which are not offered.
    require(in_type == out_type == _GENERIC_LABEL and in_size == out_size == 4, "a label is not a plain one")
    return Branch(in_port, out_port, wavelength, session, None if out == wavelength else out)
