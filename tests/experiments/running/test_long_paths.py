"""A packet reaches as far as IP's TTL allows, and none is lost to it without a word."""

import itertools

import pytest

from routebed import Results


def between(a, b, **others):
    return {"traffic": {"from": a, "to": b, "rate": "80kbps"}, **others}


@pytest.mark.parametrize("links", [63, 64, 254])
def test_a_long_path_delivers(write, simulate, links):
    assert simulate(write(**between(1, links + 1, topology=f"grid:1,{links + 1}"))).status == 0
    assert Results("out").query("SELECT loss, hops FROM totals") == [{"loss": 0, "hops": links}]


def test_a_detour_that_doubles_back_has_room(write, simulate):
    down = {"at": "0s", "link": [25, 26], "state": "down"}
    assert simulate(write(**between(1, 26, topology="ring:60", algorithm="sbr", events=[down]))).status == 0
    (total,) = Results("out").query("SELECT loss, hops FROM totals")
    assert total["loss"] == 0 and total["hops"] > 64


def test_a_path_beyond_any_ttl_is_refused_and_a_short_one_beside_it_is_not(write, simulate):
    ended = simulate(write(**between(300, 45, topology="grid:1,300")))
    assert ended.status == 2 and "line.yaml" in ended.err and "300 and 45 are 255 links apart" in ended.err
    assert simulate(write(**between(300, 46, topology="grid:1,300"))).status == 0


def test_a_route_that_outlasts_the_ttl_is_named(write, simulate):
    names = [f"n{index}" for index in range(258)]
    links = [[a, b] for a, b in itertools.pairwise(names)] + [{"ends": ["n0", "n257"], "cost": 1000}]
    ended = simulate(write(**between("n0", "n257", topology={"nodes": names, "links": links})))
    assert "outlasted the TTL of 255" in ended.err


def test_a_flow_with_no_route_is_named(write, simulate, tmp_path):
    (tmp_path / "idle.py").write_text("from routebed import Algorithm\nclass Idle(Algorithm): pass\n")
    assert "switches dropped every packet of the flow from a to c" in simulate(write(algorithm="idle.py")).err
