"""The worked examples of the wire format sheet, which were computed apart from this code."""

import re
from pathlib import Path

import pytest

from routebed.controllers.gmpls import gsmp, lmp_codec, ospf_codec, rsvp
from routebed.controllers.gmpls.wire import Hop, node_of, router_id

SHEET = Path(__file__).parents[4] / "shared" / "gmpls-wire.md"
FIRST, SECOND = node_of(0x0A000001), node_of(0x0A000002)

pytestmark = pytest.mark.skipif(not SHEET.exists(), reason="the reference folder ../shared is absent")


def example(title):
    after = SHEET.read_text().split(title)[1]
    return bytes.fromhex(re.search(r"(?:[0-9a-f]{8}\s+)+[0-9a-f]{8}", after)[0])


def test_gsmp_syn():
    syn = gsmp.Adjacency(gsmp.Step.SYN, gsmp.End(b"\2\0\0\0\0\1", 1, 1), gsmp.End(), controller=True)
    assert gsmp.encode(syn) == example("Framed controller SYN")
    assert gsmp.decode(example("Framed controller SYN")) == syn


def test_gsmp_add_branch():
    add = gsmp.AddBranch(1, gsmp.Branch(1, 2, 5, session=0x11223344))
    assert gsmp.encode(add) == example("Framed example")
    assert gsmp.decode(example("Framed example")) == add


def test_rsvp_path():
    lsp, route = rsvp.Lsp(FIRST, SECOND, 1, 1), (Hop(SECOND, 0),)
    path = rsvp.Message(rsvp.Kind.PATH, lsp, FIRST, route=route, labels=frozenset({0, 1}))
    assert rsvp.decode(example("Path example")) == path


def test_lmp_config():
    config = lmp_codec.build(lmp_codec.Kind.CONFIG, 1, 1, router_id(FIRST), (150, 500))
    assert lmp_codec.encode(config) == example("Config example")


def test_ospf_router_address():
    lsa = ospf_codec.originate(Hop(FIRST, 0), ospf_codec.FIRST_SEQUENCE, None, 8)
    assert bytes(2) + lsa.data == example("Router Address LSA example")


def test_ospf_free_wavelengths():
    assert ospf_codec.read_bitmap(example("Example from the action field on")) == {-11, -6, 0, 8, 9, 21, 27}
