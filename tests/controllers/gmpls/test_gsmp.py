import random

import pytest

from routebed.controllers.gmpls.adjacency import Session
from routebed.controllers.gmpls.gsmp import (
    AddBranch,
    Adjacency,
    Branch,
    DeleteBranches,
    End,
    Failure,
    Result,
    Step,
    decode,
    encode,
    split,
)
from routebed.controllers.gmpls.wire import DecodeError

ADD = AddBranch(9, Branch(2, 3, 5))
DELETE = DeleteBranches(10, (Branch(2, 3, 5, session=7), Branch(3, 2, 1, out_wavelength=4)))


def exchange(now, controller, switch):
    """Pass bytes until both are quiet, and return the commands that the switch got."""
    commands = []
    for _ in range(10):
        down, up = controller.outgoing(), switch.outgoing()
        if not down and not up:
            return commands
        commands += switch.receive(now, down)
        controller.receive(now, up)
    raise AssertionError("the two ends keep each other busy")


def said(session):
    return [decode(frame) for frame in split(session.outgoing())[0]]


@pytest.fixture
def pair():
    controller, switch = Session(0, True, 0.0), Session(0, False, 0.0)
    exchange(0.0, controller, switch)
    assert controller.established and switch.established
    return controller, switch


def test_delete_branches_has_the_layout_of_rfc_3292():
    request = DeleteBranches(10, DELETE.branches[:1])
    element = "00000007 00000002 00000003 01020004 00000005 01020004 00000005"
    assert encode(request) == bytes.fromhex(
        f"880c0030 03110200 0000000a 00000030 00000001 00000020 {element}"
    )
    assert encode(request.reply((0,))) == bytes.fromhex("880c0010 03110300 0000000a 00000010 00000000")
    failed = bytes.fromhex(f"880c0030 0311040a 0000000a 00000030 00000001 c0000020 {element}")
    assert encode(request.reply((Failure.NO_SUCH_BRANCH,))) == failed


@pytest.mark.parametrize("message", [ADD, ADD.reply(), ADD.reply(14), DELETE, DELETE.reply((0, 11))])
def test_commands_survive_the_wire(message):
    assert decode(encode(message)) == message


def test_commands_wait_for_the_adjacency():
    controller, switch = Session(0, True, 0.0), Session(0, False, 0.0)
    controller.send(ADD)
    assert switch.receive(0.0, encode(DELETE)) == []
    assert exchange(0.0, controller, switch) == [ADD]


def test_the_stream_may_be_cut_anywhere(pair):
    stream = encode(ADD) + encode(DELETE)
    assert [got for byte in stream for got in pair[1].receive(0.0, bytes([byte]))] == [ADD, DELETE]


def test_two_controllers_never_become_adjacent():
    first, second = Session(0, True, 0.0), Session(1, True, 0.0)
    exchange(0.0, first, second)
    assert not first.established and not second.established


def test_keep_alives_hold_an_idle_adjacency(pair):
    while (now := min(end.deadline for end in pair)) < 20:
        for end in pair:
            end.tick(now)
        assert all(end.established for end in pair)
        exchange(now, *pair)


def test_a_silent_peer_is_lost_and_then_asked_to_keep_its_connections(pair):
    controller, switch = pair
    assert switch.fresh
    while controller.established:
        controller.tick(now := controller.deadline)
    assert 3 < now < 4
    for end in pair:
        end.tick(now + 1)
    exchange(now + 1, controller, switch)
    assert controller.established and switch.established and not switch.fresh


def test_an_ack_from_a_stranger_is_refused_with_the_ends_swapped(pair):
    stranger, us = End(b"abcdef", 1, 5), End(b"ghijkl", 2, 6)
    pair[1].receive(0.0, encode(Adjacency(Step.ACK, stranger, us)))
    assert said(pair[1]) == [Adjacency(Step.RSTACK, us, stranger)]
    assert pair[1].established


def test_unknown_and_malformed_requests_get_their_failure_codes(pair):
    unknown, malformed = bytearray(encode(ADD)), bytearray(encode(ADD))
    unknown[5], malformed[44] = 19, 0x11
    for request, code in (unknown, Failure.NOT_IMPLEMENTED), (malformed, Failure.MALFORMED):
        assert pair[1].receive(0.0, bytes(request)) == []
        reply = pair[1].outgoing()
        assert reply == request[:6] + bytes([Result.FAILURE, code]) + request[8:]
        pair[0].receive(0.0, reply)
        assert pair[0].outgoing() == b""


def test_another_protocol_is_an_error(pair):
    with pytest.raises(DecodeError, match="not GSMP"):
        pair[1].receive(0.0, b"GET / HTTP/1.1\r\n")


@pytest.mark.parametrize("seed", range(20))
def test_the_adjacency_recovers_from_lost_repeated_and_late_messages(seed):
    draw = random.Random(seed)
    ends = Session(0, True, 0.0), Session(0, False, 0.0)
    travelling = []
    for step in range(200):
        for side, end in enumerate(ends):
            end.tick(step / 4)
            for frame in split(end.outgoing())[0]:
                travelling += [(step + draw.randrange(12), 1 - side, frame) for _ in range(draw.randrange(3))]
        for _, side, frame in (entry for entry in travelling if entry[0] == step):
            ends[side].receive(step / 4, frame)
    for now in range(50, 60):
        for end in ends:
            end.tick(now)
        exchange(now, *ends)
    ends[0].send(ADD)
    assert exchange(59, *ends) == [ADD]
