"""`routebed.emulate`, on both link back ends."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from scapy.layers.inet import ICMP, IP
from scapy.layers.l2 import Ether

import routebed
from routebed.testbed.mininet.live.ping import read_ping
from routebed.testbed.mininet.readings import Completed

LAB = """
defaults: {rate: 10Mbps, delay: 5ms}
nodes: [left, {name: middle, dpid: 1}, right]
hosts:
  - {name: a, switch: left, address: 192.168.1.5/24, mac: "02:00:00:00:00:aa", port: 7, delay: 20ms}
  - [b, left]
  - {name: c, switch: right, address: 172.16.0.9/16, gateway: 172.16.0.1, reverse: {rate: 2Mbps}}
links: [{ends: [left, middle], ports: [1, 9]}, [middle, right], [middle, right]]
"""
BACK_ENDS = [
    pytest.param("wire", marks=pytest.mark.emulation),
    pytest.param("netem", marks=[pytest.mark.netem, pytest.mark.costly]),
]


@pytest.fixture(scope="module", params=BACK_ENDS)
def net(request, tmp_path_factory):
    (path := tmp_path_factory.mktemp("lab") / "lab.yaml").write_text(LAB)
    with routebed.emulate(path, "ospf", links=request.param) as net:
        yield net


def least_rtt_ms(net, source, target):
    return 1e3 * min(net.ping(source, target, count=5, interval_s=0.05).rtts_s)


def test_hosts_reach_each_other_over_their_own_links(net):
    assert 49 < least_rtt_ms(net, "a", "b") < 65
    assert 69 < least_rtt_ms(net, "a", "c") < 90
    assert net.ping("b", "10.9.9.9", count=1, timeout_s=0.2).loss == 1


def test_commands(net):
    assert net["a"].run("echo $((1 + 1)); echo no >&2; exit 3") == Completed("2\n", "no\n", 3)
    assert net["a"].run(["cat"], input="$x").stdout == "$x"
    assert net["a"].run(["no-such-program"]).returncode == 127
    assert net["a"].run(r"printf '\351'; sleep 60 &").stdout == "\ufffd"
    assert net["a"].mac in net["a"].run("ip link").stdout
    assert "7(left-eth7)" in net["left"].run("ovs-ofctl show left").stdout
    with pytest.raises(routebed.RunError, match="still running"):
        net["a"].run("sleep 60", timeout_s=0.1)
    with pytest.raises(routebed.InputError, match="did you mean 'right'"):
        net["rihgt"]


def test_a_started_command_holds_up_no_other(net):
    process = net["a"].start("echo ready; trap '' INT; sleep 60")
    process.wait_for("ready")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(process.wait)
        assert (process.returncode, net["b"].run("true").returncode) == (None, 0)
        assert process.stop().returncode < 0
        assert waiting.result().stdout == "ready\n"


def test_an_outage_is_measured_and_the_route_comes_back(net):
    ping = net.start_ping("c", "b", interval_s=0.02)
    time.sleep(0.5)
    began_s = time.monotonic()
    net.link("left", "b").down()
    time.sleep(1)
    net.link("b-eth0").up()
    assert net.ping("b", "c", count=8).received
    assert 0.9 < ping.stop().outage_s < time.monotonic() - began_s


def test_one_of_two_parallel_links_fails(net, eventually):
    def ports():
        return [share.port for share in net.entries("right") if share.destination == "left"]

    first = ports()[0]
    net.link(f"right-eth{first}").down()
    assert eventually(lambda: first not in ports() and ports())
    assert eventually(lambda: net.ping("c", "b", count=1).received)
    net.link("middle", "right").up()


def test_iperf_meets_the_access_link_and_survives_loss(net):
    assert 1e6 < net.iperf("b", "c", seconds=2).throughput_bps < 2e6
    link = net.link("b", "left")
    before = link.counters()
    link.change(loss="50%", one_way=True)
    assert (link.shape.loss, net.link("left", "b").shape.loss) == (0.5, 0)
    assert net.iperf("b", "c", udp=True, rate="1Mbps", seconds=3).loss == pytest.approx(0.5, abs=0.15)
    assert link.counters().lost - before.lost > 80
    link.change(loss="100%")
    assert net.iperf("b", "c", udp=True, rate="1Mbps", seconds=1).loss == 1
    link.change(loss=0)


def test_a_capture_has_the_packets_and_their_states(net):
    with net.link("left", "middle").capture() as between, net.link("a", "left").capture() as access:
        net.ping("a", "c", count=2)
    for packets, state in (between, 0), (access, None):
        pings = [packet for packet in packets if ICMP in packet]
        assert [(packet[IP].src, packet.state) for packet in pings] == [
            (net["a"].ip, state),
            (net["c"].ip, state),
        ] * 2
    assert access[-1][Ether].dst == net["a"].mac
    assert 0.049 < access[1].time - access[0].time < 1


def test_jumbo_frames(net):
    for node in *net.hosts, *net.switches:
        assert (
            net[node]
            .run("for each in $(ls /sys/class/net | grep eth); do ip link set $each mtu 9000; done")
            .returncode
            == 0
        )
    assert net.ping("b", "c", size=8000).received


@pytest.mark.emulation
def test_the_verdict_says_when_the_machine_fell_behind():
    with routebed.emulate("single:2,rate=1Gbps", links="wire") as net:
        assert net.fidelity().ok
        net["s1"].run("pkill -STOP ovs-vswitchd")
        net["h1"].run(f"for each in $(seq 20000); do echo >/dev/udp/{net['h2'].ip}/9; done")
        net["s1"].run("pkill -CONT ovs-vswitchd")
        assert any("the machine lost" in reason for reason in net.fidelity(reset=True).reasons)
        assert not net.fidelity().facts["stray_drops"]


@pytest.mark.emulation
def test_a_dead_controller_fails_the_block_and_an_ended_network_says_so():
    with (
        pytest.raises(routebed.RunError, match="the controller was killed"),
        routebed.emulate("single:2") as net,
    ):
        net["h1"].run("pkill -KILL -x controller; sleep 0.5")
    with pytest.raises(routebed.RunError, match="the network has ended"):
        net["h1"].run("true")


CALLER = """
import os, time, routebed
with routebed.emulate("linear:2") as net:
    net["h1"].start("sleep 600")
    namespace = net["h1"].run("readlink /proc/self/ns/pid").stdout.strip()
    if child := os.fork():
        print(namespace, child, flush=True)
    time.sleep(600)
"""


def processes_in(namespace):
    def holds(path):
        try:
            return str((path / "ns/pid").readlink()) == namespace and ") Z" not in (path / "stat").read_text()
        except OSError:
            return False

    return list(filter(holds, Path("/proc").glob("[0-9]*")))


@pytest.mark.emulation
def test_nothing_outlives_a_killed_caller_even_if_its_child_does(eventually):
    with subprocess.Popen([sys.executable, "-c", CALLER], stdout=subprocess.PIPE, text=True) as caller:
        namespace, child = caller.stdout.readline().split()
        try:
            assert len(processes_in(namespace)) > 5
            caller.kill()
            eventually(lambda: not processes_in(namespace))
        finally:
            os.kill(int(child), signal.SIGKILL)


def test_wrong_arguments_are_refused_before_anything_starts():
    for arguments, message in [
        ({"algorithm": "opsf"}, "ospf"),
        ({"algorithm": "nrei", "parameters": {"lamda": 1}}, "did you mean 'lambda'"),
        ({"links": "tc"}, "use one of auto"),
        ({"switches": "linux"}, "use ovs or native"),
        ({"switches": "native", "links": "netem"}, "cannot use netem's links; use --switches ovs"),
        ({"switches": "native", "ryu_app": "ryu.app.simple_switch_13"}, "a Ryu app speaks OpenFlow"),
    ]:
        with pytest.raises(routebed.InputError, match=message), routebed.emulate("jgn", **arguments):
            pass


def test_reading_ping():
    def output(numbers, sent):
        replies = [
            f"[{n / 10 + 0.02:.6f}] 64 bytes from 1.1.1.1: icmp_seq={n} ttl=9 time=20 ms" for n in numbers
        ]
        return Completed(
            "\n".join([*replies, f"{sent} packets transmitted, time {100 * sent - 100}ms"]), "", 0
        )

    gap = read_ping(output([1, 2, 6, 6, 7], 8), 0.1, stopped=True)
    assert (gap.sent, gap.received, gap.outage_s, gap.rtt_s) == pytest.approx((7, 4, 0.3, 0.02))
    assert read_ping(output([1, 2], 9), 0.1, stopped=True).outage_s == pytest.approx(0.7)
    silent = read_ping(output([], 5), 0.1)
    assert (silent.loss, silent.rtt_s, silent.outage_s) == (1, None, 0.5)


@pytest.mark.emulation
def test_under_a_ryu_app_no_address_is_taken_for_a_state(write_file):
    app = Path(__file__).parents[1] / "ryu/files/learning_switch.py"
    lab = "nodes: [p, q]\nlinks: [[p, q]]\nhosts: [[a, p], {name: b, switch: q, mac: '02:00:00:00:00:aa'}]"
    with routebed.emulate(write_file(lab, "lab.yaml"), ryu_app=app) as net:
        with net.link("p", "q").capture() as packets:
            assert net.ping("a", "b", count=2).received
        assert {packet.state for packet in packets} == {None}
        steps = net.trace("a", "b")
    assert steps[-1].endswith("delivered")
    assert not [step for step in steps if "state" in step]
