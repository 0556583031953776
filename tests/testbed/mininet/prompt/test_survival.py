"""No command, typo or output ends the network or hangs a script."""

import re
import socket
import threading

import pytest

pytestmark = pytest.mark.emulation

STAR = """from mininet.topo import Topo
class Star(Topo):
    def build(self):
        self.addSwitch("s1")
        for name in "h1", "h2":
            self.addLink(self.addHost(name), "s1", delay="20ms")
"""
ANSWERS = {
    "s1 ovs-ofctl dump-flows s1": "nw_dst=10.0.0.3",
    r"h1 printf '\351x\177\001y\n'": "\ufffdx\x7f\x01y",
    "h1 ( nonsense": "syntax error",
    'h1 echo "open': "unexpected EOF",
    "h1 echo '#kept' # dropped": "#kept\n",
    "source commands.txt": "sourced\n",
    "h1 cat; echo read nothing": "read nothing\n",
    "py net.addSwitch('s7')": "is not offered",
    "py net.addLink(h1, s2)": "a host keeps the one link",
    "py s1.attach('eth9')": "has no interface eth9",
    "py net.stop()": "is not offered",
    "h1 traceroute -n -q1 h3": r"1  198\.19\.0\.1 .*\n 2  \S+\.2 .*\n 3  \S+\.3 .*\n 4  10\.0\.0\.3 ",
    "dpctl dump-ports-desc": "every port reports its veth's 10000 Mbps",
    "py net.links[0].intf1.config(delay='150ms')": "delay=150ms",
    "h1 ping -c1 h2": r"time=1[5-9]\d ms",
    "py net.configLinkStatus('s2', 's3', 'down')": "",
    "links": r"s2-eth3<->s3-eth2 \(DOWN DOWN\)",
}
SILENT = [
    "h1 exit",
    "h1 exec >/dev/null 2>&1",
    "h1 PS1=x; set -e; false",
    "h2 kill -9 $$",
    "h2 killall -q bash sh python python3",
    "sh cat",
    "py exit()",
    "px input()",
    "trace h7 h1",
    "setup h1 h2",
    "addlink s1 s1",
    "source itself.txt",
    "source missing.txt",
    "noecho",
    "time",
    "x",
    "link",
    "iperf h1 h1",
    "iperfudp 1X h1 h2",
]


def test_each_command_answers_and_the_network_lives_on(prompt, write_file):
    write_file("# a comment\n\nh1 echo sourced # another\n", "commands.txt")
    write_file("source itself.txt\n", "itself.txt")
    done = prompt(
        [*ANSWERS, *SILENT, "py h2.setIP('10.0.0.9')", "py h2.setIP('10.0.0.2')", "pingpair"], "grid:1,3"
    )
    outputs = [each.partition("\n")[2] for each in done.stdout.split("mininet> ")[1:]]
    for (command, answer), output in zip(ANSWERS.items(), outputs, strict=False):
        assert re.search(answer, output), command
    assert "0% dropped (2/2 received)" in done.stdout
    assert done.stderr.count("switches deliver to h2 only as 10.0.0.2") == 1
    assert "Traceback" not in done.stderr and "comment" not in done.stderr


def test_a_star_pings_in_80_ms(prompt, write_file):
    done = prompt(["h1 ping -c5 -i0.1 h2"], write_file(STAR, "star.py"))
    assert float(re.search(r"= ([\d.]+)/", done.stdout)[1]) == pytest.approx(80, abs=3)


def test_a_backup_does_not_depend_on_the_hosts_port(prompt, write_file):
    network = write_file("nodes: [a, b, c, d]\nlinks: [[a, b], [a, c], [c, b], [d, a]]")
    commands = ["link s1 s2 down", "link h1 s1 down", "h4 ping -c1 -w10 h2"]
    assert "1 received" in prompt(commands, network, "--algorithm", "lfa").stdout


def test_one_of_two_parallel_links(prompt, write_file):
    done = prompt(["link s1-eth3 down", "links"], write_file("nodes: [a, b]\nlinks: [[a, b], [a, b]]"))
    assert re.findall(r"s2-eth[23] \((\w+)", done.stdout) == ["OK", "DOWN"]


def test_iperfudp_at_20_percent_loss(prompt):
    done = prompt(["change s1 s2 loss=20%", "iperfudp 1M h1 h2"], "grid:1,2")
    assert float(re.search(r"\(([\d.]+)%\)\s+receiver", done.stdout)[1]) == pytest.approx(20, abs=8)


def test_a_warning_when_the_machine_falls_behind(prompt):
    flood = "h1 pkill -STOP ovs-vswitchd; for n in $(seq 20000); do echo >/dev/udp/10.0.0.2/9; done"
    assert "the machine fell behind" in prompt([flood], "single:2,rate=1Gbps", "--links", "wire").stderr


def test_a_display_on_the_callers_loopback_is_reached(prompt, stand_in, monkeypatch):
    def serve():
        with display.accept()[0] as program:
            program.sendall(b"display heard " + program.recv(99))

    stand_in(
        "xterm",
        "exec bash -c 'exec 3<>/dev/tcp/localhost/$((6000 + ${DISPLAY#*:})); echo $0 >&3; cat <&3' \"$2\"",
    )
    for number in range(50, 999):
        try:
            display = socket.create_server(("127.0.0.1", 6000 + number))
            break
        except OSError:
            continue
    with display:
        threading.Thread(target=serve, daemon=True).start()
        monkeypatch.setenv("DISPLAY", f"localhost:{number}")
        assert "display heard h2" in prompt(["xterm h2", "py net.terms[0].wait(30)"], "single:2").stdout


@pytest.mark.parametrize("algorithm", ["ecmp", "ospf", "sbr"])
def test_pingall_on_a_fat_tree_with_16_hosts(prompt, algorithm):
    assert "(240/240 received)" in prompt(["pingall"], "fattree:4,hosts=2", "--algorithm", algorithm).stdout
