"""Routers at the prompt and from Python, their faults, and the machine's own FRR and BIRD."""

import contextlib
import os
import shlex
import socket
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

import routebed
from routebed.testbed.mininet.routers.packages import SUITES, provide
from routebed.testbed.mininet.sandbox import programs

pytestmark = [pytest.mark.emulation, pytest.mark.untimed]

OWN = "--set", "quiet=0.5s", "--set", "patience=2s"


@pytest.fixture(scope="module")
def prompts(side_by_side):
    def shell(method, *lines, timers=("--set=hello=1s", "--set=dead=4s")):
        return ("shell", "ring:4", f"--algorithm={method}", *timers), "\n".join(lines)

    return side_by_side(
        {
            "frr": shell(
                "frr-isis",
                "table s1",
                "s1 vtysh -c 'show ip route 10.0.0.3'",
                "addlink s1 s3",
                "addhost h9 s3",
                "trace h1 h9",
                "link h9 s3 down",
                "trace h1 h9",
            ),
            "bird": shell("bird-ospf", "table s1", "s1 birdc show route for 10.0.0.2", "pingall"),
        }
    )


def test_vtysh_the_table_and_growth_work_at_the_prompt(prompts):
    done = prompts("frr")
    assert done.returncode == 0, done.stdout
    for words in "to h2: 100% s2", "by flow", 'Known via "isis"', "s1 > s3 by port", "s3 > h9, delivered":
        assert words in done.stdout
    assert "dropped by s" in done.stdout.rpartition("trace")[2]


def test_birdc_and_the_table_work_at_the_prompt(prompts):
    done = prompts("bird")
    for words in "the routes of bird-ospf converged in", "Full/PtP", "10.0.0.2/32", "12/12 received":
        assert words in done.stdout


@pytest.mark.parametrize(
    ("suite", "name", "text", "line", "words"),
    [
        ("frr", "a.conf", "router ospf\n bogus\n", 2, "Unknown command"),
        ("frr", "a.conf", "!\nrouter isis a\n net 49.1\n", 3, "Failed to edit"),  # vtysh ends with 0
        (
            "frr",
            "a.j2",
            "{% for l in router.links %}\ninterface {{ l.interface }}\n ip ospf area 0\nexit\n{% endfor %}\n"
            "router ospf\n network 0.0.0.0/0 area 0\n",
            7,
            "remove all ip ospf area",
        ),
        ("bird", "a.conf", "protocol device {}\n\nprotocol osfp {}\n", 3, "syntax error"),
    ],
)
def test_a_rejected_configuration_gets_its_file_its_line_and_the_daemon_s_words(
    prompt, write_file, suite, name, text, line, words
):
    write_file(text, name)
    done = prompt("", "grid:1,2", "--algorithm", f"{suite}:{name}")
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert f"{name}, line {line}: {suite.upper()} on s1 rejects this" in done.stderr and words in done.stderr


def test_a_daemon_that_dies_fails_the_run_with_its_log(write_file, eventually):
    path = write_file("router id {{ router.id }};\nprotocol device {}\n", "idle.j2")
    with (
        pytest.raises(routebed.RunError, match=r"s2-bird exited with status 0: .*Shutdown completed"),
        routebed.emulate("grid:1,2", f"bird:{path}", parameters={"quiet": "0.1s", "patience": "1s"}) as net,
    ):
        assert "has not converged: s1 has no route to h2" in net.notes[-1]
        net["s2"].run("birdc down")
        eventually(lambda: not net["s1"].run("true"), within_s=20)


@pytest.mark.parametrize(
    ("suite", "text", "shell"),
    [
        ("frr", "router ospf\n", "vtysh -c write"),
        ("bird", "router id 1.1.1.1; protocol device {}", "birdc show status"),
    ],
)
def test_the_machine_s_own_daemons_are_untouched_and_sigkill_leaves_nothing(
    tmp_path, eventually, suite, text, shell
):
    def marked():
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if mark.encode() in (process / "environ").read_bytes():
                    found.append((process / "comm").read_text().strip())
        return found

    def files():
        return {path: path.stat().st_mtime_ns for path in machine.rglob("*")}

    provide(SUITES[suite])
    machine, mark = tmp_path / "machine", uuid.uuid4().hex
    for folder in "run/frr", "run/bird", "run/openvswitch", f"etc/{suite}", "var/tmp", "home":
        (machine / folder).mkdir(parents=True)
    (machine / f"etc/{suite}/{suite}.conf").write_text("the machine's own")
    (tmp_path / "my.conf").write_text(text)
    binds = [f"mount -n --bind machine/{each} /{each}" for each in ("run", f"etc/{suite}", "var/tmp")]
    words = sys.executable, "-m", "routebed.cli", "shell", "grid:1,2", f"--algorithm={suite}:my.conf", *OWN
    command = [*programs.unshare("--mount"), "sh", "-ec", "\n".join([*binds, f"exec {shlex.join(words)}"])]
    with contextlib.ExitStack() as stack, contextlib.chdir(machine):
        listeners = []
        for name in "frr/zserv.api", "frr/zebra.vty", "frr/ospfd.vty", "bird/bird.ctl":
            listeners.append(listener := stack.enter_context(socket.socket(socket.AF_UNIX)))
            listener.bind(f"run/{name}")
            listener.listen()
            listener.setblocking(False)
        before, env = files(), os.environ | {"MARK": mark, "HOME": str(machine / "home")}
        with subprocess.Popen(command, cwd=tmp_path, env=env, stdin=subprocess.PIPE, text=True) as run:
            try:
                print(f"sh {shell}\nh1 {shell}\ns1 {shell} && touch answered", file=run.stdin, flush=True)
                eventually((tmp_path / "answered").exists)
                assert marked().count("ospfd" if suite == "frr" else "bird") == 2
            finally:
                run.kill()
        eventually(lambda: not marked())
        assert files() == before
        for listener in listeners:
            with pytest.raises(BlockingIOError):
                listener.accept()


def test_a_missing_daemon_is_installed_by_root_and_named_to_others(monkeypatch, stand_in, tmp_path):
    monkeypatch.setattr(SUITES["bird"], "program", "no-such-bird")
    stand_in("bash", f'echo "$@" >{tmp_path}/asked; exit 1')
    stand_in("apt-get", "exit 1")
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(routebed.RunError, match="BIRD is not installed; run `sudo routebed doctor"):
        provide(SUITES["bird"])
    assert not (tmp_path / "asked").exists()
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    with pytest.raises(routebed.RunError, match="apt-get failed"):
        provide(SUITES["bird"])
    installer, package = (tmp_path / "asked").read_text().split()
    assert Path(installer).exists() and package == "bird2"
