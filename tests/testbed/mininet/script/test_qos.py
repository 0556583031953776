"""Open vSwitch's queues and policers shape traffic in userspace, as they do with its kernel module."""

import pytest
from pytest import approx

from routebed.testbed.mininet.script.datapath_flows import read_queued

KEY = (
    "recirc_id(0),in_port(s1-eth1),eth(src=00:00:00:00:00:01,dst=00:00:00:00:00:02),eth_type(0x0800),"
    "ipv4(src=10.0.0.1,dst=10.0.0.2,proto=17,tos=0x2,ttl=64,frag=no),udp(src=7,dst=9), packets:3, actions:"
)


def test_a_flow_is_known_by_the_bytes_that_it_has_at_each_port():
    actions = (
        "s1-eth2,set(skb_priority(0x2)),clone(push_vlan(vid=5,pcp=0),s1-eth3),"
        "set(ipv4(dst=10.0.0.9,tos=0x68/0xfc)),s1-eth4,set(skb_priority(0)),s1-eth5"
    )
    tagged, rewritten = read_queued(f"{KEY}{actions}\n{KEY}s1-eth6")
    assert (tagged.port, tagged.queue, rewritten.port, rewritten.queue) == ("s1-eth3", 2, "s1-eth4", 2)
    assert {(34, bytes([10, 0, 0, 2])), (40, b"\0\t")} < set(tagged.fields)
    assert {(30, bytes([10, 0, 0, 9])), (15, b"\x6a"), (36, b"\0\t")} < set(rewritten.fields)


@pytest.mark.emulation
@pytest.mark.parametrize("kind", ["linux-htb", "linux-hfsc"])
def test_set_queue_picks_the_rate_by_any_match(figures, kind):
    found = figures(f"""
network(bw=100)
s1.cmd('ovs-vsctl set port s1-eth2 qos=@q -- --id=@q create qos type={kind} other-config:max-rate=10000000',
       'queues:0=@a queues:3=@b -- --id=@a create queue other-config:max-rate=8000000',
       '-- --id=@b create queue other-config:max-rate=2000000')
s1.cmd('ovs-ofctl add-flow s1 tcp,tp_dst=5002,actions=set_queue:3,normal')
show(plain=mbps('-C reno -w 64k'), by_port=mbps('-C reno -w 64k', 5002))
s1.cmd('ovs-ofctl del-flows s1 tcp; ovs-ofctl add-flow s1 priority=9,in_port=1,actions=enqueue:2:3')
show(by_arrival=mbps('-C reno -w 64k'))
show(counted=int(re.search(r'queue 3: bytes=(\\d+)', s1.cmd('ovs-ofctl queue-stats s1'))[1]) > 8e5)
assert not s1.cmd('tc filter show dev s1-eth2')
""")
    assert found == {"plain": approx(7.65, rel=0.1), "counted": True} | dict.fromkeys(
        ("by_port", "by_arrival"), approx(1.95, rel=0.15)
    )


@pytest.mark.emulation
def test_a_policer_drops_the_excess_at_a_switch_and_at_a_host(figures):
    found = figures("""
network()
s1.cmd('ovs-vsctl set interface s1-eth1 ingress_policing_rate=3000 ingress_policing_burst=100')
show(switch=mbps('-u -b 9M'), waits=rtt_ms() > 5)
s1.cmd('ovs-vsctl set interface s1-eth1 ingress_policing_rate=0')
show(lifted=mbps('-u -b 9M'))
assert 'rbp' not in s1.cmd('ip link')
tc(h2, 'qdisc add DEV ingress', 'filter add DEV parent ffff: protocol ip u32 match ip protocol 17 0xff'
   ' police rate 2mbit burst 10k drop flowid :1')
show(host=mbps('-u -b 9M'))
""")
    assert not found.pop("waits")
    assert found == approx({"switch": 2.95, "lifted": 9, "host": 2}, rel=0.1)


@pytest.mark.emulation
def test_a_switch_hears_a_port_only_after_its_ingress_filters(figures):
    found = figures("""
network()
for host in h1, h2:
    host.cmd(f'ip neigh flush dev {host.intf()} nud permanent')
os.system('ip link add name in0 up type ifb; sysctl -qw net.ipv4.ip_forward=1')
tc(s1, 'qdisc add dev in0 root tbf rate 4mbit burst 10k limit 30k', 'qdisc add dev s1-eth1 ingress',
   'filter add dev s1-eth1 parent ffff: protocol ip u32 match ip dport 5002 0xffff'
   ' action mirred egress redirect dev in0')
show(chosen=mbps('-u -b 9M', 5002), others=mbps('-u -b 9M'))
""")
    assert found == approx({"chosen": 3.9, "others": 9}, rel=0.1)


@pytest.mark.emulation
@pytest.mark.usefixtures("real_ryu")
def test_rest_qos_makes_its_queues(figures):
    body = """
net = Mininet(controller=lambda name: RemoteController(name, port=6653), waitConnected=True)
net.addController('c0')
s1, h1, h2 = net.addSwitch('s1', protocols='OpenFlow13'), net.addHost('h1'), net.addHost('h2')
net.addLink(h1, s1), net.addLink(h2, s1)
net.start()
s1.cmd('ovs-vsctl set-manager ptcp:6632:127.0.0.1')
def rest(method, path, body):
    url = '127.0.0.1:8080/' + path % f'{1:016}'
    return s1.cmd(f"curl -s --noproxy '*' -X {method} -d '{json.dumps(body)}' {url}")
until(lambda: 'goto_table' in s1.dpctl('dump-flows', '-O OpenFlow13'))
rest('PUT', 'v1.0/conf/switches/%s/ovsdb_addr', 'tcp:127.0.0.1:6632')
queues = {'port_name': 's1-eth2', 'type': 'linux-htb', 'max_rate': '5000000',
          'queues': [{'max_rate': '1000000'}, {'min_rate': '4000000'}]}
until(lambda: 'success' in rest('POST', 'qos/queue/%s', queues))
match = {'nw_dst': '10.0.0.2', 'nw_proto': 'TCP', 'tp_dst': '5002'}
rest('POST', 'qos/rules/%s', {'match': match, 'actions': {'queue': '1'}})
s1.dpctl('add-flow', '-O OpenFlow13 table=1,actions=normal')
show(default=mbps('-C reno -w 64k'), chosen=mbps('-C reno -w 64k', 5002))
"""
    found = figures(body, "--ryu-app=ryu.app.rest_qos", "--ryu-app=ryu.app.rest_conf_switch")
    assert found == approx({"default": 0.96, "chosen": 4.75}, rel=0.1)
