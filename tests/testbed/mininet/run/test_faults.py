"""A part of the emulation that fails ends the run with its cause."""

import os
import re
import signal
from pathlib import Path

import pytest

from routebed.basics.errors import RunError
from routebed.testbed.mininet.emulator import Emulator
from routebed.testbed.play import play
from routebed.testbed.scenario import Flow

pytestmark = pytest.mark.emulation


@pytest.mark.parametrize(
    ("victim", "cause"),
    [
        ("controller", "the controller was killed by SIGKILL; the switches kept forwarding"),
        ("ovs-vswitchd", r"s\d-ovs-vswitchd was killed by SIGKILL"),
        ("ovsdb-server", r"s\d-ovsdb-server was killed by SIGKILL"),
        ("iperf3", "flow0-iperf3-(client|server) (was killed|exited)"),
        ("tcp-flows", "the sender of the TCP flows was killed by SIGKILL"),
    ],
)
def test_a_process_that_dies_fails_the_run(scenario, in_sandbox, tmp_path, victim, cause):
    run = scenario(flows=(Flow(0, 1, 1e5, tool="iperf3"), Flow(0, 1, 1e5, protocol="tcp")), duration_s=60)

    def kill(done):
        """The sandbox's /proc shows only the run's own processes."""
        named = [path for path in Path("/proc").glob("[0-9]*/comm") if path.read_text().strip() == victim]
        os.kill(int(named[0].parent.name), signal.SIGKILL)

    with pytest.raises(RunError, match=cause):
        in_sandbox(lambda: play(Emulator, run, tmp_path, kill))


def test_an_openflow_error_fails_the_run(scenario, in_sandbox, tmp_path):
    run = scenario("ab ab", "ecmp")

    def job():
        from routebed.controllers.openflow import messages

        messages.by_flow = lambda node: messages.hash_on([(0xFFFF_FFFF, b"")], 0)  # no switch has this field
        play(Emulator, run, tmp_path, lambda done: None)

    with pytest.raises(RunError, match=r"switch s\d answered with the OpenFlow error OFP"):
        in_sandbox(job)


def test_switches_keep_forwarding_without_the_controller(prompt):
    kill = "sh kill -9 $(grep -l ^controller /proc/[0-9]*/comm | cut -d/ -f3); sleep 0.5"
    done = prompt([kill, "pingall", "table s1"], "jgn")
    assert "0% dropped (12/12 received)" in done.stdout
    assert done.stderr.count("the controller was killed by SIGKILL") == 1
    assert done.returncode == 1


def test_a_switch_that_reconnects_gets_its_rules_again(prompt):
    count = "sh echo rules=$(ovs-ofctl -O OpenFlow15 dump-flows s4 | grep -c actions)"
    until_back = (
        "sh timeout 60 sh -c 'until ovs-ofctl -O OpenFlow15 dump-groups s4 | grep -q select; do :; done'"
    )
    wipe = "sh ovs-ofctl -O OpenFlow15 del-flows s4; ovs-ofctl -O OpenFlow15 del-groups s4"
    commands = [count, wipe, count, "s4 ovs-appctl bridge/reconnect", until_back, "pingall", count]
    done = prompt(commands, "ring:4", "--algorithm", "ecmp")
    before, wiped, after = map(int, re.findall(r"rules=(\d+)", done.stdout))
    assert wiped == 0 < before == after
    assert "0% dropped (12/12 received)" in done.stdout
    assert done.returncode == 0, done.stderr
