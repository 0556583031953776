"""Drives every part of the wire from several threads. `make test-sanitized` runs it under sanitizers.

It asserts no times, so that a slow build passes too.
"""

import os
import random
import threading
from dataclasses import replace

import pytest

from routebed.testbed.control import Control
from routebed.testbed.mininet.emulator import Emulator
from routebed.testbed.mininet.sandbox import netns
from routebed.testbed.mininet.script import launch
from routebed.testbed.scenario import Flow, Follow, Reshape, SetLink
from routebed.topologies.model import CoDel, Red, Shape

pytestmark = [pytest.mark.emulation, pytest.mark.untimed]
LINK = Shape(rate_bps=2e6, delay_s=0.002, queue_packets=5)
TYPES = "0800 0800 0800 8100000108 88a80001810000020800 884700001100 0806 86dd"


def send_garbage(host, rng, stop):
    """Frames that begin as IPv4, VLAN or MPLS would, go on at random, and end anywhere."""
    with netns.enter(host.pid):
        handle = netns.packet_socket(host.intf().name)
    while not stop.wait(0.001):
        ip = bytearray(b"\x45" + rng.randbytes(90))
        ip[6:8], ip[9], ip[16:20] = bytes(2), rng.choice([1, 6, 17]), [10, 0, 0, rng.randrange(5)]
        handle.send(rng.randbytes(12) + bytes.fromhex(rng.choice(TYPES.split())) + ip[: rng.randrange(90)])


def read_counters(emulator, stop):
    while not stop.wait(0.001):
        emulator.observe()
        emulator.network.wire.stats()


@pytest.mark.parametrize(
    ("switches", "algorithm"), [("native", "alf"), ("native", "toll"), ("ovs", "toll"), ("ovs", None)]
)
def test_the_wire_accounts_for_every_packet_amid_garbage_and_changes(
    scenario, in_sandbox, tmp_path, switches, algorithm
):
    flows = Flow(0, 2, 3e6, ecn=True), Flow(2, 0, 5e5, protocol="tcp")
    run = scenario(
        "ab bc ac",
        algorithm or "static",
        LINK,
        flows=flows,
        switches=switches,
        pcap=(0,),
        duration_s=2,
        drain_s=3,
    )
    run = run if algorithm else replace(run, control=Control())
    events = [
        Reshape(0, 4, replace(LINK, discipline=Red(1, 3), ecn=True, jitter_s=0.001, loss=0.05)),
        SetLink(0, 2, False),
        Follow(0, 0, (0.004, 0.01)),
        SetLink(0, 2, True),
        Reshape(0, 4, replace(LINK, discipline=CoDel())),
    ]

    def job():
        os.environ.pop("LD_PRELOAD", None)  # The programs that a network starts are not ours to check.
        stop = threading.Event()
        with Emulator.start(run, tmp_path) as emulator:
            threads = [
                threading.Thread(
                    target=send_garbage, args=(emulator.network.hosts[1], random.Random(1), stop)
                ),
                threading.Thread(target=read_counters, args=(emulator, stop)),
            ]
            for thread in threads:
                thread.start()
            for step, event in enumerate(events, 1):
                emulator.advance(emulator.origin_s + 0.4 * step)
                emulator.apply(event)
            stop.set()
            for thread in threads:
                thread.join()
            emulator.drain(emulator.origin_s + 5)
            return emulator.network.wire.sent(0), emulator.finish().tables["flows"][0]

    sent, udp = in_sandbox(job)
    assert udp["sent"] == sent == 750 and (udp["delivered"] > 0) == bool(algorithm)


QDISCS = """
import random, time
from mininet.net import Mininet
net = Mininet(controller=None)
h1, h2 = net.addHost('h1'), net.addHost('h2')
net.addLink(h1, h2)
net.start()
for size in 0, 1400:
    h1.popen(f'ping -q -i0.001 -l20 -s{size} -Q2 10.0.0.2')
kinds = ['netem delay 3ms 2ms distribution normal reorder 9% duplicate 9% corrupt 9% limit 20', 'fq', 'sfq',
         'netem rate 1mbit loss gemodel 5%', 'red limit 30000 avpkt 1000 bandwidth 1mbit ecn', 'codel', 'pie',
         'fq_codel limit 9', 'tbf rate 1mbit burst 2k limit 9k']
rng = random.Random(1)
h1.cmd('tc qdisc add dev h1-eth0 root handle 1: tbf rate 2mbit burst 2k limit 9k')
for kind in kinds * 2:
    h1.cmd('tc qdisc del dev h1-eth0 parent 1:1')
    assert not h1.cmd(f'tc qdisc add dev h1-eth0 parent 1:1 handle 2: {kind}')
    h1.cmd(f'tc qdisc add dev h1-eth0 parent 2:1 {rng.choice(kinds)}')
    time.sleep(0.1)
    assert kind.split()[0] in h1.cmd('tc -s qdisc')
assert int(h2.cmd('cat /sys/class/net/h2-eth0/statistics/rx_packets')) > 50
net.stop()
"""


def test_a_scripts_qdiscs_are_replaced_while_they_hold_frames(write_file, in_sandbox):
    script = launch.Script(write_file(QDISCS, "lab.py"), links="wire")

    def job():
        os.environ.pop("LD_PRELOAD", None)
        return launch._run(script, True, None)

    assert in_sandbox(job) == 0
