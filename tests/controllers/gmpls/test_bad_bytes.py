"""Truncated, altered and random bytes: a decoder raises only DecodeError, and a machine nothing."""

import random
from contextlib import suppress

import pytest

from routebed.controllers.checksum import checksum
from routebed.controllers.gmpls import gsmp, lmp_codec, ospf_codec, rsvp
from routebed.controllers.gmpls.adjacency import Session
from routebed.controllers.gmpls.wire import DecodeError, Hop


@pytest.fixture(scope="module")
def samples(lmp_pair, ospf_ring):
    link, ring = lmp_pair(), ospf_ring(3)
    link.run(0.1)
    ring.run(0.1)
    full = (
        1,
        2,
        (Hop(1, 2),),
        (Hop(0, 2),),
        frozenset({1, 2}),
        3,
        30,
        rsvp.Error(1, 24, 9),
    )
    branch = gsmp.Branch(1, 2, 3)
    commands = gsmp.AddBranch(1, branch), gsmp.DeleteBranches(2, (branch, branch))
    return {
        rsvp: [rsvp.encode(rsvp.Message(kind, rsvp.Lsp(0, 2, 1), *full, private=(1,))) for kind in rsvp.Kind],
        gsmp: [Session(0, True, 0.0).outgoing(), *map(gsmp.encode, commands)],
        lmp_codec: [send.data for send in link.sent],
        ospf_codec: [data for _, data in ring.sent],
    }


def sealed(codec, data):
    """Put length and checksum right, so that the damage reaches the code behind them."""
    size = len(data).to_bytes(2)
    if codec is rsvp:
        return data[:2] + bytes(2) + data[4:6] + size + data[8:]
    if codec is lmp_codec:
        return data[:4] + size + data[6:]
    if codec is gsmp:
        return b"\x88\x0c" + len(data[4:]).to_bytes(2) + data[4:]
    start = data[:2] + size + data[4:12]
    return start + checksum(start + data[24:]).to_bytes(2) + bytes(10) + data[24:]


def damaged(codec, samples, count=3000):
    draw = random.Random(1)
    for _ in range(count):
        data = bytearray(draw.choice(samples[codec]))
        for _ in range(draw.randrange(1, 4)):
            at = draw.randrange(len(data))
            # Changing 0 to 255 gets past the Fletcher checksum.
            data[at] = draw.choice([0, 255, 255, draw.randrange(16), draw.randrange(256)])
        if draw.random() < 0.2:
            data[draw.randrange(len(data)) :] = draw.randbytes(draw.randrange(40))
        yield sealed(codec, bytes(data))


@pytest.mark.parametrize("codec", [rsvp, gsmp, lmp_codec, ospf_codec])
def test_every_truncation_is_refused(codec, samples):
    for data in samples[codec][:10]:
        for size in range(len(data)):
            with pytest.raises(DecodeError):
                codec.decode(data[:size])


@pytest.mark.parametrize("codec", [rsvp, gsmp, lmp_codec, ospf_codec])
def test_damage_raises_only_decode_error(codec, samples):
    draw, read = random.Random(2), 0
    inputs = [*damaged(codec, samples), *(draw.randbytes(size) for size in range(200))]
    for data in inputs:
        with suppress(DecodeError):
            codec.decode(data)
            read += 1
    assert 0.05 < read / len(inputs) < 0.95


def test_lmp_recovers_from_damaged_messages(lmp_pair, samples):
    link = lmp_pair()
    for at, data in enumerate(damaged(lmp_codec, samples)):
        link.machines[at % 2].receive(link.now, data, on_fibre=at % 7 == 0)
        link.run(0.003)
    # A damaged Config may have set the dead interval to its longest.
    link.run(150)
    assert all(end.up for end in link.machines.values())


def test_ospf_still_floods_after_damaged_packets(ospf_ring, samples):
    ring = ospf_ring(3)
    for data in damaged(ospf_codec, samples, 1000):
        ring.machines[0].receive(ring.now, data)
        ring.run(0.001)
    ring.advertise(0, 2, {4})
    ring.run(5)
    assert ring.machines[2].database.lsas[0, 2].link.free == {4}


def test_a_gsmp_session_survives_damaged_frames(samples):
    controller, switch = Session(0, True, 0.0), Session(0, False, 0.0)
    for _ in range(3):
        switch.receive(0.0, controller.outgoing())
        controller.receive(0.0, switch.outgoing())
    for data in damaged(gsmp, samples):
        switch.receive(0.0, data)
    assert switch.receive(0.0, samples[gsmp][1]) == [gsmp.decode(samples[gsmp][1])]
