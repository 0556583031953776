"""Published figures, on networks that others made."""

import json
from itertools import pairwise, permutations

import pytest

from routebed import Link, Node, Shape, Topology, load_topology
from routebed.controllers.lightpath.settings import Signalling
from routebed.testbed.gmpls.spec import Stream

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("erlangs", "percent", "margin"), [(180, 0.91, 0.28), (210, 1.98, 0.34), (240, 3.81, 0.71)]
)
def test_blocking_on_nsfnet_is_within_xlrons_intervals(
    public_data, lightpaths, simulate, erlangs, percent, margin
):
    settings = {"wavelengths": 40, "two_way": True, "paths": 5, "metric": "delay", "assignment": "first-fit"}
    scenario = lightpaths(
        topology=load_topology(public_data / "optical" / "nsfnet.json"),
        signalling=Signalling(method="instant", **settings),
        streams=tuple(Stream(*pair, erlangs / 182) for pair in permutations(range(14), 2)),
        warmup_s=3000 / erlangs,
        duration_s=153_000 / erlangs,
    )
    outcomes = [row["outcome"] for row in simulate(scenario)["requests"]]
    assert 100 * outcomes.count("blocked") / len(outcomes) == pytest.approx(percent, abs=margin)


def read_b4(folder):
    """The fibres, and an entry of `links` for each IP link.

    Three IP links of the data have wavelengths that another has too. They are given free ones.
    """
    rows, ip_rows = (
        [line.split() for line in (folder / name).read_text().splitlines()[1:]]
        for name in ("b4-fibres.txt", "b4-ip-links.txt")
    )
    links = tuple(
        Link(int(a) - 1, int(b) - 1, *[Shape(1e11, 0.005)] * 2) for a, b, *_ in rows if int(a) < int(b)
    )
    entries, taken = [], set()
    for a, b, _, _, fibres, wavelengths, _ in (row for row in ip_rows if int(row[0]) < int(row[1])):
        onward, nodes = dict(rows[number - 1][:2] for number in json.loads(fibres)), [a]
        while nodes[-1] != b:
            nodes.append(onward[nodes[-1]])
        own = [number - 1 for number in json.loads(wavelengths)]
        uses = {(frozenset(ends), number) for ends in pairwise(nodes) for number in own}
        entries.append(
            {"ends": [a, b], "via": nodes[1:-1]}
            | ({"lightpaths": len(own)} if uses & taken else {"wavelengths": own})
        )
        taken |= uses if "wavelengths" in entries[-1] else set()
    return Topology("B4", tuple(Node(str(number)) for number in range(1, 13)), links), entries


@pytest.mark.parametrize(
    ("ends", "lost", "arrow"),
    [((1, 3), 126, 36), ((2, 5), 156, 54), ((3, 4), 40, 32), ((3, 6), 178, 116), ((4, 5), 36, 36)],
)
def test_on_b4_restore_relights_at_least_what_arrow_does(public_data, layered, simulate, ends, lost, arrow):
    fibres, entries = read_b4(public_data / "optical")
    [fibre] = (at for at, link in enumerate(fibres.links) if (link.a + 1, link.b + 1) == ends)
    optical = {"wavelengths": 96, "links": entries, "paths": 3}
    rows = simulate(layered(fibres=fibres, optical=optical, cuts=[(fibre, 1)], duration_s=5))["lightpaths"]
    states = [row["state"] for row in rows if row["time_s"]]
    assert 2 * states.count("lost") == lost
    assert arrow <= 2 * states.count("up") <= lost
