"""A script's traffic control gives Linux's numbers. `test_differential.py` compares the two directly."""

import re

import pytest
from pytest import approx

pytestmark = pytest.mark.emulation


def test_the_usual_recipes_give_both_rate_and_delay(figures):
    found = figures("""
network(switched=False)
tbf = 'tbf rate 5mbit burst 15k limit 100k'
for name, commands in {
    'netem first': ['qdisc add DEV root handle 1: netem delay 20ms', f'qdisc add DEV parent 1:1 {tbf}'],
    'tbf first': [f'qdisc add DEV root handle 1: {tbf}', 'qdisc add DEV parent 1:1 netem delay 20ms'],
    'htb': ['qdisc add DEV root handle 1: htb default 10',
            'class add DEV parent 1: classid 1:10 htb rate 5mbit',
            'qdisc add DEV parent 1:10 netem delay 20ms'],
}.items():
    tc(h1, *commands)
    show(**{name: [rtt_ms(), mbps('-C reno')]})
    tc(h1, 'qdisc del DEV root')
""")
    assert list(found.values()) == [approx([20.2, 4.8], rel=0.08)] * 3


def test_tc_acts_however_it_is_called_and_reads_a_bare_time_as_microseconds(figures):
    found = figures("""
network(switched=False, delay=5000)
show(tclink=rtt_ms() / 2)
tc(h2, 'qdisc del DEV root')
line, path = 'qdisc add dev h1-eth0 root netem delay 5000', '$(PATH=/usr/sbin:/sbin:/usr/bin command -v tc)'
ways = {'path': f'env -i {path} {line}', 'batch': f'echo {line} | tc -b -', 'short': 'tc q a' + line[9:]}
for name, command in ways.items():
    tc(h1, 'qdisc del DEV root')
    assert not h1.cmd(command)
    show(**{name: rtt_ms()})
tc(h1, 'qdisc del DEV root')
h1.cmd('tc qdisc add dev lo root netem delay 2.5ms')
show(loopback=rtt_ms('127.0.0.1'))
""")
    assert found == approx(dict.fromkeys(["tclink", "path", "batch", "short", "loopback"], 5.3), abs=0.4)


def test_a_refused_command_changes_nothing_and_a_deleted_qdisc_is_gone(figures):
    found = figures("""
network(switched=False, bw=2, delay='20ms')
tc(h2, 'qdisc del DEV root')
refused = ['add DEV root handle 1: netem delay 50ms', 'add DEV parent 5:1 netem delay 1ms',
           'change DEV parent 5:1 handle 10: red limit 9999 avpkt 99', 'del DEV parent 5:2',
           'add DEV parent 5:1 netem delay 5 ms']
show(statuses=[h1.pexec('tc qdisc ' + each.replace('DEV', 'dev h1-eth0'))[2] for each in refused])
show(kept=rtt_ms())
tc(h1, 'qdisc change DEV parent 5:1 handle 10: netem delay 8ms')
show(changed=rtt_ms(), tree=h1.cmd('tc qdisc show'))
tc(h1, 'qdisc del DEV parent 5:1 handle 10:')
show(deleted=rtt_ms(), rate=mbps('-C reno'))
tc(h1, 'qdisc replace DEV root netem delay 3ms')
show(replaced=rtt_ms(), classes=h1.cmd('tc class show dev h1-eth0'))
tc(h1, 'qdisc del DEV root')
until(lambda: 'rbq' not in h1.cmd('ip link'))
""")
    assert found["statuses"] == [2, 2, 2, 2, 1]
    delays = [found[key] for key in ("kept", "changed", "deleted", "replaced")]
    assert delays == approx([20.2, 8.2, 0.1, 3.2], abs=0.6)
    assert re.findall(r"qdisc (\w+ \w+:)", found["tree"]) == ["noqueue 0:", "htb 5:", "netem 10:"]
    assert (found["rate"], found["classes"]) == (approx(1.91, rel=0.05), "")


@pytest.mark.parametrize("more", ["", ", delay='10ms'"])
def test_a_monitor_sees_the_queue_and_the_port_counts_what_leaves(figures, more):
    found = figures(f"""
network(bw=2, max_queue_size=50{more})
client = start_iperf('-u -b 8M', seconds=3)
def full():
    qdiscs = json.loads(s1.cmd('tc -s -j qdisc show dev s1-eth2'))
    return qdiscs if all(each['qlen'] == 50 and each['drops'] > 100 for each in qdiscs) else None
show(kinds=[each['kind'] for each in until(full)])
client.wait()
show(port=int(re.search(r'tx pkts=\\d+, bytes=(\\d+)', s1.cmd('ovs-ofctl dump-ports s1 2'))[1]),
     sysfs=int(s1.cmd('cat /sys/class/net/s1-eth2/statistics/tx_bytes')))
""")
    assert found["kinds"] == ["htb", "netem"]
    assert [found["port"], found["sysfs"]] == approx([2e6 / 8 * 3 + 50 * 1490] * 2, rel=0.05)


@pytest.mark.parametrize(("options", "loss"), [("bw=10", 0), ("bw=10, max_queue_size=500", 0), ("bw=10", 5)])
def test_a_host_is_held_back_by_its_own_link(figures, options, loss):
    found = figures(f"""
network(switched=False, {options})
client = start_iperf('-u -b 20M', seconds=3)
until(lambda: ':5001' in h1.cmd('ss -un'))
time.sleep(0.2)  # iperf3 gives up if its first datagram is lost.
if {loss}:
    tc(h1, 'qdisc add DEV parent 5:1 netem loss {loss}%')
show(**report(client)['sum'])
""")
    assert found["lost_percent"] == approx(loss, abs=loss / 2)
    assert found["bits_per_second"] < 1.2e7


def test_each_of_tclinks_queues_acts(figures):
    found = figures("""
for name, options in {'ecn': {'enable_ecn': True}, 'red': {'enable_red': True, 'delay': '1ms'},
                      'tbf': {'use_tbf': True, 'latency_ms': 20},
                      'hfsc': {'use_hfsc': True, 'max_queue_size': 25}}.items():
    network(bw=10, **options)
    h1.cmd('sysctl -w net.ipv4.tcp_ecn=1')
    client = start_iperf('-C reno', seconds=3)
    time.sleep(1)
    loaded_ms = rtt_ms(count=20, statistic=1)
    rate = report(client)['sum_received']['bits_per_second'] / 1e6
    show(**{name: [loaded_ms, rate, int(h2.cmd('nstat -asz IpExtInCEPkts').split()[2])]})
    net.stop()
""")
    for name, (loaded_ms, rate, marks) in found.items():
        assert 8 < loaded_ms < 45 and 8.5 < rate < 10 and bool(marks) == (name == "ecn"), found
    assert len(found) == 4


def test_codel_keeps_the_queue_short_and_fair_queues_let_a_ping_past(figures):
    found = figures("""
network(bw=10)
for kind in 'pfifo limit 100', 'codel', 'fq_codel', 'sfq':
    tc(s1, f'qdisc replace DEV parent 5:1 {kind}')
    client = start_iperf('-C reno', seconds=2)
    time.sleep(0.7)
    loaded_ms = rtt_ms(count=20, statistic=1)
    show(**{kind.split()[0]: [loaded_ms, report(client)['sum_received']['bits_per_second']]})
""")
    assert found["pfifo"][0] > 60 and 4 < found["codel"][0] < 30, found
    assert max(found["fq_codel"][0], found["sfq"][0]) < 5, found
    assert [rate for _, rate in found.values()] == approx([9.5e6] * 4, rel=0.1)


def test_netem_reorders_duplicates_corrupts_and_draws_from_a_distribution(figures):
    found = figures(r"""
network(switched=False)
def pings(words):
    tc(h1, f'qdisc add DEV root netem {words}')
    text = h1.cmd('ping -c300 -i0.002 -l20 -W0.3 -s1000 10.0.0.2')
    tc(h1, 'qdisc del DEV root')
    return [(int(seq), float(ms)) for seq, ms in re.findall(r'icmp_seq=(\d+) ttl=\d+ time=([\d.]+)', text)]
show(early=sum(ms < 10 for _, ms in pings('delay 20ms reorder 30%')), copied=len(pings('duplicate 30%')),
     whole=len(pings('corrupt 30%')))
show(normal=sorted(ms for _, ms in pings('delay 30ms 5ms distribution normal')))
""")
    assert [found[key] for key in ("early", "copied", "whole")] == approx([90, 390, 210], abs=35)
    # Uniform jitter would never reach 6 ms below the mean.
    assert found["normal"][15] < 24 and found["normal"][150] == approx(30, abs=2)


@pytest.mark.untimed
@pytest.mark.parametrize(
    ("words", "lack"),
    [
        ("netem slot 1ms 2ms", "netem's `slot`"),
        ("red limit 400000 avpkt 1000 bandwidth 5mbit adaptive", "red's `adaptive`"),
        ("fq maxrate 1mbit", "fq's `maxrate`"),
    ],
)
def test_what_cannot_be_honoured_fails_the_command_though_the_script_goes_on(script, words, lack):
    done = script(
        f"network(False); h1.cmd('tc qdisc add dev h1-eth0 root {words}'); print(h1.cmd('tc qdisc'))"
    )
    assert done.returncode == 2
    assert f"routebed: tc on h1-eth0 asked for {lack}" in done.stderr
    assert re.findall(r"qdisc (\w+)", done.stdout) == ["noqueue"] * 2
