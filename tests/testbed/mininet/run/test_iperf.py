"""Flows run with any iperf3. The installed one poses as each version, and refuses what that one cannot do."""

import pytest
from pytest import approx

from routebed.testbed.gmpls.spec import Switching
from routebed.testbed.scenario import Flow

pytestmark = pytest.mark.emulation


@pytest.fixture
def iperf3(stand_in):
    def pose(version, refused):
        stand_in(
            "iperf3",
            f"""
            case "$*" in
                --version) echo "iperf {version} (cJSON 1.5.2)";;
                *{refused}*) echo "iperf3: unrecognized option" >&2; exit 1;;
                *) exec $real "$@";;
            esac""",
        )

    return pose


def test_3_9_is_not_given_an_option_that_it_lacks(iperf3, scenario, emulate):
    iperf3("3.9", "--rcv-timeout")
    result = emulate(scenario(flows=(Flow(0, 1, 8e5, tool="iperf3"),)))
    assert result.tables["totals"][0]["delivered"] > 50
    assert result.notes == []


def test_3_16_paces_nothing_itself_and_the_result_says_so(iperf3, scenario, emulate):
    iperf3("3.16", "--bitrate")
    flows = Flow(0, 1, 8e5, tool="iperf3"), Flow(1, 0, 2e6, protocol="tcp")
    result = emulate(scenario(flows=flows, duration_s=3))
    assert result.tables["flows"][0]["delivered"] == 300
    assert result.tables["tcp"][1]["throughput_bps"] == approx(2e6, rel=0.25)
    [note] = result.notes
    assert "iperf3 3.16" in note and "built-in sender" in note


def test_a_lightpath_is_timed_with_the_built_in_sender_too(iperf3, lightpaths, numbered_network, emulate):
    iperf3("3.17.1", "--udp")
    switched = {"flows": (Flow(1, 0, 4e6, tool="iperf3"),), "switching": Switching(0, hold_s=0.3, dark_s=0.1)}
    result = emulate(lightpaths(topology=numbered_network(2), duration_s=1.5, links="wire", **switched))
    assert max(row["gap_s"] or 0 for row in result.tables["switchings"]) > 0.08
    assert result.engine["stray_drops"] == 0
    assert "built-in sender" in result.notes[0]
