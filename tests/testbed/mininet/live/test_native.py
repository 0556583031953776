"""Native switches, through the live API and the prompt."""

import pytest
from scapy.layers.inet import ICMP, IP

import routebed
from routebed.testbed.scenario import StopController

pytestmark = [pytest.mark.emulation, pytest.mark.untimed]

LAB = """
defaults: {rate: 100Mbps, delay: 1ms}
nodes: [left, middle, right]
hosts:
  - {name: a, switch: left, address: 192.168.1.5/24, mac: "02:00:00:00:00:aa", delay: 5ms}
  - [b, left]
  - {name: c, switch: right, address: 172.16.0.9/16, reverse: {rate: 20Mbps}}
links: [[left, middle], [middle, right], {ends: [left, right], cost: 100}]
"""


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    (path := tmp_path_factory.mktemp("lab") / "lab.yaml").write_text(LAB)
    with routebed.emulate(path, "ospf", switches="native") as net:
        yield net


def steps(net, source, target):
    return [line.partition("ms  ")[2] for line in net.trace(source, target)]


def test_hosts_reach_each_other_and_no_unknown_address(net):
    assert 0.012 <= min(net.ping("a", "b", interval_s=0.02).rtts_s) < 0.02
    assert net.ping("b", "c", count=1, size=5000).received
    assert net.ping("b", "10.9.9.9", count=1, timeout_s=0.2).loss == 1


def test_tcp_fills_the_slowest_link_and_the_verdict_names_the_switches(net):
    net.fidelity(reset=True)
    assert 10e6 < net.iperf("b", "c", seconds=1).throughput_bps < 20e6
    facts = net.fidelity().facts
    assert facts["switches"] == "native"
    assert facts["crossings"] > 3 * 800


def test_a_capture_shows_the_frames_as_open_vswitch_would_send_them(net):
    with net.link("middle", "right").capture() as between, net.link("a", "left").capture() as access:
        net.ping("a", "c", count=1)
    pings = [packet for packet in between if ICMP in packet]
    assert [(packet.state, packet[IP].ttl) for packet in pings] == [(0, 62), (0, 63)]
    assert [(packet.dst, packet[IP].ttl) for packet in access][-1] == (net["a"].mac, 62)


def test_each_switch_answers_a_packet_whose_ttl_runs_out(net):
    for ttl in 1, 2, 3:
        assert f"From 198.19.0.{ttl} " in net["b"].run(f"ping -n -c 1 -w 10 -t {ttl} {net['c'].ip}").stdout


def test_the_algorithm_hears_of_a_failure_and_a_trace_shows_the_new_way(net, eventually):
    by_middle = ["b > left", "left > middle by port 3", "middle > right by port 2", "right > c, delivered"]
    assert steps(net, "b", "c") == by_middle
    net.link("middle", "right").down()
    assert eventually(lambda: "left > right by port 4" in steps(net, "b", "c"))
    net.link("middle", "right").up()
    assert eventually(lambda: steps(net, "b", "c") == by_middle)


def test_a_switch_runs_no_command(net):
    with pytest.raises(routebed.InputError, match=r"left is a native switch.*--switches ovs"):
        net["left"].run("true")


def test_a_ping_takes_the_delay_of_its_links_however_many():
    with routebed.emulate("ring:41,delay=5ms,rate=10Gbps", switches="native") as net:
        assert 0.2 <= min(net.ping("h1", "h21", count=3, interval_s=0.05).rtts_s) < 0.205


def test_the_switches_go_on_without_their_controller(scenario, emulate):
    run = scenario("ab bc", "nrei", events=(StopController(0.3),), switches="native")
    total = emulate(run).tables["totals"][0]
    assert total["sent"] == total["delivered"] == 100


def test_at_the_prompt(prompt):
    commands = ["pingall", "link s1 s2 down", "links", "trace h1 h2", "dpctl dump-flows"]
    done = prompt(commands, "ring:3", "--switches", "native")
    for text in "0% dropped", "s1-eth2<->s2-eth2 (DOWN DOWN)", "dropped by s1":
        assert text in done.stdout
    assert "wire links and native switches" in done.stderr
    assert (done.returncode, "s1 is a native switch" in done.stderr) == (2, True)
