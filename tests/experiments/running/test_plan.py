"""From an experiment file to what the engines are given."""

from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from routebed import InputError
from routebed.experiments.running.plan import Plan
from routebed.experiments.spec.catalogue import built_in
from routebed.experiments.spec.experiment import Experiment
from routebed.experiments.spec.variables import Misplaced, Scope
from routebed.testbed.scenario import Reshape, SetLink, StopController


def values(plan, *names):
    return [(point["part"], *map(point["variables"].get, names)) for point in plan.points]


def pairs(setup):
    return [(flow.source, flow.destination) for flow in setup.flows]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("$load", 3),
        ("$(load)Mbps", "3Mbps"),
        ("$(0.1 * load)", 0.3),
        ("$(max(load, 5) // 2 + -lambda ** 2)", -2),
        ("$twice", 6),
        ("$ends", ["a", 3]),
        ("$$load", "$load"),
    ],
)
def test_variables_are_put_in(text, value):
    scope = Scope({"load": 3, "lambda": 2, "twice": "$(2 * load)", "ends": ["a", "$load"]})
    assert scope.fill(text) == value


@settings(max_examples=300)
@given(st.text("$()ab019 +-*/.,%e", max_size=14))
def test_any_text_gives_a_value_or_a_message(text):
    try:
        value = Scope({"a": 2, "b": "5ms"}).fill(f"$({text})")
    except Misplaced as fault:
        assert repr(f"$({text})") in str(fault)
    else:
        assert isinstance(value, int | float | str)


def test_a_sweep_is_the_product_of_its_axes_and_repeats(plan):
    sweep = {"size": {"small": {"n": 1}, "large": {"n": 9}}, "x": {"from": 0.1, "to": 0.3, "step": 0.1}}
    made = plan(sweep=sweep, repeats=2)
    expected = [("", size, n, x) for size, n in (("small", 1), ("large", 9)) for x in (0.1, 0.2, 0.3)]
    assert Counter(values(made, "size", "n", "x")) == dict.fromkeys(expected, 2)


def test_a_seed_follows_from_the_repeat_and_the_run_seed_alone(plan):
    first, second = ([p["seed"] for p in plan(sweep={"x": [1, 2]}, repeats=2, seed=n).points] for n in (1, 2))
    assert first[:2] == first[2:]
    assert len({*first, *second}) == 4


LAYERED = {
    "variables": {"x": "top", "y": "top"},
    "sweep": {"n": [1, 2]},
    "parts": {"one": None, "two": {"variables": {"y": "part", "n": 7}}},
    "profiles": {
        "paper": {"variables": {"x": "profile", "y": "profile"}, "sweep": {"n": [3]}},
        "short": {"parts": {"one": None, "two": {"variables": {"y": "both"}}}},
    },
}


@pytest.mark.parametrize(
    ("profile", "overrides", "expected"),
    [
        ("quick", [], [("one", "top", "top", 1), ("one", "top", "top", 2), ("two", "top", "part", 7)]),
        ("paper", [], [("one", "profile", "profile", 3), ("two", "profile", "part", 7)]),
        ("short", [], [("two", "top", "both", 7)]),
        ("short", [("y", "set"), ("n", [4, 5])], [("two", "top", "set", 4), ("two", "top", "set", 5)]),
        ("quick", [("part", "two")], [("two", "top", "part", 7)]),
        ("paper", [("parts.one.x", 0)], [("one", 0, "profile", 3), ("two", "profile", "part", 7)]),
    ],
)
def test_profile_part_and_set_override_in_that_order(plan, profile, overrides, expected):
    assert values(plan(*overrides, profile=profile, **LAYERED), "x", "y", "n") == expected


def test_set_reaches_any_setting(plan):
    overrides = ("duration", "9s"), ("traffic.0.size", 500), ("algorithm", "nrei")
    setup = plan(*overrides, ("parameters.nrei.window", 7)).scenario(1)
    assert (setup.duration_s, setup.flows[0].size_bytes, setup.control.parameters().window) == (9, 500, 7)


def test_queries_may_name_the_variables_of_a_part_that_is_left_out(plan):
    parts = {
        "here": {},
        "there": {"engine": "mininet", "variables": {"x": 1}},
        "off": {"variables": {"y": 1}},
    }
    tables = [{"id": "t", "query": "SELECT x, y FROM totals"}]
    made = plan(("part", ["here", "there"]), parts=parts, tables=tables)
    assert values(made) == [("here",)]
    assert "the part there needs the mininet engine, and is left out" in made.notes


def test_another_algorithm_gets_a_label_of_its_own(plan):
    sweep = {"method": {"fixed": {"routing": "static", "n": 1}, "split": {"routing": "ecmp", "n": 2}}}
    made = plan(sweep=sweep, algorithm="$routing", algorithms=["ecmp", "rip"])
    assert values(made, "method", "n") == [("", "ecmp", 2), ("", "rip", 1)]
    assert [made.scenario(number).control.name for number in (1, 2)] == ["ecmp", "rip"]


def test_two_algorithms_are_not_pooled_by_a_query_written_for_one(plan):
    with pytest.raises(InputError, match="give only one"):
        plan(algorithms=["ecmp", "rip"])


def test_paths_start_at_the_file_or_for_the_command_line_here(write):
    file = write("deep/line.yaml", topology="net.yaml")
    Path("deep/net.yaml").write_text("{name: beside, nodes: [a, c], links: [[a, c]]}")
    Path("net.yaml").write_text("{name: here, nodes: [a, c], links: [[a, c]]}")
    plans = [Plan(Experiment(file, settings=pairs), "sim") for pairs in ([], [("topology", "net.yaml")])]
    assert [plan.scenario(1).topology.name for plan in plans] == ["beside", "here"]


def test_events_build_on_each_other_in_the_order_of_time(plan):
    events = [
        {"at": "1.5s", "link": ["c", "b"], "one_way": True, "loss": "1%"},
        {"at": "1s", "link": 1, "delay": "7ms", "state": "down"},
        {"at": "1.8s", "controller": "stop"},
        {"at": "5s", "link": "all", "state": "up"},
    ]
    made = plan(events=events)
    there, back, down, lossy, stop = made.scenario(1).events
    assert (there.channel, back.channel, down, stop) == (2, 3, SetLink(1, 1, False), StopController(1.8))
    assert isinstance(lossy, Reshape)
    assert (lossy.channel, lossy.shape.delay_s, lossy.shape.loss, lossy.shape.rate_bps) == (
        3,
        0.007,
        0.01,
        1e6,
    )
    assert any("left out" in note for note in made.notes)


def test_a_random_link_is_the_same_within_a_point(plan):
    events = [{"at": f"{at}s", "link": "random", "state": state} for at, state in ((1, "down"), (1.5, "up"))]
    made = plan(topology="grid:4,4", traffic=[], events=events, repeats=6)
    drawn = [{event.link for event in made.scenario(number).events} for number in range(1, 7)]
    assert all(len(links) == 1 for links in drawn)
    assert len(set.union(*drawn)) > 1


def test_an_unlimited_rate_is_not_taken_for_no_change(plan):
    change = {"link": "all", "delay": "2ms"}
    made = plan(parts={"kept": {"links": [change]}, "lifted": {"links": [change | {"rate": "unlimited"}]}})
    assert [made.scenario(number).topology.links[0].forward.rate_bps for number in (1, 2)] == [1e6, None]


def test_compress_shortens_the_timeline_and_nothing_else(plan):
    traffic = {"from": "a", "to": "c", "rate": "1Mbps", "start": "10s", "stop": "50s"}
    events = [{"at": "30s", "link": 0, "delay": "20ms"}]
    setup = plan(compress=10, duration="60s", warmup="20s", traffic=traffic, events=events).scenario(1)
    (flow,), event = setup.flows, setup.events[0]
    assert (setup.duration_s, setup.warmup_s, setup.bin_s, setup.control.compress) == (6, 2, 0.1, 10)
    assert (flow.start_s, flow.stop_s, flow.rate_bps, event.at_s, event.shape.delay_s) == (1, 5, 1e6, 3, 0.02)


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ({"from": "a", "to": "b", "rate": "1kbps", "count": 2}, [(0, 1, 1000), (0, 1, 1000)]),
        ({"from": "a", "total": "1kbps"}, [(0, 1, 500), (0, 2, 500)]),
        ({"to": "a", "except": [["b", "a"]], "packets_per_s": 2, "size": 100}, [(2, 0, 1600)]),
        ({"matrix": "demands.csv", "scale": 2}, [(0, 1, 2000), (2, 0, 6000)]),
        ({"matrix": "demands.csv", "total": "400bps"}, [(0, 1, 100), (2, 0, 300)]),
        ({"from": "a", "rate": 0}, []),
    ],
)
def test_traffic_becomes_flows(plan, entry, expected):
    Path("demands.csv").write_text("source,destination,rate\na,b,1kbps\nc,a,3kbps\n")
    flows = plan(traffic=[entry]).scenario(1).flows
    assert [(flow.source, flow.destination, round(flow.rate_bps)) for flow in flows] == expected


def test_a_name_matches_however_its_accent_is_encoded(plan):
    name = "Zu\N{COMBINING DIAERESIS}rich"
    network = {"nodes": ["a", name], "links": [["a", name]]}
    made = plan(
        topology=network, traffic={"from": name, "rate": "1M"}, links=[{"link": [name, "a"], "queue": 3}]
    )
    assert pairs(made.scenario(1)) == [(1, 0)]


def test_a_larger_draw_of_pairs_extends_a_smaller(plan):
    made = plan(topology="ring:9", traffic={"random": "$n", "rate": "1kbps"}, sweep={"n": [5, 72]}, repeats=2)
    few, other, many, _ = (pairs(made.scenario(number)) for number in range(1, 5))
    assert many[:5] == few != other
    assert len(set(many)) == 72


@pytest.mark.parametrize("number", built_in())
def test_the_built_in_experiments_plan_and_fit_four_minutes(number):
    made = Plan(Experiment(number), None)
    assert made.experiment.outputs.claims
    assert 0 < made.emulation_s <= 240
