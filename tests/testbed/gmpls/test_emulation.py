"""Lightpaths on real switches. Only lower bounds are put on times: a busy machine can make anything late."""

import re
import statistics

import pytest

from routebed.controllers.lightpath.settings import Signalling, Timing
from routebed.testbed.gmpls.spec import Stream, Switching
from routebed.testbed.scenario import Flow

pytestmark = pytest.mark.emulation


def test_set_up_ends_when_data_has_crossed_the_oxcs(lightpaths, numbered_network, emulate):
    setup = lightpaths(
        topology=numbered_network(3),
        duration_s=1.5,
        round_trip_s=0.02,
        signalling=Signalling(method="hybrid", oxc=Timing(add="50ms", add_ack="60ms")),
        streams=(Stream(0, 2, 4, 0.1),),
    )
    rows = emulate(setup).tables["requests"]
    assert {(row["outcome"], row["path"]) for row in rows} == {("served", "1>2>3")}
    assert min(row["signalling_s"] for row in rows) >= 0.04
    assert statistics.median(row["setup_s"] - row["signalling_s"] for row in rows) > 0.04


def test_iperf3_sees_the_gap_that_the_oxc_makes(lightpaths, numbered_network, emulate):
    timing = Timing(delete="40ms", delete_ack="80ms", add="120ms", add_ack="160ms")
    setup = lightpaths(
        topology=numbered_network(2),
        duration_s=2.5,
        signalling=Signalling(oxc=timing),
        flows=(Flow(1, 0, 4e6, tool="iperf3"),),
        switching=Switching(0, hold_s=0.45, dark_s=0.02),
    )
    rows = emulate(setup).tables["switchings"]
    assert len(rows) >= 2
    least_s = {
        "last_packet_s": 0.02,
        "delete_ack_s": 0.079,
        "first_packet_s": 0.1,
        "add_ack_s": 0.159,
        "gap_s": 0.1,
    }
    for column, bound_s in least_s.items():
        assert max(row[column] or 0 for row in rows) > bound_s, column


def test_at_the_prompt_data_passes_only_while_there_is_a_lightpath(prompt, tmp_path):
    (tmp_path / "line.yaml").write_text("nodes: [a, b, c]\nlinks: [{ends: [a, b]}, {ends: [b, c]}]\n")
    commands = [
        "h1 ping -c1 -W0.2 h3",
        "c1 for port in 701 3455; do echo junk > /dev/udp/172.16.0.2/$port; done",
        "setup h1 h3 both",
        "h1 ping -c1 -w20 h3",
        "h1 ping -c1 -W0.2 h2",
        "setup b c",
        "table s2",
        "release 1",
        "h1 ping -c1 -W0.2 h3",
        "release all",
        "lightpaths",
        "release 7",
    ]
    done = prompt(commands, "line.yaml", "--algorithm", "backward", "--set", "wavelengths=1")
    assert re.findall(r"(\d+) received", done.stdout) == ["0", "1", "0", "0"], done.stdout + done.stderr
    for text in ("1: a>b>c: up on wavelength 0", "3: b to c: pending", "no lightpaths"):
        assert text in done.stdout
    assert "connects s1 wavelength 0 to s3 wavelength 0" in done.stdout
    assert "database: s1 > s2, free: none" in done.stdout
    assert (done.returncode, "there is no lightpath '7'" in done.stderr) == (2, True)
