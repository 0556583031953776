"""Ryu's own sample apps, by module name from the installed package. Each must do its job."""

import json
import re
import shlex

import pytest

pytestmark = [pytest.mark.emulation, pytest.mark.timeout(300)]

DPID = "0000000000000001"
LEARNERS = [
    "simple_switch",
    *(f"simple_switch_{version}" for version in (12, 13, 14, 15)),
    "example_switch_13",
]
LAN = "nodes: [s1]\nlinks: []\nhosts: [[h1, s1], [h2, s1], [h3, s1]]"
SUBNETS = """
nodes: [s1]
links: []
hosts:
  - {name: h1, switch: s1, address: 10.1.0.2/24, gateway: 10.1.0.1}
  - {name: h2, switch: s1, address: 10.2.0.2/24, gateway: 10.2.0.1}
"""
JOIN = "ip address add 225.0.0.1/32 dev h1-eth0 autojoin"
MULTICAST = "h2 ping -c3 -i0.2 -W1 -I h2-eth0 225.0.0.1"


def rest(method, path, body=None):
    data = f"-d {shlex.quote(json.dumps(body))}" if body else ""
    return f"sh curl -s --noproxy '*' -X {method} {data} localhost:8080{path}; echo"


def until(condition, node="sh"):
    return f"{node} for i in $(seq 120); do {condition} && break; sleep 1; done >/dev/null"


def ping(label):
    return f"h1 ping -c1 -W2 h2 >/dev/null; echo {label}=$?"


ANSWERED = until("ping -c1 -W1 h2 ", "h1")
SCRIPTS = {
    "simple_switch_stp_13": (
        "ring:3",
        [ANSWERED, until("ping -c1 -W1 h3 ", "h1"), until("ping -c1 -W1 h3 ", "h2"), "pingall"],
    ),
    "simple_monitor_13": ("grid:1,2", ["pingall", until("grep -Eq '^0+1 +1 00:00' ryu.log")]),
    **{name: ("grid:1,3", ["pingall", "table s2"]) for name in LEARNERS},
    "simple_switch_igmp_13": (
        LAN,
        [
            "h1 sysctl -qw net.ipv4.conf.all.force_igmp_version=2 net.ipv4.icmp_echo_ignore_broadcasts=0",
            f"h1 {JOIN}",
            until("ovs-ofctl -O OpenFlow13 dump-flows s1 | grep -q 'in_port=2,nw_dst=225.0.0.1'"),
            MULTICAST,
            "table s1",
        ],
    ),
    "simple_switch_rest_13": (
        LAN,
        [
            rest("PUT", f"/simpleswitch/mactable/{DPID}", {"mac": "00:00:00:00:00:01", "port": 1}),
            rest("PUT", f"/simpleswitch/mactable/{DPID}", {"mac": "00:00:00:00:00:aa", "port": 2}),
            until("ovs-ofctl -O OpenFlow13 dump-flows s1 | grep -q :aa"),
            "table s1",
        ],
    ),
    "ofctl_rest": (
        LAN,
        [
            ping("before"),
            rest(
                "POST", "/stats/flowentry/add", {"dpid": 1, "actions": [{"type": "OUTPUT", "port": "FLOOD"}]}
            ),
            ANSWERED,
            ping("after"),
            rest("GET", "/stats/flow/1"),
        ],
    ),
    "rest_topology": ("ring:3", [rest("GET", "/v1.0/topology/links")]),
    "rest_router": (
        SUBNETS,
        [
            ping("before"),
            *(rest("POST", f"/router/{DPID}", {"address": f"10.{net}.0.1/24"}) for net in (1, 2)),
            ANSWERED,
            ping("after"),
            "h1 ping -c1 -W5 h2",
        ],
    ),
    "rest_firewall": (
        LAN,
        [
            rest("PUT", f"/firewall/module/enable/{DPID}"),
            ping("before"),
            *(
                rest(
                    "POST",
                    f"/firewall/rules/{DPID}",
                    {"nw_src": f"10.0.0.{a}/32", "nw_dst": f"10.0.0.{b}/32", "nw_proto": "ICMP"},
                )
                for a, b in ((1, 2), (2, 1))
            ),
            ANSWERED,
            ping("after"),
            "h1 ping -c1 -W1 h3 >/dev/null; echo other=$?",
        ],
    ),
}


@pytest.fixture(scope="module")
def output(real_ryu, side_by_side, tmp_path_factory):
    jobs = {}
    for name, (topology, lines) in SCRIPTS.items():
        if "\n" in topology:
            (file := tmp_path_factory.mktemp("net") / "net.yaml").write_text(topology)
            topology = file
        options = ["--ryu-app", f"ryu.app.{name}", "--ryu-option", "--log-file ryu.log --nouse-stderr"]
        jobs[name] = ["shell", topology, *options], "\n".join([*lines, "sh cat ryu.log"])
    finished = side_by_side(jobs)

    def output(name):
        done = finished(name)
        assert done.returncode == 0, done.stdout
        return done.stdout

    return output


@pytest.mark.parametrize("name", LEARNERS)
def test_a_learning_switch_learns(output, name):
    assert "0% dropped (6/6 received)" in output(name)
    assert "dl_dst=00:00:00:00:00:03 actions=output" in output(name)


def test_the_monitor_reports_the_traffic(output):
    assert re.search(r"^0+1 +1 00:00:00:00:00:02 +2 +[1-9]", output("simple_monitor_13"), re.MULTILINE)


def test_igmp_sends_a_group_to_its_member_alone(output):
    text = output("simple_switch_igmp_13")
    assert re.search(
        r'n_packets=3,.*in_port=\S+,nw_dst=225.0.0.1 actions=output:(1|"s1-eth1")$', text, re.MULTILINE
    )
    assert "bytes from 10.0.0.1" in text


def test_spanning_tree_blocks_a_port_of_a_ring(output):
    assert "0% dropped (6/6 received)" in output("simple_switch_stp_13")
    assert re.search("NON_DESIGNATED_PORT +/ BLOCK", output("simple_switch_stp_13"))


def test_the_mac_table_is_written_over_rest(output):
    assert re.search("dl_dst=00:00:00:00:00:aa actions=output", output("simple_switch_rest_13"))


def test_rest_topology_knows_every_link(output):
    links = json.loads(re.search(r"^\[\{.*", output("rest_topology"), re.MULTILINE)[0])
    assert len({(link["src"]["dpid"], link["dst"]["dpid"]) for link in links}) == 6


@pytest.mark.parametrize(
    ("name", "more"),
    [("ofctl_rest", '"actions": ["OUTPUT:FLOOD"]'), ("rest_router", "ttl=63"), ("rest_firewall", "other=1")],
)
def test_a_rest_call_opens_the_way(output, name, more):
    assert "before=1" in output(name)
    assert "after=0" in output(name)
    assert more in output(name)
