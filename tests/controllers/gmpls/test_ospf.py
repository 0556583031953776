import pytest

from routebed.controllers.gmpls.ospf import Ospf
from routebed.controllers.gmpls.ospf_codec import Packet, TeLink, decode, encode, originate
from routebed.controllers.gmpls.wire import Hop


def views(ring):
    """What each node believes is free on each port."""
    return [
        {link.source: link.free for link in node.database.links().values()} for node in ring.machines.values()
    ]


def all_free(size=5):
    return {(node, port): frozenset(range(8)) for node in range(size) for port in (2, 3)}


@pytest.mark.parametrize("wavelengths", [1, 8, 32, 33, 320])
def test_an_advertisement_survives_the_wire(wavelengths):
    link = TeLink(Hop(4, 2), Hop(9, 5), 2.5, frozenset({0, wavelengths // 2, wavelengths - 1}))
    packet = Packet(3, False, (originate(link.source, -5, link, wavelengths),))
    assert decode(encode(packet)) == packet
    assert packet.lsas[0].link == link


def test_every_node_learns_every_link_and_then_falls_silent(ospf_ring):
    ring = ospf_ring()
    ring.run(0.1)
    assert views(ring) == [all_free()] * 5
    ring.sent.clear()
    ring.run(60)
    assert ring.sent == []


def test_a_route_needs_one_wavelength_free_all_along(ospf_ring):
    ring = ospf_ring()
    ring.run(1)
    database, short, long = ring.machines[0].database, ((0, 2), (1, 2)), ((0, 3), (4, 3), (3, 3))
    assert database.route(0, 2) == short
    ring.advertise(0, 2, {0, 1})
    ring.advertise(1, 2, {2, 3})
    ring.run(1)
    assert database.route(0, 2) == long
    ring.advertise(4, 3, ())
    ring.run(1)
    assert database.route(0, 2) == short
    assert database.route(0, 7) is None


def test_changes_within_the_hold_time_are_merged(ospf_ring):
    ring = ospf_ring()
    ring.run(1)
    before = ring.machines[3].database.lsas[0, 2].sequence
    for wavelength in range(8):
        ring.advertise(0, 2, {wavelength})
    ring.run(1)
    lsa = ring.machines[3].database.lsas[0, 2]
    assert (lsa.sequence, lsa.link.free) == (before + 2, {7})


def test_routes_avoid_a_node_that_its_neighbours_have_lost(ospf_ring):
    ring = ospf_ring()
    ring.run(1)
    del ring.machines[1]
    for node, port in (0, 2), (2, 3):
        ring.send(node, ring.machines[node].withdraw(ring.now, port))
    ring.run(1)
    database = ring.machines[4].database
    assert database.route(0, 2) == ((0, 3), (4, 3), (3, 3))
    assert database.route(0, 1) is database.route(1, 0) is None


def test_what_is_not_refreshed_expires(ospf_ring):
    ring = ospf_ring(3)
    ring.run(1)
    del ring.machines[1]
    ring.route = lambda _, packet: [(packet[0], packet[1:])] if packet[0] != 1 else []
    ring.run(3700)
    assert set(views(ring)[0]) == {(0, 3), (2, 2)}


@pytest.mark.parametrize("changes", [0, 3])
def test_a_restarted_node_outbids_its_old_advertisements(ospf_ring, changes):
    ring = ospf_ring()
    for wavelength in range(changes):
        ring.advertise(1, 2, {wavelength})
        ring.run(1)
    ring.run(1)
    ring.machines[1] = Ospf(1, 8, ring.now)
    ring.advertise(1, 2, ())
    ring.advertise(1, 3)
    ring.run(2)
    assert views(ring)[3] == all_free() | {(1, 2): frozenset()}


@pytest.mark.parametrize("seed", range(10))
def test_databases_agree_in_spite_of_lost_repeated_and_late_packets(ospf_ring, seed):
    ring = ospf_ring(seed=seed, loss=0.3, duplicates=0.3, delay=2)
    truth = all_free()
    for _ in range(30):
        end = ring.random.choice(list(truth))
        truth[end] = frozenset(ring.random.sample(range(8), ring.random.randrange(9)))
        ring.advertise(*end, truth[end])
        ring.run(0.07)
    ring.run(40)
    assert views(ring) == [truth] * 5
