import contextlib
import os
import pty
import re
import signal
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

START = """
import os, subprocess, sys, time
from mininet.cli import CLI
from mininet.link import Intf, TCLink
from mininet.net import Mininet
from mininet.node import Controller, OVSKernelSwitch, RemoteController, Ryu
from mininet.topo import LinearTopo

def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)

def answered(net):
    until(lambda: net.ping(net.hosts[:2], 1) == 0)

def least_rtt(net):
    return float(net['h1'].cmd('ping -c5 -i0.01 10.0.0.2').split(' = ')[-1].split('/')[0])
"""
pytestmark = pytest.mark.untimed
COMMAND = [sys.executable, "-m", "routebed.cli", "exec"]


@pytest.fixture
def execute(routebed, write_file):
    return lambda body, *words: routebed("exec", write_file(START + body, "script.py"), *words)


def passes(done):
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.emulation
def test_packets_that_came_before_the_default_controller_do_not_stay_dropped(execute):
    script = """
net = Mininet(LinearTopo(1, 2), autoStaticArp=True)
net['s1'].batch = False
net['s1'].start(net.controllers)
ping = net.hosts[0].popen('ping -i0.05 -c1 -w90 10.0.0.2')
until(lambda: 'drop' in net['s1'].cmd('ovs-appctl dpif/dump-flows s1 | grep 0x0800'))
net.controllers[0].start()
print('status', ping.wait(15))
"""
    assert "status 0" in passes(execute(script, "--links=wire"))


@pytest.mark.emulation
def test_arguments_and_exit_status_are_the_script_s(execute):
    done = execute("print(sys.argv[1:], __name__); sys.exit(7)", "--", "--links", "a b", "$HOME")
    assert (done.returncode, done.stdout) == (7, "['--links', 'a b', '$HOME'] __main__\n")


@pytest.mark.emulation
def test_the_prompt_has_the_terminal_and_survives_ctrl_c(write_file, eventually, tmp_path):
    script = write_file(START + "net = Mininet(LinearTopo(2)); net.start(); CLI(net); sys.exit(5)", "cli.py")
    pid, terminal = pty.fork()
    if not pid:
        os.execve(COMMAND[0], [*COMMAND, str(script)], os.environ | {"HOME": str(tmp_path)})
    seen = bytearray()

    def type_after(text, keys):
        eventually(lambda: seen.extend(os.read(terminal, 4096)) or text in seen)
        seen.clear()
        os.write(terminal, keys)

    type_after(b"mininet>", b"h1 ping h2\n")
    type_after(b"bytes from", b"\x03")
    type_after(b"mininet>", b"exit\n")
    assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == 5


@pytest.mark.emulation
def test_a_remote_controller_at_either_port_is_the_app(execute, real_ryu):
    body = """
for port in 6633, 6653, None:
    net = Mininet(LinearTopo(2), OVSKernelSwitch, controller=lambda name: RemoteController(name, port=port))
    net.start()
    answered(net)
    net.stop()
    os.system('sudo mn -c 2>/dev/null') if port == 6633 else None
"""
    assert "packet in" in passes(execute(body, "--ryu-app", "ryu.app.simple_switch_13"))


@pytest.mark.emulation
def test_a_controller_s_hello_does_not_reach_the_shell_that_probes_it(execute):
    """Mininet probes with telnet, and takes the bytes 1 and 127 for its shell's own marks."""
    body = r"""
import signal, socket, threading
server = socket.create_server(('127.0.0.1', 7000))
def greet():
    greeted = []
    while True:
        greeted.append(server.accept()[0])
        greeted[-1].send(b'\x01\x00\x00\x08\xa8\x7f\x90\x02')
threading.Thread(target=greet, daemon=True).start()
signal.alarm(60)
controller = RemoteController('c0', port=7000)
# The pause lets the HELLO arrive before telnet leaves, as it may on a busy machine.
assert 'Connected' in controller.cmd('(sleep 0.5; echo A) | telnet -e A 127.0.0.1 7000')
assert controller.cmd('echo next').strip() == 'next'
assert controller.isListening('127.0.0.1', 7000) and not controller.isListening('127.0.0.1', 7001)
"""
    passes(execute(body))


@pytest.mark.emulation
def test_output_that_is_not_utf_8_is_replaced(execute):
    body = r"""
from mininet.util import errRun, pmonitor
host, latin = Mininet().addHost('h1'), ['printf', r'caf\351!']
[watched] = filter(None, (line for _, line in pmonitor({host: host.popen(latin)})))
print(ascii([host.cmd(r"printf 'caf\351!'"), host.pexec(latin)[0], errRun(latin)[0], watched]))
"""
    assert ascii(["caf\ufffd!"] * 4) in passes(execute(body))


@pytest.mark.emulation
def test_a_script_can_start_ryu_itself(execute, real_ryu):
    body = """
app = subprocess.Popen(['sudo', 'ryu-manager', '--ofp-tcp-listen-port', '7000', 'ryu.app.simple_switch_13'])
net = Mininet(LinearTopo(2), controller=lambda name: RemoteController(name, port=7000))
net.start()
answered(net)
"""
    assert "Note:" not in passes(execute(body))


@pytest.mark.emulation
def test_the_default_controller_learns_in_every_version(execute):
    body = """
net = Mininet(controller=Controller)
net.addController('c0')
chain = [net.addSwitch(f's{v}', protocols=f'OpenFlow{v}') for v in (10, 12, 13, 14, 15)]
chain = [net.addHost('h1'), *chain, net.addHost('h2')]
for a, b in zip(chain, chain[1:]):
    net.addLink(a, b)
net.start()
answered(net)
for switch in net.switches:
    until(lambda: net['h2'].MAC() in switch.cmd('ovs-ofctl dump-flows -O', switch.protocols, switch))
"""
    passes(execute(body))


@pytest.mark.emulation
def test_a_link_acts_as_one_cable_and_takes_tc_netem(execute):
    body = """
net = Mininet(LinearTopo(2), link=TCLink)
net.start()
answered(net)
s1, s2 = net.switches
s1.cmd('tc qdisc add dev s1-eth2 root netem delay 30ms')
until(lambda: 30 <= least_rtt(net) < 45)
s1.cmd('tc qdisc del dev s1-eth2 root')
until(lambda: least_rtt(net) < 15)
assert 'unknown' in s1.cmd('tc qdisc add dev s1-eth2 root no_such_kind')
s1.cmd('ifconfig s1-eth2 down')
until(lambda: 'NO-CARRIER' in s2.cmd('ip link show s2-eth2'))
s1.cmd('ifconfig s1-eth2 up')
answered(net)
s1.cmd('ip link del s1-eth2')
until(lambda: 'does not exist' in s2.cmd('ip link show s2-eth2'))
"""
    assert "Note:" not in passes(execute(body, "--links=wire"))


@pytest.mark.netem
@pytest.mark.costly
def test_with_the_kernel_s_modules_a_link_is_mininet_s_own(execute):
    body = """
net = Mininet(LinearTopo(2), link=lambda *a, **k: TCLink(*a, delay='5ms', **k))
net.start()
answered(net)
assert 'netem' in net['h1'].cmd('tc qdisc show') and least_rtt(net) >= 30
"""
    passes(execute(body))


@pytest.mark.emulation
@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            "Mininet(LinearTopo(1), controller=lambda n: RemoteController(n, ip='192.0.2.1')).start()",
            "c0 is at 192.0.2.1, outside the sandbox",
        ),
        ("Intf('eth7', node=Mininet().addSwitch('s1'))", "the sandbox has no interface eth7"),
        ("print 'hello'", "not Python 3"),
    ],
    ids=["remote", "hardware", "python 2"],
)
def test_what_cannot_run_is_refused_at_its_line(execute, body, message):
    done = execute(body)
    assert done.returncode == 2
    assert re.search(rf"script\.py, line {START.count(chr(10)) + 1}: .*{message}", done.stderr)
    assert "Traceback" not in done.stderr


@pytest.mark.emulation
def test_neither_a_clean_up_nor_sigkill_touches_the_machine(write_file, eventually, real_ryu, tmp_path):
    def machine():
        names = (
            "fs/file-max",
            "kernel/pty/max",
            "net/core/rmem_max",
            "net/ipv4/tcp_rmem",
            "net/ipv4/ip_forward",
        )
        tables = [Path("/proc/sys", name).read_text() for name in names]
        ports = re.findall(r":(19FD|19E9|1F90) 0+:0+ 0A", Path("/proc/net/tcp").read_text())
        return tables, ports, sorted(os.listdir("/sys/class/net")), Path("/run/netns/mine").exists()  # noqa: PTH208

    def marked():
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                found += [process] * (mark.encode() in (process / "environ").read_bytes())
        return found

    body = """
from mininet.clean import cleanup
cleanup()
assert not os.access('/proc/sys/kernel/pty/max', os.W_OK)
os.system('sudo mn -c; sysctl -w net.ipv4.ip_forward=1; ip netns add mine')
net = Mininet(LinearTopo(2), controller=RemoteController)
net.start()
answered(net)
open('ready', 'w').close()
time.sleep(300)
"""
    mark, before = uuid.uuid4().hex, machine()
    log = Path(f"/tmp/{mark}.log")
    log.touch()
    apps = ["--ryu-app=ryu.app.simple_switch_13", "--ryu-app=ryu.app.ofctl_rest"]
    bystander = subprocess.Popen(["mininet:h1", "300"], executable="sleep")
    run = subprocess.Popen(
        [*COMMAND, write_file(START + body, "script.py"), *apps],
        cwd=tmp_path,
        env=os.environ | {"MARK": mark},
    )
    try:
        eventually((tmp_path / "ready").exists)
        assert len(marked()) > 8
        assert machine() == before
        run.send_signal(signal.SIGKILL)
        eventually(lambda: not marked())
        assert (machine(), bystander.poll(), log.exists()) == (before, None, True)
    finally:
        log.unlink(missing_ok=True)
        for process in run, bystander:
            process.kill()
            process.wait()
