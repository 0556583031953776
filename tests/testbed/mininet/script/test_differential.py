"""The same tc commands on stock Mininet, with the kernel's own qdiscs, and under `exec` on the wire."""

import json
import random
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

from routebed.testbed.mininet.sandbox import programs

pytestmark = pytest.mark.netem

PROBE = Path(__file__).with_name("probe.py")
RED = "red limit 400000 min 15000 max 45000 avpkt 1000 burst 25 bandwidth 5mbit probability 0.1"
HTB = ["qdisc add DEV root handle 1: htb default 1", "class add DEV parent 1: classid 1:1 htb rate 5mbit"]
TO_PORT = "protocol ip u32 match ip dport 7001 0xffff flowid"
EFFECTS = [
    "loss 10%",
    "delay 5ms loss 30% 50%",
    "loss gemodel 5% 30%",
    "loss state 5% 30% 10% 20% 2%",
    "loss 10% ecn",
    "duplicate 15%",
    "corrupt 20%",
    "delay 10ms reorder 25% 50%",
    "delay 10ms reorder 50% gap 5",
    "delay 20ms 8ms",
    "delay 20ms 4ms distribution normal",
    "delay 20ms 4ms distribution pareto",
    "delay 20ms 8ms rate 20mbit",
    "delay 50ms limit 40",
]
QUEUES = ["netem limit 50", RED, "codel", "fq_codel", "sfq", "fq"]
CLASSES = [
    [
        "qdisc add DEV root handle 1: prio",
        *(f"qdisc add DEV parent 1:{band} netem delay {10 * band}ms" for band in (1, 2, 3)),
        f"filter add DEV parent 1: {TO_PORT} 1:3",
    ],
    [
        *HTB,
        "class add DEV parent 1: classid 1:2 htb rate 5mbit",
        "qdisc add DEV parent 1:2 netem delay 30ms",
        f"filter add DEV parent 1: {TO_PORT} 1:2",
    ],
]
RECIPES = [
    [*HTB, f"qdisc add DEV parent 1:1 handle 6: {RED}", "qdisc add DEV parent 6: handle 10: netem delay 9ms"],
    [
        "qdisc add DEV root handle 1: netem delay 12ms",
        "qdisc add DEV parent 1: handle 2: tbf rate 3mbit burst 3000 limit 30000",
        "qdisc add DEV parent 2:1 handle 3: fq_codel",
    ],
    [
        "qdisc add DEV root handle 5: hfsc default 1",
        "class add DEV parent 5: classid 5:1 hfsc sc rate 4mbit ul rate 4mbit",
        "qdisc add DEV parent 5:1 netem delay 7ms",
    ],
]


def draw_commands(seed):
    """Mostly commands that could be right, in an order that often makes them wrong."""
    rng, commands = random.Random(seed), []
    for step in range(8):
        rate, delay = f"{rng.randint(1, 6)}mbit", rng.choice(["800", "5ms", "0.02s"])
        kind = rng.choice(
            [
                *[f"netem delay {delay}"] * 3,
                f"netem rate {rate}",
                f"netem limit {rng.randint(50, 500)}",
                *[f"tbf rate {rate} burst 3000 limit 30000"] * 2,
                *["htb default 1"] * 2,
                *("pfifo limit 60", "prio", "codel", "fq_codel", RED),
            ]
        )
        depth = rng.choice([0, 1, 1, 2]) if step else 0
        place = f"parent {depth}:{rng.choice('1112')}" if depth else "root"
        handle = rng.choice([f"handle {depth + 1}:"] * 4 + [""])
        verb = rng.choice(["add"] * 4 + ["replace"] * 2 + ["change", "del"]) if step else "add"
        commands.append(f"qdisc {verb} DEV {place} {handle} {'' if verb == 'del' else kind}")
        if kind.startswith("htb"):
            commands.append(f"class add DEV parent {depth + 1}: classid {depth + 1}:1 htb rate {rate}")
    return commands


def case(name, commands, measure, quick):
    return pytest.param(
        {"commands": commands, "measure": measure}, id=name, marks=() if quick else pytest.mark.costly
    )


CASES = [
    *(case(f"seed {seed}", draw_commands(seed), "delay_and_rate", seed < 8) for seed in range(60)),
    *(case(f"recipe {at}", each, "delay_and_rate", True) for at, each in enumerate(RECIPES)),
    *(case(f"classes {at}", each, "by_class", True) for at, each in enumerate(CLASSES)),
    *(case(words, [f"qdisc add DEV root netem {words}"], "effects", False) for words in EFFECTS),
    *(case(words[:8], [*HTB, f"qdisc add DEV parent 1:1 {words}"], "loaded", False) for words in QUEUES),
    case("pie", [*HTB, "qdisc add DEV parent 1:1 pie"], "loaded_long", False),
]
TOLERANCES = {
    "delay_and_rate": {"delay_ms": {"abs": 0.5}, "rate_mbps": {"rel": 0.03}},
    "by_class": dict.fromkeys(("plain", "port", "tos"), {"abs": 0.5}),  # noqa: RUF024
    "effects": dict.fromkeys(("delay_ms", "spread_ms"), {"abs": 0.6, "rel": 0.1}),  # noqa: RUF024
    # The wire commits one frame ahead, which takes 2.4 ms at 5 Mbit/s.
    "loaded": {"delay_ms": {"abs": 3, "rel": 0.25}, "rate_mbps": {"rel": 0.05}},
}
TOLERANCES["loaded_long"] = TOLERANCES["loaded"]
SHARE = {"abs": 0.06}
"""Three standard deviations of the difference between two runs, for the burstiest loss."""


@pytest.fixture(scope="module")
def outcomes(request, tmp_path_factory):
    """For each case that is selected, its outcome on Linux and on the wire."""
    cases = [item.callspec.params["case"] for item in request.session.items if item.module is request.module]
    stock = [*programs.unshare(*programs.SANDBOX), sys.executable, PROBE]
    ours = [sys.executable, "-m", "routebed.cli", "exec", "--links=wire", PROBE]
    found = []
    for command in stock, ours:
        (file := tmp_path_factory.mktemp("probe") / "cases.json").write_text(json.dumps(cases))
        subprocess.run([*command, file.name], cwd=file.parent, check=True)
        found.append(json.loads(file.read_text()))
    return lambda case: [each[cases.index(case)] for each in found]


@pytest.mark.timeout(0)  # The first case runs them all, and the clock of a guest under QEMU leaps.
@pytest.mark.parametrize("case", CASES)
def test_the_wire_agrees_with_linux(outcomes, case):
    linux, wire = outcomes(case)
    assert list(zip(case["commands"], wire["statuses"], strict=True)) == list(
        zip(case["commands"], linux["statuses"], strict=True)
    )
    assert wire["tree"] == linux["tree"]
    tolerances = TOLERANCES[case["measure"]]
    assert wire["figures"] == {
        key: approx(value, **tolerances.get(key, SHARE)) for key, value in linux["figures"].items()
    }
