"""The apps that Ryu ships and `test_samples.py` leaves out. A script starts each, and gives it work."""

import re
from pathlib import Path
from runpy import run_path

import pytest

from routebed.testbed.mininet.ryu import environment

pytestmark = [pytest.mark.emulation, pytest.mark.untimed, pytest.mark.timeout(300)]

START = r"""
import json, os, socket, struct, subprocess, sys, time, urllib.request
from mininet.net import Mininet
from mininet.node import RemoteController
from mininet.topo import SingleSwitchTopo

def until(attempt):
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline:
        try:
            if found := attempt():
                return found
        except OSError:
            pass
        assert 'Traceback' not in log(), log()
        time.sleep(0.1)
    sys.exit(log())

def log():
    return open('ryu.log').read()

def rest(path, body=None):
    request = urllib.request.Request(f'http://127.0.0.1:8080{path}', body and json.dumps(body).encode())
    return json.load(urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request))

def connect(port):
    return until(lambda: socket.create_connection(('127.0.0.1', port), 60))

def websocket(path):
    line = connect(8080)
    line.sendall(f'GET {path} HTTP/1.1\r\nHost: h\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n'
                 'Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n'.encode())
    stream = line.makefile('rwb')
    while stream.readline().strip():
        pass
    return stream

def hear(stream):
    length = stream.read(2)[1]
    return json.loads(stream.read(int.from_bytes(stream.read(2)) if length == 126 else length))

def call(stream, method, *params):
    text = json.dumps({'jsonrpc': '2.0', 'id': 1, 'method': method, 'params': params}).encode()
    stream.write(bytes([0x81, 0x80 | len(text), 0, 0, 0, 0]) + text)
    stream.flush()
    return hear(stream)['result']

def network():
    connect(6653).close()
    net = Mininet(SingleSwitchTopo(4), controller=RemoteController, autoSetMacs=True, waitConnected=True)
    net.start()
    return net

def pings(net):
    until(lambda: net.ping([net['h3'], net['h4']], 1) == 0)

if 'snort' in sys.argv[-1]:  # Its socket has a fixed path.
    os.system('mount -t tmpfs tmpfs /tmp')
    os.chdir('/tmp')
subprocess.Popen(['ryu-manager', '--verbose', *sys.argv[1:]], stderr=open('ryu.log', 'w'))
"""
LACP = """
from ryu.lib.packet import ethernet, packet, slow
net = network()
frame = ethernet.ethernet(slow.SLOW_PROTOCOL_MULTICAST, net['h1'].MAC(), 0x8809) / slow.lacp()
frame.serialize()
send = f"import socket; socket.socket(17, 3).sendto({bytes(frame.data)!r}, ('h1-eth0', 0))"
until(lambda: net['h1'].pexec([sys.executable, '-Sc', send]) and 'LACP sent' in log())
pings(net)
"""
APPS = {
    "app.simple_switch_lacp_13": LACP,
    "app.simple_switch_snort": """
net = network()
hear_ip = 'import socket; socket.socket(17, 3, 8).recv(1)'
mirror = net['h3'].popen(['timeout', '60', sys.executable, '-Sc', hear_ip])
until(lambda: net.ping([net['h1'], net['h2']], 1) == 0 and mirror.poll() == 0)
""",
    "app.cbench": """
net = network()
until(lambda: net['h1'].cmd('ping -c1 -W0.2 10.0.0.2') and 'actions=drop' in net['s1'].dpctl('dump-flows'))
""",
    "app.bmpstation": """
from ryu.lib.packet import bmp
connect(11019).sendall(bmp.BMPInitiation([{'type': 0, 'value': 'hello'}]).serialize())
until(lambda: 'hello' in open('ryu_bmp.log').read())
""",
    "app.simple_switch_websocket_13": """
pings(network())
assert call(websocket('/simpleswitch/ws'), 'get_arp_table')['1']['00:00:00:00:00:03'] == 3
""",
    "app.gui_topology.gui_topology app.ws_topology": """
stream = websocket('/v1.0/topology/ws')
time.sleep(1)
net = network()
assert hear(stream)['method'] == 'event_switch_enter'
assert len(rest('/v1.0/topology/switches')[0]['ports']) == 4
""",
    "app.rest_vtep app.ofctl.service": """
net = network()
os.system('ovs-vsctl set-manager ptcp:6640')
until(lambda: rest('/vtep/speakers', {'dpid': 1, 'as_number': 65000, 'router_id': '127.0.0.1'}))
rest('/vtep/networks', {'vni': 10})
client = {'port': 's1-eth1', 'mac': '00:00:00:00:00:01', 'ip': '10.0.0.1'}
assert rest('/vtep/networks/10/clients', client)['10']['EvpnClient']['next_hop'] == '127.0.0.1'
until(lambda: 'write_metadata:0xa' in net['s1'].dpctl('dump-flows -O OpenFlow13'))
""",
    "topology.dumper topology.switches": "network(); until(lambda: 'EventSwitchEnter<dpid=1' in log())",
    "services.protocols.ovsdb.manager": """
connect(6640).close()
os.system('ovs-vsctl set Open_vSwitch . external_ids:system-id=one -- set-manager tcp:127.0.0.1:6640')
until(lambda: 'instantiating app' in log().partition('New connection')[2])
""",
    "services.protocols.bgp.api.jsonrpc services.protocols.bgp.application": """
stream = websocket('/bgp/ws')
call(stream, 'core.start'), call(stream, 'network.add', '10.9.0.0/24')
assert '10.9.0.0/24' in str(call(stream, 'show.rib'))
""",
    "services.protocols.vrrp.rpc_manager services.protocols.vrrp.manager services.protocols.vrrp.dumper": """
import msgpack
os.system('ip link add one up type veth peer name two; ip link set two up; ip addr add 10.0.0.2/24 dev one')
router = {'primary_ip_address': '10.0.0.2', 'device_name': 'one', 'vrid': 7, 'ip_addresses': '10.0.0.1'}
line = connect(50004)
line.sendall(msgpack.packb([0, 1, b'vrrp_config', [router]], use_bin_type=True))
answers = msgpack.Unpacker(line.makefile('rb', buffering=0), raw=False)
assert next(each for each in answers if each[0] == 1)[3] == [7, 100, '10.0.0.1']
until(lambda: '-> Master' in log())
""",
    "services.protocols.zebra.server.sample_dumper services.protocols.zebra.client.sample_dumper": """
until(lambda: 'EventZebraInterfaceAdd' in log() and 'ZEBRA_ROUTER_ID_UPDATE' in log())
""",
}
FOR_PYTHON_2 = ["simple_switch_igmp", "simple_switch_lacp"]
OPTIONS = ["--zapi-server-host", "127.0.0.1", "--zapi-retry-interval", "1"]


@pytest.fixture(scope="module")
def finished(real_ryu, side_by_side, tmp_path_factory):
    jobs = {}
    for apps, body in APPS.items():
        script = tmp_path_factory.mktemp("app") / "script.py"
        script.write_text(f"{START}{body}\nassert 'Traceback' not in log(), log()")
        jobs[apps] = ["exec", script, "--", *OPTIONS, *(f"ryu.{app}" for app in apps.split())], ""
    return side_by_side(jobs)


@pytest.mark.parametrize("apps", APPS)
def test_the_apps_do_their_job(finished, apps):
    assert finished(apps).returncode == 0, finished(apps).stdout[-3000:]


@pytest.mark.parametrize("name", FOR_PYTHON_2)
def test_a_sample_that_ryu_never_ported_is_named_as_python_2(real_ryu, prompt, name):
    done = prompt(["h1 ping -c3 -i0.3 -W1 h2"], "linear:2", "--ryu-app", f"ryu.app.{name}")
    assert done.returncode == 1
    assert "name 'buffer' is not defined (that is Python 2" in done.stdout + done.stderr


def test_no_sample_is_left_out(real_ryu):
    [folder] = environment.folder().glob("lib/*/site-packages/ryu/app")
    shipped = {
        path.stem
        for path in folder.rglob("*.py")
        if re.search(r"(?m)^class .*(RyuApp|Switch13)\)", path.read_text())
    }
    samples = run_path(str(Path(__file__).with_name("test_samples.py")))["SCRIPTS"]
    here = {app.rpartition(".")[2] for apps in APPS for app in apps.split()}
    # test_qos.py has the two apps for QoS. simple_switch_stp needs Python 2, but fails only after 30 s.
    assert shipped - {*samples, *here, *FOR_PYTHON_2} == {"rest_qos", "rest_conf_switch", "simple_switch_stp"}
