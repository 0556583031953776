import os

import pytest

from routebed.basics.errors import InputError, RunError
from routebed.testbed.mininet.sandbox import doctor
from routebed.topologies.model import Node, Topology


def test_without_root_the_message_says_what_to_do(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(RunError, match="run the command with sudo, or use --engine sim"):
        doctor.require("auto")


def test_a_missing_program_names_its_package(monkeypatch, tmp_path):
    monkeypatch.setattr(doctor, "search_path", lambda: str(tmp_path))
    fixes = {finding.name: finding.fix for finding in doctor.findings()}
    assert "apt-get install openvswitch-switch" in fixes["ovs-vswitchd"]


def test_a_missing_back_end_is_an_error_and_auto_falls_back(monkeypatch):
    monkeypatch.setattr(doctor, "_works", lambda script: False)
    assert doctor.choose("auto") == ("wire", "userspace")
    with pytest.raises(InputError, match="use --links wire"):
        doctor.choose("netem")


def test_auto_prefers_the_kernel(monkeypatch):
    monkeypatch.setattr(doctor, "_works", lambda script: True)
    assert doctor.choose("auto") == ("netem", "kernel")


def test_a_network_too_large_for_the_memory_is_refused():
    doctor.check_memory(Topology("small", (Node("a"),) * 2, ()))
    with pytest.raises(InputError, match="--engine sim"):
        doctor.check_memory(Topology("huge", (Node("a"),) * 1_000_000, ()))
