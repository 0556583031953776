"""The `lightpaths` section of an experiment file."""

import pytest

from routebed.basics.errors import InputError
from routebed.experiments.running.live import live_scenario
from routebed.experiments.spec.lightpaths import TABLES, Lightpaths
from routebed.testbed import play

REQUESTS = {"requests": {"from": 1, "to": 3, "per_s": 5}}
SQUARE = [(0, 1), (1, 2), (0, 3), (3, 2)]


def build(topology, section):
    return Lightpaths.model_validate(section).scenario({"topology": topology, "duration_s": 1})


def test_a_run_takes_the_given_route_and_writes_the_documented_columns(numbered_network, tmp_path):
    switching = {"from": 1, "to": 2, "at": 2, "hold": "400ms", "rate": "8Mbps"}
    section = {**REQUESTS, "routes": [[1, 4, 3]], "switching": switching, "trace": 3, "round_trip": "10ms"}
    tables = play.run(build(numbered_network(4, SQUARE), section), "sim", tmp_path).tables
    first = tables["requests"][0]
    assert (first["path"], first["signalling_s"]) == ("1>4>3", pytest.approx(0.02))
    assert {name: list(rows[0]) for name, rows in tables.items() if rows} == {
        name: list(columns) for name, columns in TABLES.items() if name != "tcp"
    }


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({}, "nothing asks for a lightpath"),
        ({"requests": {"from": 1, "to": 1, "per_s": 1}}, "same node at both ends"),
        ({"requests": {"from": 9, "per_s": 1}}, "no node '9'"),
        ({"requests": {"per_s": 1e9}}, "over 1,000,000 requests"),
        ({**REQUESTS, "routes": [[1, 3]]}, "needs a link between 1 and 3"),
        ({**REQUESTS, "routes": [[1, 2, 1, 4, 3]]}, "comes to a node twice"),
        ({**REQUESTS, "routes": [[1, 2, 3]], "routing": "computed"}, "would be ignored"),
        ({**REQUESTS, "round_trip": "1s"}, "LMP would lose its neighbour"),
        ({**REQUESTS, "round_trip": "100ms", "refresh": "150ms"}, "make `refresh` longer"),
        ({"switching": {"from": 1, "to": 2, "at": 3}}, "does not cross 3"),
        ({"switching": {"from": 1, "to": 2, "at": 2, "hold": "5s"}}, "make `duration` longer"),
    ],
)
def test_what_could_never_work_is_refused(numbered_network, section, message):
    with pytest.raises(InputError, match=message):
        build(numbered_network(4, SQUARE), section)


def test_the_prompt_refuses_a_wrong_setting_before_it_builds_anything(numbered_network):
    with pytest.raises(InputError, match=r"--set oxc\.add: .*not a time"):
        live_scenario(numbered_network(2), "hybrid", {"oxc.add": "fast"}, "--set")
