"""A user with no sudo emulates in a user namespace."""

import contextlib
import os
import shlex
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import pytest

import routebed

pytestmark = [pytest.mark.emulation, pytest.mark.untimed]

NOBODY = 65534
EXPERIMENT = "topology: ring:3\nalgorithm: nrei\nduration: 1s\ntraffic: [{from: 1, to: 2, rate: 200kbps}]\n"


@pytest.fixture
def home():
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        if not os.geteuid():
            os.chown(name, NOBODY, NOBODY)
        yield Path(name)


def as_user(home, *words, tun_mode=None):
    """Root runs it as nobody, in a mount namespace that lays our Python open and has a tun of its own."""
    command = [sys.executable, "-B", "-m", "routebed.cli", *words]
    if os.geteuid():
        return command
    lines, needed = [], {Path(sys.base_prefix), Path(sys.prefix), Path(routebed.__file__).parents[1]}
    shut = {path: [each for each in path.parents if not each.stat().st_mode & 1] for path in sorted(needed)}
    for number, path in enumerate(hidden := [path for path in shut if shut[path]]):
        lines.append(f"mkdir -p .{number}; mount --rbind {shlex.quote(str(path))} .{number}")
    lines += {f"mount -t tmpfs -o mode=755 tmpfs {shlex.quote(str(shut[path][-1]))}" for path in hidden}
    for number, path in enumerate(map(shlex.quote, map(str, hidden))):
        lines.append(f"mkdir -p {path}; mount --rbind .{number} {path}")
    if tun_mode:
        lines.append(f"mount -t tmpfs -o mode=755 tmpfs /dev/net; mknod -m {tun_mode} /dev/net/tun c 10 200")
    user = f"setpriv --reuid {NOBODY} --regid {NOBODY} --clear-groups"
    user += f" env -u XDG_CACHE_HOME HOME={home} PATH=/usr/bin:/bin"
    return ["unshare", "--mount", "sh", "-ec", "\n".join([*lines, f"exec {user} {shlex.join(command)}"])]


@pytest.mark.parametrize(("switches", "tun_mode"), [("ovs", 666), ("ovs", 600), ("native", 600)])
def test_a_run_delivers_its_packets(home, switches, tun_mode):
    (home / "small.yaml").write_text(EXPERIMENT)
    command = as_user(home, "run", "small.yaml", "--out=out", f"--switches={switches}", tun_mode=tun_mode)
    done = subprocess.run(command, cwd=home, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    [totals] = routebed.Results(home / "out").query("SELECT sent, delivered FROM totals")
    assert totals["sent"] == totals["delivered"] > 20
    assert (home / "out").stat().st_uid == home.stat().st_uid


def test_doctor_says_what_is_possible(home):
    done = subprocess.run(as_user(home, "doctor"), cwd=home, capture_output=True, text=True)
    assert done.returncode == 0 and "as an ordinary user, in a user namespace" in done.stdout


@pytest.mark.parametrize(
    "words",
    [("shell", "ring:3"), ("shell", "ring:3", "--algorithm=frr-isis"), ("mn", "--link=tc,delay=1ms")],
    ids=["shell", "routers", "mn"],
)
def test_the_prompt_works_and_sigkill_leaves_nothing(home, eventually, words):
    def marked():
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if mark.encode() in (process / "environ").read_bytes():
                    found.append(process)
        return found

    mark, mounts = uuid.uuid4().hex, Path("/proc/self/mounts").read_text()
    with subprocess.Popen(
        as_user(home, *words), cwd=home, env=os.environ | {"MARK": mark}, stdin=subprocess.PIPE, text=True
    ) as run:
        try:
            print("h1 ping -c1 -w60 h2 && touch answered", file=run.stdin, flush=True)
            eventually((home / "answered").exists)
            assert len(marked()) > 5
        finally:
            run.kill()
        eventually(lambda: not marked())
    assert Path("/proc/self/mounts").read_text() == mounts
