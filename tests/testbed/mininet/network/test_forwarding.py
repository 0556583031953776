"""What real switches do beyond the suite that every kind passes, tests/testbed/test_forwarding.py."""

import itertools
import json
import string
import subprocess

import pytest
from pytest import approx

from routebed.testbed.scenario import Flow, Reshape
from routebed.topologies.model import Shape

pytestmark = pytest.mark.emulation

SPLITS = """
def on_start(self, now):
    if self.node == 0:
        yield from self.on_timer(now, (60, 40))
        yield SetTimer((90, 10), 5)
        yield SetTimer((20, 30, 50), 10)

def on_timer(self, now, weights):
    yield SetEntry(1, tuple(Choice(2 + index, weight) for index, weight in enumerate(weights)))
"""

CHAIN = """
from routebed import Choice, SetEntry
from routebed.controllers.algorithms.shortest import Static

class Chain(Static):
    def on_start(self, now):
        yield from super().on_start(now)
        if self.node == 0:
            yield SetEntry(1, (Choice(2, backup=Choice(3, backup=Choice(4))),))
        if self.node == 1:
            yield SetEntry(4, (Choice(3),))
"""

GREETS = """
def on_start(self, now):
    if self.node == 0:
        yield SetEntry(1, (Choice(2),))
        yield SetTimer("greet", 0.1)

def on_timer(self, now, name):
    yield Send(1, b"hello")
"""


def test_one_flow_splits_as_asked_also_after_a_path_is_added(scenario, emulate):
    """20,000 packets a split put 1.5 points at over four standard deviations."""
    flow = Flow(0, 1, 3.2e6, size_bytes=100, tool="iperf3")
    settings = {"flows": (flow,), "duration_s": 15, "bin_s": 5, "record": frozenset({"link_series"})}
    rows = emulate(scenario("ab ab ab", SPLITS, **settings)).tables["link_series"]
    for time_s, asked in {0: [60, 40, 0], 5: [90, 10, 0], 10: [20, 30, 50]}.items():
        bits = [row["throughput_bps"] for row in rows if row["time_s"] == time_s and row["source"] == "a"]
        assert [100 * part / sum(bits) for part in bits] == approx(asked, abs=1.5)


def test_time_scale_changes_no_result(scenario, emulate):
    shape = Shape(rate_bps=80_000, delay_s=0.5, overhead_bytes=-42)
    slower = Reshape(10, 0, Shape(rate_bps=80_000, delay_s=1.5, overhead_bytes=-42))
    run = scenario(shape=shape, flows=(Flow(0, 1, 40_000),), duration_s=20, events=(slower,), time_scale=0.2)
    tables = emulate(run).tables
    assert tables["totals"][0]["offered_bps"] == approx(40_000, rel=0.02)
    delays_s = [row["delay_s"] for row in tables["series"]]
    assert min(delays_s[1:9]) == approx(0.6, abs=0.03)
    assert min(delays_s[12:]) == approx(1.6, abs=0.03)


@pytest.mark.untimed
@pytest.mark.parametrize("switches", ["ovs", "native"])
def test_tshark_reads_a_capture(scenario, emulate, tmp_path, switches):
    delivered = emulate(scenario("ab bc", pcap=(1,), switches=switches)).tables["totals"][0]["delivered"]
    (capture,) = tmp_path.rglob("*.pcap")
    fields = ["-T", "json", "-e", "ip.src", "-e", "ip.ttl", "-e", "udp.length"]
    fields += ["-o", "ip.check_checksum:TRUE", "-e", "ip.checksum.status", "-e", "eth.dst"]
    frames = json.loads(subprocess.run(["tshark", "-r", capture, *fields], capture_output=True).stdout)
    expected = {"ip.src": ["10.0.0.1"], "ip.ttl": ["62"], "udp.length": ["1008"]}
    expected |= {"ip.checksum.status": ["1"], "eth.dst": ["02:00:00:00:00:00"]}
    assert delivered > 90
    assert [frame["_source"]["layers"] for frame in frames] == [expected] * delivered


def test_backups_need_no_link_but_their_own(prompt, tmp_path):
    """The first two of a's three ways to b are down, and so is its host's link."""
    (tmp_path / "net.yaml").write_text(
        "{nodes: [a, b, c, d, e], links: [[a, b], [a, c], [a, d], [d, b], [e, a]]}"
    )
    (tmp_path / "chain.py").write_text(CHAIN)
    down = [f"link {ends} down" for ends in ("s1 s2", "s1 s3", "h1 s1")]
    done = prompt([*down, "h5 ping -c 1 -w 20 h2"], "net.yaml", "--algorithm", "chain.py")
    assert " 1 received" in done.stdout, done.stdout + done.stderr


def test_every_sender_gets_the_ttl_of_the_network(scenario, emulate, tmp_path):
    """The packets of the built-in sender, of programs and of the algorithm, on a line of 33 switches."""
    letters = string.ascii_letters[:33]
    links = " ".join(a + b for a, b in itertools.pairwise(sorted(letters)))
    flows = Flow(0, 1, 8e4), Flow(0, 1, 8e4, tool="iperf3")
    emulate(scenario(links, GREETS, flows=flows, pcap=(0,)))
    (capture,) = tmp_path.rglob("*.pcap")
    fields = ["-T", "fields", "-e", "udp.srcport", "-e", "ip.ttl"]
    seen = subprocess.run(["tshark", "-r", capture, *fields], capture_output=True, text=True).stdout
    assert set(seen.splitlines()) == {f"{port}\t65" for port in (1021, 10_000, 10_001)}
