"""What a script meets of the machine: its settings, its limits, and the user's own programs."""

import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from pytest import approx

emulation, untimed = pytest.mark.emulation, pytest.mark.untimed


@emulation
@untimed
def test_hosts_inherit_what_linux_would_copy_and_the_machine_keeps_its_own(figures):
    names = "tcp_congestion_control", "tcp_rmem", "tcp_wmem", "ip_forward", "tcp_ecn", "conf/all/arp_ignore"
    before = [Path("/proc/sys/net/ipv4", name).read_text() for name in names]
    found = figures(f"""
os.system('sysctl -qw net.ipv4.tcp_congestion_control=reno net.ipv4.ip_forward=1 net.ipv4.tcp_ecn=1')
os.system('echo 4096 20000 9000000 > /proc/sys/net/ipv4/tcp_wmem')
network()
show(settings=[' '.join(h1.cmd(f'cat /proc/sys/net/ipv4/{{name}}').split()) for name in {names}])
(large := socket.socket()).setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16 << 20)
show(buffer=large.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF))
""")
    assert found["settings"] == [
        "reno",
        "10240 87380 16777216",
        "4096 20000 9000000",
        "1",
        "2",
        before[-1].strip(),
    ]
    assert found["buffer"] == 32 << 20
    assert [Path("/proc/sys/net/ipv4", name).read_text() for name in names] == before


@emulation
def test_mininets_buffers_fill_a_long_link(figures):
    found = figures("""
network(switched=False, bw=100, delay='200ms', max_queue_size=10000)
show(rate=mbps('-C reno -O 6', seconds=3))
""")
    assert found["rate"] == approx(95, rel=0.08)


@emulation
@untimed
@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("net.ipv4.tcp_congestion_control=nosuch", "lets no namespace make nosuch its default"),
        ("net.core.rmem_default=123456", "belongs to the whole machine"),
    ],
)
def test_a_setting_that_cannot_be_made_fails_the_command(script, setting, cause):
    done = script(f"os.system('sysctl -w {setting} >/dev/null 2>&1')")
    assert done.returncode == 2 and cause in done.stderr


@emulation
@untimed
def test_a_modules_parameters_stay_the_machines(script):
    path = Path("/sys/module/tcp_cubic/parameters/hystart")
    before = int(path.read_text())
    body = f"""
network(switched=False)
for node in h1, net.addHost('root', inNamespace=False):
    assert node.cmd('stat -f -c %%T {path}').strip() == 'tmpfs'  # So the write below is harmless.
    assert node.pexec('test -w /sys/module/printk/parameters/time')[2]
h1.cmd('echo %d > {path}')
"""
    same, other = script(body % before), script(body % (1 - before))
    assert (same.returncode, other.returncode, int(path.read_text())) == (0, 2, before), same.stderr
    assert f"`echo {1 - before} | sudo tee {path}`" in other.stderr


@emulation
@pytest.mark.parametrize(("work", "status"), [("sleep 5", 0), ("timeout 5 sh -c 'while :; do :; done'", 2)])
def test_a_cpu_limit_fails_the_command_only_if_a_host_exceeds_it(script, work, status):
    done = script(f"""
net = Mininet(host=CPULimitedHost, controller=None)
host = net.addHost('h1', cpu=0.1 / os.cpu_count(), cores=[max(os.sched_getaffinity(0))])
net.addLink(host, net.addHost('h2'))
host.configDefault()
assert host.pexec('nproc')[0].strip() == host.cmd('nproc').strip() == '1'
host.cmd({work!r})
""")
    assert done.returncode == status, done.stderr
    assert ("above its CPU limit of 10%" in done.stderr) == bool(status)


@emulation
def test_a_rate_that_the_switches_cannot_reach_fails_the_command(script):
    done = script("""
network()
tc(s1, 'qdisc add DEV root tbf rate 30gbit burst 5000000 limit 15000000')
mbps('-C reno', seconds=7)
""")
    assert done.returncode == 2 and "the slowest link, 30,000 Mbit/s" in done.stderr


@emulation
@untimed
def test_the_death_of_the_switches_fails_the_command_without_a_traceback(script):
    done = script("network(); os.kill(int(subprocess.getoutput('pidof ovs-vswitchd')), 9); time.sleep(3)")
    assert done.returncode == 1 and "ovs-vswitchd was killed by SIGKILL" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.netem
@pytest.mark.costly
def test_a_full_arp_table_fails_the_command_with_the_remedy(script):
    """The table is the whole machine's, so this is for the throw-away kernel of `make test-netem`."""
    size = int(Path("/proc/sys/net/ipv4/neigh/default/gc_thresh3").read_text())
    done = script(f"""
network(switched=False)
h1.cmd('for i in $(seq {size + 50}); do echo "neigh add 10.$((1 + i / 65536)).$((i / 256 % 256)).$((i % 256))'
       ' lladdr 02:00:00:00:00:01 nud reachable dev h1-eth0"; done | ip -force -batch -')
""")
    assert done.returncode == 2 and "sysctl -w net.ipv4.neigh.default.gc_thresh3=" in done.stderr


@emulation
@untimed
def test_a_vlan_takes_its_options(figures):
    found = figures("""
network(switched=False)
for host, protocol in (h1, '802.1ad'), (h2, '802.1Q'), (h2, '802.1ad'):
    name, last = 'v' + protocol[-1], host.name[1]
    assert not host.cmd(f'ip link add link {host}-eth0 name {name} mtu 1400 address 02:00:00:00:00:9{last} up'
                        f' type vlan protocol {protocol} id 100')
    host.cmd(f'ip address add 10.1.0.{last}/24 dev {name}')
    if host is h2:
        show(**{protocol: h1.pexec('ping -c1 -w3 10.1.0.2')[2]})
        host.cmd(f'ip link del {name}')
show(**json.loads(h1.cmd('ip -j link show vd'))[0])
""")
    assert (found["mtu"], found["address"]) == (1400, "02:00:00:00:00:91")
    assert (found["802.1Q"], found["802.1ad"]) == (1, 0)


TUNNEL = """
net = Mininet(switch=OVSBridge, controller=None)
for i in 1, 2:
    net.addLink(net.addHost(f'h{i}'), net.addSwitch(f's{i}'))
net.addLink(far := net.addHost('h3', ip='192.0.2.2/24'), net['s2'])
net.start()
%s
net['s1'].cmd('ovs-vsctl add-port s1 t -- set interface t type=vxlan options:remote_ip=%s options:key=7')
far.cmd('ip link add vx up type vxlan id 7 remote 192.0.2.1 dstport 4789; ip address add 10.0.0.9/8 dev vx')
"""


@emulation
@untimed
def test_a_tunnel_that_userspace_cannot_carry_fails_the_command_with_what_it_needs(script):
    done = script(TUNNEL % ("", "127.0.0.2"))
    assert done.returncode == 2 and "the route to a tunnel's far end must leave by a switch" in done.stderr


@emulation
@untimed
def test_a_tunnel_from_a_switchs_own_address_works(figures):
    body = TUNNEL % ("os.system('ip address add 192.0.2.1/24 dev s2; ip link set s2 up')", "192.0.2.2")
    assert figures(body + "show(passes=until(lambda: not net['h1'].pexec('ping -c1 -W1 10.0.0.9')[2]))") == {
        "passes": True
    }


@emulation
@untimed
def test_the_users_own_programs_are_not_hidden(figures, stand_in):
    names = "osken-manager", "ryu-manager", "ryu", "controller"
    for name in names:
        stand_in(name, "echo mine")
    assert figures(f"show(said=[subprocess.getoutput(name) for name in {names}])") == {"said": ["mine"] * 4}


@emulation
@untimed
def test_an_app_for_os_ken_runs_in_the_users_environment_if_that_has_one(
    script, write_file, tmp_path, monkeypatch
):
    """Faucet needs the os-ken that it was installed with."""
    (programs := tmp_path / "env/bin").mkdir(parents=True)
    (programs / "osken-manager").touch()
    (programs / "python").write_text(f'#!/bin/sh\nOWNER=user exec {sys.executable} "$@"\n')
    (programs / "python").chmod(0o755)
    monkeypatch.setenv("VIRTUAL_ENV", str(programs.parent))
    app = "import os\nfrom os_ken.base.app_manager import OSKenApp\nclass App(OSKenApp):\n"
    app += "    print('owner:', os.environ.get('OWNER'))\n"
    done = script("", "--ryu-app", write_file(app, "app.py"))
    assert done.returncode == 0 and "owner: user" in done.stdout + done.stderr


@emulation
@untimed
def test_only_the_port_that_is_named_is_relayed(script):
    with socket.create_server(("127.0.0.1", 0)) as named, socket.create_server(("127.0.0.1", 0)) as other:
        port, closed = named.getsockname()[1], other.getsockname()[1]
        heard = []

        def greet():
            while not heard or not heard[-1]:
                with named.accept()[0] as switch:
                    heard.append(switch.recv(8))

        threading.Thread(target=greet, daemon=True).start()
        done = script(
            f"""
assert socket.socket().connect_ex(('127.0.0.1', {closed}))
net = Mininet(controller=None)
net.addSwitch('s1', batch=False).cmd('ovs-vsctl add-br s1 -- set-controller s1 tcp:127.0.0.1:{port}')
until(lambda: 'sec_since_disconnect' in net['s1'].cmd('ovs-vsctl list controller'))
""",
            f"--controller-port={port}",
        )
    assert done.returncode == 0, done.stderr
    assert heard[-1][1] == 0  # OpenFlow's HELLO


@emulation
@untimed
def test_mn_runs_in_the_sandbox_with_its_own_options(tmp_path):
    words = ["mn", "--topo", "linear,2", "--link=tc,bw=10,delay=5ms", "-v", "output", "--links=wire"]
    lines = "pingall\nh1 tc qdisc show dev h1-eth0\n"
    done = subprocess.run(
        [sys.executable, "-m", "routebed.cli", *words],
        input=lines,
        text=True,
        capture_output=True,
        env={"HOME": tmp_path, "PATH": "/usr/bin"},
    )
    assert done.returncode == 0, done.stderr
    assert "(2/2 received)" in done.stderr and "netem 10: parent 5:1 limit 1000 delay 5ms" in done.stderr
