import os
import pty
import re
import select
import subprocess
import sys

import pytest

pytestmark = pytest.mark.emulation

SERVER = ["h1 iperf3 -s -D", "h1 until ss -ltn | grep -q 5201; do sleep 0.05; done"]
# Ten tries, because iperf3 gives up if its one set-up packet is lost.
UDP = "h4 for try in $(seq 10); do iperf3 -c h1 -u -b 5M -t 4 && break; done"


def udp_loss(output):
    return float(re.findall(r"\(([\d.e+-]+)%\)\s+receiver", output)[-1])


def test_nrei_carries_ping_tcp_and_most_of_5_mbps(prompt):
    done = prompt(["pingall", *SERVER, "h4 iperf3 -c h1 -t 1 -f k", UDP], "jgn", "--algorithm", "nrei")
    assert done.returncode == 0, done.stderr
    assert "0% dropped (12/12 received)" in done.stdout
    assert float(re.search(r"([\d.]+) Kbits/sec\s+receiver", done.stdout)[1]) > 300
    # The first split, 70:30, offers one hub 3.5 Mbit/s. One path alone loses 40%, as the next test shows.
    assert udp_loss(done.stdout) < 25


def test_static_loses_two_fifths_of_5_mbps(prompt):
    assert udp_loss(prompt([*SERVER, UDP], "jgn").stdout) == pytest.approx(40, abs=6)


def test_table_change_and_trace(prompt):
    commands = [
        "table Kochi",
        "change s4 s2 one-way delay=300ms",
        "trace h4 h1",
        "link s1 s2 down",
        "trace h4 h1",
    ]
    done = prompt(commands, "jgn")
    assert "to h1: 100% s2" in done.stdout
    assert re.search(r"s4 > s2: .*delay=300ms.*\ns2 > s4: .*delay=10", done.stdout)
    assert float(re.search(r"([\d.]+) ms  s1 > h1, delivered", done.stdout)[1]) > 310
    assert "lost after s4 > s2" in done.stdout


def test_a_mistake_is_named_and_the_prompt_goes_on(prompt):
    mistakes = {
        "change s4 s2 dealy=1ms": "did you mean 'delay'",
        "link s1 s4 down": "no link joins s1 and s4",
        "table Kouchi": "did you mean 'Kochi'",
        "trace h1": "name two hosts",
        "pnig": "no command or node 'pnig'",
    }
    done = prompt([*mistakes, "h1 echo still $((1 + 1))"], "jgn")
    assert [said for said in mistakes.values() if said not in done.stderr] == []
    assert "still 2" in done.stdout
    assert done.returncode == 2


TYPED = {
    "ctrl-c stops only the command": (
        ["jgn"],
        [
            (b"mininet>", b"h4 ping h1\n"),
            (b"64 bytes", b"\x03"),
            (b"mininet>", b"pingall\n"),
            (b"12/12 received", b"exit\n"),
        ],
        0,
    ),
    "vtysh completes a word": (
        ["ring:3", "--algorithm=frr-isis"],
        [
            (b"mininet>", b"s1 vtysh\n"),
            (b"s1# ", b"show isis nei\t"),
            (b"neighbor", b"\n"),
            (b"s1-eth2", b"exit\n"),
            (b"mininet>", b"exit\n"),
        ],
        0,
    ),
    "ctrl-c ends the wait for routes": (["ring:3", "--algorithm=frr-ospf"], [(b"Waiting", b"\x03")], 130),
}


@pytest.mark.parametrize(("words", "steps", "status"), TYPED.values(), ids=TYPED)
def test_keys_at_a_terminal(eventually, words, steps, status):
    ours, theirs = pty.openpty()
    command = ["setsid", "--ctty", "--wait", sys.executable, "-m", "routebed.cli", "shell", *words]
    shell = subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs)
    screen = bytearray()

    def shows(text):
        if select.select([ours], [], [], 0)[0]:
            screen.extend(os.read(ours, 4096))
        return text in screen

    try:
        for awaited, keys in steps:
            eventually(lambda text=awaited: shows(text))
            screen.clear()
            os.write(ours, keys)
        assert shell.wait(60) == status
    finally:
        shell.kill()
        os.close(ours)
        os.close(theirs)
