"""The `optical` section of an experiment file."""

import pytest

from routebed import InputError, Results

RING = {
    "nodes": ["a", "b", "c", "d"],
    "defaults": {"rate": "1Mbps", "delay": "1ms"},
    "links": [["a", "b"], ["b", "c"], ["c", "d"], ["d", "a"]],
}
AROUND = [["a", "b"], ["b", "c"], ["c", "d"]]


def test_a_policy_alone_leaves_room_to_restore(command, write, tmp_path):
    events = [{"at": "1s", "link": ["b", "a"], "state": "down"}]
    name = write(topology=RING, optical={"policy": "restore"}, events=events, warmup="1.5s", duration="3s")
    assert command("run", name, "--engine", "sim", "--out", "out").status == 0
    results = Results(tmp_path / "out")
    assert results.query("SELECT loss FROM totals") == [{"loss": 0}]
    assert results.query("SELECT path FROM lightpaths WHERE state = 'up' AND time_s > 0") == [
        {"path": "a>d>c>b"}
    ]


def test_events_on_hosts_links_stay_there(plan):
    hosts = {"hosts": [{"name": "x", "switch": "a"}, {"name": "y", "switch": "c"}]}
    events = [
        {"at": "1s", "link": ["y", "c"], "state": "down"},
        {"at": "1s", "link": ["x", "a"], "rate": "1kbps"},
    ]
    optical = {"policy": "fixed", "links": AROUND}
    scenario = plan(topology=RING | hosts, optical=optical, events=events).scenario(1)
    down, slowed, _ = scenario.events
    names, channels = (
        [node.name for node in scenario.topology.flattened.nodes],
        scenario.topology.flattened.channels,
    )
    assert (names[channels[2 * down.link].node], names[channels[slowed.channel].node]) == ("y", "x")


@pytest.mark.parametrize(
    ("algorithm", "reach", "links"), [("toll", None, 6), ("sbr", None, 4), ("sbr", 2, 6), ("toll", 0, 4)]
)
def test_bypasses_are_for_algorithms_that_follow_their_ports(plan, algorithm, reach, links):
    scenario = plan(topology=RING, algorithm=algorithm, optical={"policy": "adapt", "reach": reach}).scenario(
        1
    )
    assert len(scenario.topology.links) == links


@pytest.mark.parametrize(
    ("optical", "complaint"),
    [
        ({"policy": "restor"}, "optical.policy: there is no optical policy 'restor'; did you mean 'restore'"),
        ({"policy": "gone.py"}, "give the path of your optical policy"),
        ({"parameters": {"wiat": "1s"}}, "optical.parameters.wiat: for restore"),
        ({"parameters": {"frr-ospf": {"hello": "1s"}}}, "there is no optical policy 'frr-ospf'"),
        (
            {"lightpaths": 5, "wavelengths": 4},
            "the fibre a-b would carry 5 lightpaths, and has 4 wavelengths",
        ),
        (
            {"lightpaths": 2, "transceivers": {"c": 3}},
            "4 lightpaths would end at the node c, which has 3 transceivers",
        ),
        ({"transceivers": {"e": 3}}, "optical.transceivers: .* has no node 'e'"),
        ({"links": [*AROUND, {"ends": ["a", "d"], "via": ["b"]}]}, "links.3.*needs a link between b and d"),
        ({"links": [*AROUND, ["a", "a"]]}, "the same node at both ends"),
        ({"links": AROUND[:2]}, "no lit IP links lead from the node d to a"),
        (
            {"links": [*AROUND, {"ends": ["a", "b"], "wavelengths": [8]}], "wavelengths": 8},
            "they run from 0 to 7",
        ),
        (
            {"links": [{"ends": ["a", "b"], "wavelengths": [1], "lightpaths": 2}]},
            "one wavelength for each lightpath",
        ),
        (
            {
                "links": [
                    *AROUND,
                    {"ends": ["b", "c"], "wavelengths": [1]},
                    {"ends": ["a", "c"], "wavelengths": [1]},
                ]
            },
            "the IP link b-c cannot cross the fibre b-c, where wavelength 1 is taken",
        ),
        ({"refresh": "1ms"}, "make `refresh` longer"),
        ({"method": "instant"}, "optical.method"),
    ],
)
def test_what_cannot_be_lit_is_refused_with_its_place(plan, optical, complaint):
    with pytest.raises(InputError, match=rf"line.yaml, line \d+.*{complaint}"):
        plan(topology=RING, optical={"policy": "restore"} | optical)


def test_a_half_duplex_link_is_no_fibre(plan):
    with pytest.raises(InputError, match="the fibre b-c is half duplex"):
        plan(topology=RING, links=[{"link": ["b", "c"], "duplex": "half"}], optical={"policy": "fixed"})


def test_instant_lightpaths_are_not_emulated(command, write):
    name = write(
        algorithm=None, traffic=None, tables=None, lightpaths={"method": "instant", "requests": {"per_s": 5}}
    )
    refused, simulated = (command("run", name, "--engine", engine) for engine in ("mininet", "sim"))
    assert (refused.status, "only simulated" in refused.err, simulated.status) == (2, True, 0)
