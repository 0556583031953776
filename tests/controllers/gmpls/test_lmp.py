import pytest

from routebed.controllers.gmpls.lmp import Lmp
from routebed.controllers.gmpls.lmp_codec import Kind, Object, build, decode, encode


def up(link):
    return [end.up for end in link.machines.values()]


def test_a_link_comes_up_and_then_carries_only_hellos(lmp_pair):
    link = lmp_pair()
    link.run(0.05)
    assert up(link) == [True, True]
    assert [end.neighbour for end in link.machines.values()] == [(1, 3), (0, 2)]
    assert all(send.on_fibre == (decode(send.data).kind is Kind.TEST) for send in link.sent)
    link.sent.clear()
    link.run(15)
    assert [decode(send.data).kind for send in link.sent] == [Kind.HELLO] * 200


def test_a_dead_neighbour_is_lost_after_the_dead_interval_and_found_on_its_return(lmp_pair):
    link = lmp_pair()
    link.run(3.01)
    survivor = link.machines[0]
    del link.machines[1]
    link.run(0.45)
    assert survivor.up
    link.run(0.1)
    assert not survivor.alive and not survivor.up and "no Hello" in survivor.problem
    link.machines[1] = Lmp(1, 3, 8, link.now)
    link.run(0.1)
    assert up(link) == [True, True] and survivor.problem is None


@pytest.mark.parametrize("node", [0, 1])
def test_a_restart_within_the_dead_interval_heals(lmp_pair, node):
    link = lmp_pair()
    link.run(3)
    link.machines[node] = Lmp(node, 2 + node, 8, link.now)
    link.run(3)
    assert up(link) == [True, True]


def test_a_dark_fibre_stays_down_until_it_is_mended(lmp_pair):
    link = lmp_pair()
    link.dark.add(0)
    link.run(5)
    assert up(link) == [False, True]
    assert link.machines[0].alive and "no Test" in link.machines[0].problem
    link.dark.clear()
    link.run(2)
    assert up(link) == [True, True]


def test_ends_with_different_wavelengths_do_not_agree(lmp_pair):
    link = lmp_pair(wavelengths=(8, 9))
    link.run(5)
    assert up(link) == [False, False]
    assert "wavelengths" in link.machines[0].problem


def test_impossible_intervals_are_refused_with_good_ones():
    end = Lmp(0, 2, 8, 0.0)
    (send,) = end.receive(0.0, encode(build(Kind.CONFIG, 3, 1, 2**32 - 1, (500, 100))))
    reply = decode(send.data)
    assert (reply.kind, reply.objects[Object.CONFIG], end.neighbour) == (Kind.CONFIG_NACK, (150, 500), None)


def test_parallel_links_each_find_their_own_end(medium):
    ends = {(node, port): Lmp(node, port, 8, 0.0, remote_port=5 - port) for node in (0, 1) for port in (2, 3)}

    def route(end, send):
        return [((1 - end[0], port), send) for port in ([5 - end[1]] if send.on_fibre else [2, 3])]

    links = medium(ends, route)
    links.run(2)
    assert up(links) == [True] * 4
    assert all(end.neighbour == (1 - node, 5 - port) for (node, port), end in ends.items())


@pytest.mark.parametrize("seed", range(30))
def test_a_link_recovers_from_lost_repeated_and_late_messages(lmp_pair, seed):
    link = lmp_pair(seed)
    link.spoil(loss=0.3, duplicates=0.3, delay=2)
    link.run(20)
    link.spoil()
    link.run(8)
    assert up(link) == [True, True]


@pytest.mark.parametrize("seed", range(10))
def test_no_disorder_brings_a_dark_fibre_up(lmp_pair, seed):
    link = lmp_pair(seed)
    link.dark.add(0)
    link.spoil(loss=0.1, duplicates=0.3, delay=0.5)
    for _ in range(200):
        link.run(0.05)
        assert not link.machines[0].up
