"""A quick selection of the scripts in Mininet's own `examples` package, unchanged."""

import re
from importlib.util import find_spec
from pathlib import Path

import pytest

pytestmark = [pytest.mark.emulation, pytest.mark.timeout(300)]

EXAMPLES = Path(find_spec("mininet").origin).with_name("examples")
AWAIT_VLAN = (
    "py net['h1-100'].cmd('for i in $(seq 60); do ping -c1 -W1 %s && break; done' % net['h2-100'].IP())\n"
)
VLAN_PINGS = AWAIT_VLAN + "".join(
    f"py 'to {peer}: %d' % net.ping([net['h1-100'], net['{peer}']], 2)\n"
    for peer in ("h2-100", "h2-101", "h2")
)
INPUT = {
    "intfoptions": "",
    "simpleperf": "",
    "vlanhost": VLAN_PINGS,
    **dict.fromkeys(
        ["linuxrouter", "multilink", "numberedports", "controllers2", "mobility", "nat"], "pingall\n"
    ),
}


@pytest.fixture(scope="module")
def finished(side_by_side):
    return side_by_side(
        {name: (["exec", EXAMPLES / f"{name}.py", "--links=wire"], INPUT[name]) for name in INPUT}
    )


@pytest.mark.parametrize(
    ("name", "pairs"),
    [
        ("linuxrouter", [12]),
        ("multilink", [2]),
        ("numberedports", [20]),
        ("controllers2", [12] * 2),
        ("mobility", [6] * 4),
    ],
)
def test_every_ping_is_answered(finished, name, pairs):
    done = finished(name)
    assert done.returncode == 0, done.stdout
    assert re.findall(r"Results: (.*)", done.stdout) == [f"0% dropped ({n}/{n} received)" for n in pairs]
    assert "WARNING" not in done.stdout
    assert "Note:" not in done.stdout


def test_intfoptions_measures_its_rate_loss_and_delay(finished):
    text = finished("intfoptions").stdout
    tcp, udp = map(float, re.findall(r"Results: \[(?:'10M', )?'([\d.]+) Mbits", text))
    assert 4 < tcp <= 5
    assert 4.2 < udp < 6.2  # half of 10.5
    assert 15 <= min(map(float, re.findall(r"mdev ([\d.]+)/", text))) < 60


def test_simpleperf_loses_a_tenth_on_each_link_within_its_cpu_limits(finished):
    text = finished("simpleperf").stdout
    # iperf offers 10.49 Mbit/s, and netem loses frames before they wait for the link's rate.
    rate = float(re.search(r"Results: \['10M', '([\d.]+) Mbits", text)[1])
    assert rate == pytest.approx(10.49 * 0.9 * 0.9, abs=0.45)
    assert finished("simpleperf").returncode == 0, text


def test_vlans_keep_hosts_apart(finished):
    assert "1 packets transmitted, 1 received" in finished("vlanhost").stdout
    assert re.findall(r"to (\S+): (\d+)", finished("vlanhost").stdout) == [
        ("h2-100", "0"),
        ("h2-101", "100"),
        ("h2", "100"),
    ]


def test_a_nat_is_refused_at_its_line(finished):
    done = finished("nat")
    assert done.returncode == 2
    assert re.search(r"nat\.py, line \d+: the NAT nat0 leads out of the sandbox", done.stdout)
    assert "Traceback" not in done.stdout
