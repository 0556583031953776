import os
import platform

import pytest

from routebed.basics.errors import InputError, RunError
from routebed.testbed.mininet import doctor
from routebed.testbed.mininet.sandbox import programs
from routebed.topologies.model import Node, Topology


def findings():
    return {finding.name: finding for finding in doctor.findings()}


@pytest.mark.emulation
def test_where_user_namespaces_are_forbidden_the_message_says_what_to_do(stand_in, monkeypatch):
    stand_in("unshare", 'case $1 in --user) exit 1 ;; esac; exec "$real" "$@"')
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(RunError, match="run the command with sudo, or use --engine sim"):
        doctor.require("auto")


def test_a_missing_program_names_its_package(monkeypatch, tmp_path):
    monkeypatch.setattr(programs, "search_path", lambda: str(tmp_path))
    monkeypatch.setattr(doctor, "version_of", lambda name: ())
    assert "apt-get install openvswitch-switch" in findings()["ovs-vswitchd"].fix


@pytest.mark.emulation
def test_an_old_switch_or_kernel_is_refused_by_name(stand_in, monkeypatch):
    stand_in("ovs-vswitchd", "echo 'ovs-vswitchd (Open vSwitch) 2.9.8'")
    with pytest.raises(RunError, match=r"Open vSwitch 2\.12 or later is missing"):
        doctor.require("wire")
    monkeypatch.setattr(platform, "release", lambda: "4.4.0-19041-Microsoft")
    assert not findings()["Linux 4.20 or later"].ok


@pytest.mark.parametrize(
    ("version", "tried", "paces"),
    [
        ("3.7", False, False),
        ("3.9", True, True),
        ("3.15", True, True),
        ("3.17.1", True, False),
        ("3.18+", True, True),
    ],
)
def test_each_iperf3_is_judged_by_its_version(stand_in, version, tried, paces):
    stand_in("iperf3", f"echo 'iperf {version} (cJSON 1.7.15)'")
    found = findings()
    assert (found["iperf3 3.9 or later"].ok, found["iperf3's pacing"].ok) == (tried, paces)


def test_a_network_too_large_for_the_memory_is_refused():
    doctor.check_memory(Topology("small", (Node("a"),) * 2, ()))
    with pytest.raises(InputError, match="--engine sim"):
        doctor.check_memory(Topology("huge", (Node("a"),) * 1_000_000, ()))
