"""However a run ends, the host is as it was."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from routebed import Results

pytestmark = pytest.mark.emulation

EXPERIMENT = """
topology: jgn
algorithm: nrei
sweep: {seconds: [1, 600]}
traffic:
  - {from: Kochi, to: Sapporo, rate: 1Mbps}
  - {from: Sapporo, to: Kochi, protocol: tcp, start: 2s}   # these two start processes in point 2 alone
  - {from: Sapporo, to: Kochi, rate: 100kbps, tool: iperf3, start: 2s}
duration: $(seconds)s
"""
SYSCTLS = [
    "net/core/rmem_max",
    "net/core/netdev_max_backlog",
    "net/ipv4/tcp_rmem",
    "fs/file-max",
    "kernel/pty/max",
]


class Host:
    """Every process of ours inherits a mark in its environment. A namespace ends with its last process."""

    def __init__(self, mark):
        self._mark = mark.encode()
        self.before = self.state()

    def processes(self):
        found = []
        for path in Path("/proc").glob("[0-9]*/environ"):
            with contextlib.suppress(OSError):
                if self._mark in path.read_bytes():
                    found.append(path.with_name("comm").read_text().strip())
        return found

    def state(self):
        sysctls = [path.read_text() for name in SYSCTLS if (path := Path("/proc/sys", name)).exists()]
        return socket.if_nameindex(), Path("/proc/self/mounts").read_text(), sysctls


@pytest.fixture
def host(monkeypatch):
    monkeypatch.setenv("ROUTEBED_TEST_MARK", mark := uuid.uuid4().hex)
    return Host(mark)


@pytest.mark.parametrize("interrupt", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.parametrize("moment", ["unshare", "ovsdb-server", "second point"])
def test_an_interrupted_run_leaves_nothing_but_its_points(host, eventually, tmp_path, interrupt, moment):
    (tmp_path / "long.yaml").write_text(EXPERIMENT)
    command = [sys.executable, "-m", "routebed.cli", "run", "long.yaml", "--out", "out"]
    run = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True)
    try:
        if moment == "second point":
            eventually((tmp_path / "out/points/0001.jsonl").exists)
            eventually(lambda: "iperf3" in host.processes())
        else:
            eventually(lambda: moment in host.processes())
        (os.killpg if interrupt == signal.SIGINT else os.kill)(run.pid, interrupt)
        assert "Traceback" not in run.communicate(timeout=60)[1]
    finally:
        run.kill()
    eventually(lambda: not host.processes())
    assert host.state() == host.before
    if moment == "second point":
        assert Results(tmp_path / "out").query("SELECT sent > 100 AS kept FROM totals") == [{"kept": 1}]


def test_two_runs_at_once_do_not_collide(scenario, emulate):
    runs = [scenario("ab bc", duration_s=2), scenario("ab", duration_s=3)]
    with ThreadPoolExecutor() as pool:
        totals = [result.tables["totals"][0] for result in pool.map(emulate, runs)]
    assert [(total["delivered"], total["hops"]) for total in totals] == [(200, 2), (300, 1)]


def test_repeated_runs_leak_nothing(host, scenario, emulate):
    descriptors = len(os.listdir("/proc/self/fd"))  # noqa: PTH208
    for _ in range(6):
        assert emulate(scenario(duration_s=0.02)).tables["totals"][0]["delivered"] == 2
    assert host.processes() == []
    assert host.state() == host.before
    assert len(os.listdir("/proc/self/fd")) == descriptors  # noqa: PTH208
