"""Mininet's scripts and MiniEdit's files."""

import json

import pytest

from routebed.basics.errors import InputError
from routebed.topologies.load import load_topology
from routebed.topologies.model import Red, Shape

LINE = """
from mininet.topo import Topo

class Line(Topo):
    def build(self, n=2):
        print("building")
        last = self.addHost("h1")
        for number in range(1, n + 1):
            self.addLink(last, last := self.addSwitch(f"s{number}"),
                         bw=5, delay="2ms", loss=1, max_queue_size=7.2)
"""
ONE_BY_ONE = """
import os, subprocess, time
from mininet.cli import CLI
from mininet.clean import cleanup
from mininet.net import Mininet
from mininet.node import CPULimitedHost, RemoteController

def main():
    cleanup()
    os.system("touch ran")
    subprocess.call(["touch", "ran"])
    os.remove("log")
    open("log", "w").write("overwritten")
    net = Mininet(ipBase="172.16.0.0/16", autoSetMacs=True, host=CPULimitedHost)
    net.addController("c0", controller=RemoteController, ip="127.0.0.1")
    a, b, c = net.addHost("a", cpu=0.5), net.addHost("b", defaultRoute="via 172.16.0.9"), net.addHost("c")
    core = net.addSwitch("core", dpid="00:00:00:00:00:00:00:2a")
    net.addLink(a, core, port2=5, speedup=2)
    net.addLink(core, b, delay="soon")
    net.addLink(c, core)
    net.start()
    a.cmd("touch ran")
    c.cmd("ifconfig c-eth0 192.168.0.3 netmask 255.255.255.128")
    b.setMAC("02:00:00:00:00:0b")
    time.sleep(1)
    a.setIP("1.2.3.4")
    CLI(net)

if __name__ == "__main__":
    main()
"""


def topo(body):
    lines = "".join(f"        {line}\n" for line in body)
    return f"from mininet.topo import Topo\nclass Own(Topo):\n    def build(self):\n{lines}"


def test_a_topo(load, capfd):
    network = load(LINE, "line.py")
    assert [node.name for node in network.flattened.nodes] == ["s1", "s2", "h1"]
    assert {port.shape for port in network.flattened.channels} == {
        Shape(5e6, 2e-3, loss=0.01, queue_packets=7)
    }
    assert (capfd.readouterr().out, network.notes) == ("", ())


def test_a_script_with_several_topologies(write_file):
    path = write_file(LINE + "topos = {'short': lambda: Line(1), 'line': Line}", "line.py")
    assert len(load_topology(f"{path}:line,n=10").nodes) == 10
    with pytest.raises(InputError, match=r"short, line; choose one, like line\.py:short"):
        load_topology(path)


@pytest.mark.parametrize(
    "ending",
    [
        "Mininet(topo=Line(3), build=False)\nraise SystemExit",
        "if __name__ == '__main__':\n\tnet = Mininet(Line(3))\n\tprint 'Python 2'\n\tnet.start()\n\t1 / 0",
    ],
)
def test_the_network_is_the_one_that_the_script_makes(load, ending):
    assert len(load(f"{LINE}from mininet.net import Mininet\n{ending}", "line.py").nodes) == 3


def test_a_script_that_adds_hosts_one_by_one_changes_nothing(load, write_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = write_file("kept", "log")
    network = load(ONE_BY_ONE, "net.py")
    assert [(host.name, host.address, host.mac[-5:], host.port, host.gateway) for host in network.hosts] == [
        ("a", "172.16.0.1/16", "00:01", 5, None),
        ("b", "172.16.0.2/16", "00:0b", 6, "172.16.0.9"),
        ("c", "192.168.0.3/25", "00:03", 7, None),
    ]
    assert [(node.name, node.dpid) for node in network.nodes] == [("core", 42)]
    assert (log.read_text(), sorted(path.name for path in tmp_path.iterdir())) == ("kept", ["log", "net.py"])
    notes = "\n".join(network.notes)
    for named in "`touch ran`", "`a: touch ran`", "'cpu'", "'speedup'", "delay='soon'", "`writing log`":
        assert named in notes


def test_each_end_has_its_own_options(load):
    ways = 'params1={"bw": 8, "delay": "5ms"}, params2={"bw": 2, "delay": "15ms"}'
    network = load(topo([f'self.addLink(self.addSwitch("s1"), self.addSwitch("s2"), {ways})']), "net.py")
    assert [port.shape for port in network.channels] == [Shape(8e6, 5e-3), Shape(2e6, 15e-3)]
    assert network.real_ports == (1, 1, 0, 2, 0, 2)
    assert network.notes == ("there are no hosts, so each switch was given one",)


def shape_of(load, options):
    network = load(topo([f'self.addLink(self.addSwitch("s1"), self.addSwitch("s2"), {options})']), "net.py")
    return network.channels[0].shape, "".join(network.notes)


@pytest.mark.parametrize("options", ["delay=500, jitter=100", "delay='500', jitter='0.1ms'"])
def test_a_bare_time_is_in_microseconds_as_tc_reads_it(load, options):
    shape, notes = shape_of(load, options)
    assert (shape.delay_s, shape.jitter_s) == pytest.approx((500e-6, 100e-6))
    assert "taken as microseconds" in notes


def test_tclinks_queues_are_kept(load):
    red, ecn, tbf, no_rate = (
        shape_of(load, options)[0]
        for options in (
            "bw=10, enable_red=True",
            "bw=10, enable_ecn=True, max_queue_size=80",
            "bw=8, use_tbf=True, latency_ms=20",
            "enable_ecn=True",
        )
    )
    assert isinstance(red.discipline, Red) and (red.ecn, red.queue_bytes) == (False, 1_000_000)
    assert (ecn.discipline, ecn.ecn, ecn.queue_packets) == (red.discipline, True, 80)
    assert (tbf.discipline, tbf.queue_bytes) == (None, 20_000 + 15_000)
    assert (no_rate.discipline, no_rate.ecn) == (None, False)


def test_a_router_gets_a_switch_and_is_named(write_file):
    network = load_topology(
        write_file("from mininet.examples.linuxrouter import NetworkTopo\ntopos = {'r': NetworkTopo}", "r.py")
    )
    assert [node.name for node in network.nodes] == ["s1", "s2", "s3", "r0-sw"]
    assert [(host.name, host.ip, host.switch) for host in network.hosts][2:] == [
        ("h3", "10.0.0.100", 2),
        ("r0", "192.168.1.1", 3),
    ]
    assert [link.cost for link in network.links] == [1] * 3
    assert "the host r0 has 3 links" in "".join(network.notes)
    assert "ignored the second IPs '172.16.0.1/12 of r0', '10.0.0.1/8 of r0'" in network.notes


def test_shortest_paths_keep_off_a_host_with_two_links(load):
    body = ['h = self.addHost("h1")', *(f'self.addLink(h, self.addSwitch("s{n}"))' for n in (1, 2))]
    assert [link.cost for link in load(topo(body), "net.py").links] == [3, 3]


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (LINE + "1 / 0", "line.py", "line 11: the script raised ZeroDivisionError"),
        (LINE + "1 / 0", "line.gml", "name ending in .py"),
        ("import mininet", "none.py", "makes no Mininet network"),
        ("import mininet, os\nos._exit(3)", "exits.py", "ended its own process"),
        (
            topo(
                ['s = self.addSwitch("s1")', 'for h in "ab": self.addLink(self.addHost(h, ip="10.0.0.5"), s)']
            ),
            "same.py",
            "a and b both have the address 10.0.0.5",
        ),
    ],
)
def test_refusals(refusal, text, name, message):
    assert message in refusal(text, name)


def test_miniedit(load):
    def box(name, **options):
        return {"x": "1", "y": "2", "number": name[1:], "opts": {"hostname": name, **options}}

    network = load(
        json.dumps(
            {
                "application": {"ipBase": "10.5.0.0/16"},
                "hosts": [box("h7"), box("h2", ip="192.168.0.2/24", startCommand="touch ran")],
                "switches": [box("s3"), box("s1", dpid="ab")],
                "links": [
                    {"src": "s1", "dest": "s3", "opts": {}},
                    {"src": "h7", "dest": "s1", "opts": {"bw": 5, "delay": "2000"}},
                    {"src": "s3", "dest": "h2"},
                ],
            }
        )
    )
    assert [(node.name, node.dpid) for node in network.nodes] == [("s1", 0xAB), ("s3", 3)]
    assert [(host.name, host.address, host.switch, host.port) for host in network.hosts] == [
        ("h7", "10.5.0.7/16", 0, 2),
        ("h2", "192.168.0.2/24", 1, 2),
    ]
    assert (network.links[0].ports, network.hosts[0].reverse) == ((1, 1), Shape(5e6, 2e-3))
    assert "ignored the host option 'startCommand'" in network.notes
