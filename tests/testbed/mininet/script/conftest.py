import json

import pytest

PRELUDE = r"""
import json, os, re, socket, subprocess, sys, time
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.node import CPULimitedHost, OVSBridge, RemoteController

def until(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found

def network(switched=True, **options):
    '''h1 and h2. `options` shape the link to h2, from a switch or from h1.'''
    global net, h1, h2, s1
    net = Mininet(switch=OVSBridge, link=TCLink, controller=None, autoStaticArp=True)
    h1, h2 = net.addHost('h1'), net.addHost('h2')
    if switched:
        net.addLink(h1, s1 := net.addSwitch('s1'))
    net.addLink(s1 if switched else h1, h2, **options)
    net.start()

def tc(node, *commands):
    for command in commands:
        assert not (said := node.cmd('tc', command.replace('DEV', f'dev {node.intfList()[-1]}'))), said

def rtt_ms(address='10.0.0.2', count=5, statistic=0):
    '''The least round trip, or with `statistic` 1 the mean.'''
    return float(h1.cmd(f'ping -q -c{count} -i0.05 {address}').split(' = ')[-1].split('/')[statistic])

def start_iperf(words='', port=5001, seconds=2, source=None, sink=None):
    sink = sink or h2
    until(lambda: f':{port}' not in sink.cmd('ss -tln'))
    sink.popen(f'iperf3 -s -1 -p {port}')
    until(lambda: f':{port}' in sink.cmd('ss -tln'))
    return (source or h1).popen(f'iperf3 -J -c {sink.IP()} -p {port} -t {seconds} {words}')

def report(client):
    return json.loads(client.communicate()[0])['end']

def mbps(*arguments, **options):
    return report(start_iperf(*arguments, **options))['sum_received']['bits_per_second'] / 1e6

def show(**figures):
    print('FIGURES', json.dumps(figures), flush=True)
"""


@pytest.fixture
def script(routebed, write_file):
    """`script(body, *words)` runs a body after the prelude on the wire, and gives the finished process."""
    return lambda body, *words: routebed("exec", write_file(PRELUDE + body, "lab.py"), "--links=wire", *words)


@pytest.fixture
def figures(script):
    """As `script`, but it must succeed, and gives all that it has passed to `show`."""

    def figures(body, *words):
        done = script(body, *words)
        assert done.returncode == 0, done.stdout + done.stderr
        shown = [json.loads(line[8:]) for line in done.stdout.splitlines() if line.startswith("FIGURES ")]
        return {key: value for each in shown for key, value in each.items()}

    return figures
