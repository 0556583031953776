"""The emulated network is the one that a Mininet Topo describes."""

import json
import re

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from mininet.examples.simpleperf import SingleSwitchTopo as LossyTopo
from mininet.topo import LinearTopo, MinimalTopo, SingleSwitchReversedTopo, SingleSwitchTopo, Topo
from mininet.topolib import TorusTopo, TreeTopo

import routebed
from routebed.topologies.names import name_nodes

OWN_EXAMPLES = [
    MinimalTopo(),
    SingleSwitchTopo(3),
    SingleSwitchReversedTopo(3),
    LinearTopo(3, 2),
    TreeTopo(2, 2),
    TorusTopo(3, 3),
    LossyTopo(3),
]
SHAPING = st.fixed_dictionaries(
    {},
    optional={
        "bw": st.integers(1, 100),
        "delay": st.integers(1, 9).map("{}ms".format),
        "loss": st.sampled_from([1, 2.5]),
        "max_queue_size": st.integers(5, 500),
    },
)


@st.composite
def topos(draw):
    topo = Topo()
    numbers = draw(st.lists(st.integers(1, 30), min_size=1, max_size=4, unique=True))
    dpids = st.none() | st.integers(1, 2**64 - 1).map("{:x}".format)
    switches = [topo.addSwitch(f"{draw(st.sampled_from('se'))}{n}", dpid=draw(dpids)) for n in numbers]
    pairs = [(switch, draw(st.sampled_from(switches[:at]))) for at, switch in enumerate(switches) if at]
    pairs += pairs[: draw(st.integers(0, 1))]
    for number in draw(st.lists(st.integers(1, 30), min_size=1, max_size=5, unique=True)):
        own = (
            {"ip": f"192.168.{number}.7/24", "mac": f"02:00:00:00:00:{number:02x}"}
            if draw(st.booleans())
            else {}
        )
        pairs.append(
            draw(st.permutations([topo.addHost(f"h{number}", **own), draw(st.sampled_from(switches))]))
        )
    for serial, (a, b) in enumerate(draw(st.permutations(pairs))):
        ports = {key: 20 + serial for key in ("port1", "port2") if draw(st.booleans())}
        ways = {"params1": draw(SHAPING), "params2": draw(SHAPING)} if draw(st.booleans()) else draw(SHAPING)
        topo.addLink(a, b, **ports, **ways)
    return topo


def expected(topo):
    """Addresses, datapath ids, and for each interface its peer and its shape; by Mininet's stated rules."""
    addresses = {
        name: topo.nodeInfo(name).get("ip", f"10.0.0.{n}/8") for n, name in enumerate(topo.hosts(), 1)
    }
    dpids = {
        name: int(dpid, 16) if (dpid := topo.nodeInfo(name).get("dpid")) else int(re.search(r"\d+", name)[0])
        for name in topo.switches()
    }
    ends = {}
    for *_, info in topo.links(withInfo=True):
        for near, far in "12", "21":
            options = info | info.get(f"params{near}", {})
            delay_s = float(options.get("delay", "0ms")[:-2]) * 1e-3
            shape = routebed.Shape(
                options.get("bw", 0) * 1e6 or None,
                delay_s,
                loss=options.get("loss", 0) * 0.01,
                queue_packets=options.get("max_queue_size", 100),
            )
            ends[info[f"node{near}"], info[f"port{near}"]] = info[f"node{far}"], info[f"port{far}"], shape
    return addresses, dpids, ends


def check_model(topo):
    network = routebed.load_topology(topo)
    names, ports = [*name_nodes(network).switches, *name_nodes(network).hosts], network.real_ports
    ends = {
        (names[port.node], ports[at]): (names[port.neighbour], ports[at ^ 1], port.shape)
        for at, port in enumerate(network.flattened.channels)
    }
    addresses = {host.name: host.address for host in network.hosts}
    assert (addresses, {node.name: node.dpid for node in network.nodes}, ends) == expected(topo)


def check_emulation(topo):
    addresses, dpids, ends = expected(topo)
    with routebed.emulate(topo, links="wire") as net:
        assert {host.name for host in net.hosts} == set(addresses)
        found = {}
        for host in net.hosts:
            interfaces = json.loads(host.run("ip -json address").stdout)
            (own,) = (each for each in interfaces if "-eth" in each["ifname"])
            assert "{local}/{prefixlen}".format(**own["addr_info"][0]) == addresses[host.name]
            assert own["address"] == topo.nodeInfo(host.name).get("mac", host.mac)
            found[host.name, int(own["ifname"].partition("-eth")[2])] = own["ifname"]
        for switch in net.switches:
            shown = switch.run(f"ovs-ofctl show {switch}").stdout
            assert int(re.search(r"dpid:(\w+)", shown)[1], 16) == dpids[switch.name]
            found |= {
                (switch.name, int(port)): name for port, name in re.findall(r"(\d+)\((\S+)\): addr", shown)
            }
        assert found.keys() == ends.keys()
        for end, (far, port, shape) in ends.items():
            assert net.link(found[end], found[far, port]).shape == shape
        for interface in found.values():
            net.link(interface).change(loss=0)
        for other in net.hosts[1:]:
            assert net.ping(net.hosts[0], other, count=1).received


@settings(max_examples=25)
@given(topos())
def test_a_random_topo_is_read_as_it_is(topo):
    check_model(topo)


@pytest.mark.emulation
@pytest.mark.untimed
@settings(max_examples=6, phases=[Phase.generate])  # Shrinking would build hundreds of networks.
@given(topos())
def test_a_random_topo_is_emulated_as_it_is(topo):
    check_emulation(topo)


@pytest.mark.emulation
@pytest.mark.untimed
@pytest.mark.parametrize("topo", OWN_EXAMPLES, ids=lambda topo: type(topo).__name__)
def test_mininets_own_topos(topo):
    check_model(topo)
    check_emulation(topo)
