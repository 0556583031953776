"""Source routes as a user meets them, at the Mininet prompt."""

import re

import pytest

pytestmark = pytest.mark.emulation

ROTATION = '''
import networkx as nx

from routebed.controllers.api import Algorithm, Route, Send, SetEntry, SetTimer


class Rotation(Algorithm):
    """Between two corners, takes each route in turn for 5 packets, and then stays on the first."""

    def on_start(self, now):
        if self.node in (0, 8):
            self.far, self.packets = 8 - self.node, 0
            number = {(port.node, port.neighbour): port.number for port in self.topology.channels}
            paths = nx.all_simple_paths(self.topology.graph(), self.node, self.far)
            self.routes = [Route(tuple(map(number.get, zip(path, path[1:]))), notify=True) for path in paths]
            yield SetEntry(self.far, (self.routes[0],))
            yield SetTimer("message", 0.2)

    def on_packet(self, now, packet):
        self.packets += 1
        turn = min(self.packets // 5, len(self.routes)) % len(self.routes)
        yield SetEntry(self.far, (self.routes[turn],))

    def on_timer(self, now, name):
        yield Send(self.far, b"old rules go when a route is next used", self.routes[0])
        yield SetTimer(name, 0.2)
'''
COUNT_RULES = """
for switch in 1 2 3 4 5 6 7 8 9; do
    ovs-ofctl -O OpenFlow15 dump-flows s$switch; ovs-ofctl -O OpenFlow15 dump-groups s$switch
done | grep -c actions=
"""


def test_table_prints_the_routes_as_in_the_paper(prompt):
    eager = ["--set", "probe_every=2", "--set", "breed_every=1"]
    text = prompt(["h1 ping -c 40 -i 0.03 h2", "table s1"], "ring:3", "--algorithm", "lbr", *eager).stdout
    assert re.search(r"Dest +Freq\. +Route +Weight +Delay\(ms\)", text)
    assert re.search(r"2 +40 +1>2\* +0\.\d\d +\d+\.\d", text)
    assert re.search(r" 1>3>2 +0\.\d\d +\d+\.\d", text)


def test_replacing_routes_strands_no_packet_and_leaks_no_rule(prompt, tmp_path):
    (tmp_path / "rotation.py").write_text(ROTATION)
    (tmp_path / "count").write_text(COUNT_RULES)
    count = f"$(sh {tmp_path}/count)"
    settled = f"[ {count} -le $(cat {tmp_path}/before) ]"
    commands = [
        f"sh echo {count} > {tmp_path}/before; echo rules $(cat {tmp_path}/before)",
        "h1 ping -c 80 -i 0.02 h9",
        f"sh echo rules {count}",
        f"sh for try in $(seq 40); do {settled} && break; sleep 0.5; done; echo rules {count}",
    ]
    text = prompt(commands, "grid:3,3,delay=20ms", "--algorithm", "rotation.py").stdout
    before, during, after = map(int, re.findall(r"rules (\d+)", text))
    assert "80 packets transmitted, 80 received" in text
    assert during > before == after
