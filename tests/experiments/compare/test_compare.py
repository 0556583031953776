import json
import re
from dataclasses import replace
from itertools import permutations
from random import Random

import pytest

from routebed import Results
from routebed.basics.errors import InputError
from routebed.controllers.registry import BUILT_IN
from routebed.experiments.compare.effort import Effort, native_scale
from routebed.experiments.compare.plan import plan_comparison
from routebed.experiments.compare.request import Comparison
from routebed.experiments.optimum.goals import least_load
from routebed.experiments.running.runner import execute

pytestmark = pytest.mark.slow
TRIANGLE = """defaults: {rate: 1Mbps, overhead: -42, queue: 5}
nodes: [a, $b, c]
links: [[a, c], [a, $b], [$b, c]]
demands: [{from: a, to: c, rate: 1.6Mbps}]
"""


def table(folder):
    found = json.loads((folder / "summary.json").read_text())["tables"][0]
    return {row[0]: dict(zip(found["columns"], row, strict=True)) for row in found["rows"]}


def assert_none_beats_the_optimum(rows):
    for method, row in rows.items():
        assert 0 < row["of optimum (%)"] <= 100 + 1e-9, method
        # A packet of each flow may fall on either side of the measured time's edges.
        assert row["loss (%)"] > 0 or row["above optimum (points)"] >= -0.5, method


def test_a_comparison_with_a_failure(command, write_file, tmp_path):
    words = "--algorithms static,lfa --engine sim --jobs 1 --warmup 1s --duration 4s --fail c-a@3s --out out"
    done = command("compare", write_file(TRIANGLE), *words.split())
    assert done.status == 0, done.err
    assert (done.out + done.err).count("the demands are a load of 0.8") == 1
    rows = table(tmp_path / "out")
    throughputs = {method: row["throughput (Mbit/s)"] for method, row in rows.items()}
    assert throughputs == pytest.approx({"static": 0.75, "lfa": 1, "optimum": 1.45}, rel=0.02)
    assert rows["static"]["outage (s)"] == pytest.approx(1, abs=0.06)
    assert rows["optimum"]["loss (%)"] is None
    assert rows["lfa"]["outage (s)"] < 0.06
    assert (tmp_path / "out" / "figures" / "compare.png").exists()
    assert command("check", "out/experiment.yaml").status == 0


def test_each_phase_is_judged_against_its_own_optimum(command, write_file, tmp_path):
    """ospf fills one of two paths before the failure and the other after it, so each is half used in all."""
    square = write_file(
        "defaults: {rate: 1Mbps, overhead: -42}\nnodes: [a, b, c, d]\n"
        "links: [[a, b], [b, d], [a, c], [c, d]]\ndemands: [{from: a, to: d, rate: 0.8Mbps}]"
    )
    words = "--algorithms ospf,mcf,static --engine sim --fail a-b@7.5s --duration 30s --out out"
    assert command("compare", square, *words.split()).status == 0
    rows = table(tmp_path / "out")
    assert [*rows] == ["optimum", "mcf", "ospf", "static"]
    peaks = [rows[method]["peak offered (%)"] for method in ("optimum", "mcf", "ospf")]
    assert peaks == pytest.approx([70, 70, 80], abs=1)
    assert rows["ospf"]["above optimum (points)"] == pytest.approx(10, abs=0.2)
    assert rows["static"]["above optimum (points)"] is None  # Its links are idle because it drops everything.
    phases = Results(tmp_path / "out").query("SELECT start_s, best, peak FROM phases WHERE method = 'ospf'")
    assert [value for row in phases for value in row.values()] == pytest.approx(
        [0, 0.4, 0.8, 7.5, 0.8, 0.8], abs=0.01
    )
    assert (tmp_path / "out/tables/phases.csv").exists()


@pytest.mark.parametrize("duplex", ["full", "half"])
def test_an_overloaded_link_shows_how_far_it_is_overloaded(command, write_file, tmp_path, duplex):
    network = TRIANGLE.replace("queue: 5", f"queue: 5, duplex: {duplex}")
    network = network.replace("1.6Mbps}", "1.2Mbps}, {from: c, to: a, rate: 0.4Mbps}")
    command("compare", write_file(network), "--algorithms", "static", "--engine", "sim", "--out", "out")
    row, peak = table(tmp_path / "out")["static"], 120 if duplex == "full" else 160
    assert row["highest utilisation (%)"] <= 100.001
    assert (row["peak offered (%)"], row["above optimum (points)"]) == pytest.approx(
        (peak, peak / 2), abs=0.2
    )


def test_what_a_queue_holds_over_from_an_overloaded_step_earns_no_credit(command, write_file, tmp_path):
    bursts = write_file("time,from,to,kbps\n0,1,2,900\n1,1,2,0\n2,1,2,900\n3,1,2,0\n", "bursts.csv")
    words = "grid:1,2,rate=1Mbps --step 1s --load 1.5 --algorithms static --engine sim --out out"
    assert command("compare", *words.split(), "--demands", bursts).status == 0
    rows = table(tmp_path / "out")
    assert rows["static"]["throughput (Mbit/s)"] == pytest.approx(rows["optimum"]["throughput (Mbit/s)"])
    assert rows["static"]["of optimum (%)"] == pytest.approx(100)
    assert rows["static"]["above optimum (points)"] == pytest.approx(0, abs=0.5)
    assert Results(tmp_path / "out").summary["tables"][1]["rows"] == [
        ["static", *[pytest.approx(1, abs=0.01)] * 3, 2]
    ]


@pytest.mark.parametrize("seed", range(8))
def test_no_method_beats_the_optimum_in_any_phase(seed, write_file, tmp_path):
    """On the raw measurements, before the table's own rules are applied, and then on the table."""
    rng, queue = Random(seed), 5
    pairs = rng.sample([*permutations(range(1, 7), 2)], 5)
    lines = [f"{step},{a},{b},{rng.choice([0, 1, 3]) + 1e-3}" for step in range(3) for a, b in pairs]
    series = {"demands": [write_file("\n".join(["time,from,to,Mbps", *lines]), "day.csv")], "step_s": 2}
    wanted = Comparison(
        [f"waxman:6,8,seed={seed},rate=4Mbps,delay=0,queue={queue},duplex={rng.choice(['full', 'half'])}"],
        ["static", "ospf", "sqb", "mcf", "toll"],
        warmup_s=4,
        loads=[rng.choice([0.4, 0.9, 1.6])],
        failures=[f"{link}@{rng.choice([1, 2.5, 4])}s" for link in rng.sample(range(8), seed % 3)],
        duration_s=6,
        **series if seed % 2 else {},
    )
    results = execute(plan_comparison(wanted, "sim"), tmp_path / "out", jobs=1)
    raw = results.query(
        "SELECT t.*, o.* FROM phase_totals AS t JOIN optima AS o ON abs(time_s - settle - start_s) < 1e-6"
    )
    assert len(raw) == 5 * len(results.query("SELECT * FROM optima"))
    for row in raw:
        # The queues may hold packets over, and a packet of each flow may fall on either side of an edge.
        spare_bps = (16 * queue + 30) * 8000 / row["length_s"]
        assert row["throughput_bps"] <= row["most_bps"] + spare_bps
        assert row["dropped"] or row["peak_offered"] >= row["best"] - 0.02
    assert all(row["of optimum (%)"] <= 100 + 1e-9 for row in table(tmp_path / "out").values())
    assert all(
        row["above"] >= -0.02 for row in results.query("SELECT above FROM phases WHERE above NOT NULL")
    )


def test_backbone_rates_are_scaled_down_and_keep_their_load():
    plan = plan_comparison(Comparison(["ring:5,rate=100Gbps"], ["static"], 0, loads=[0.5]), "sim")
    scenario = plan.scenario(1)
    assert sum(flow.rate_bps / 8 / flow.size_bytes for flow in scenario.flows) == pytest.approx(
        16_000, rel=0.05
    )
    assert scenario.control_scale == pytest.approx(scenario.topology.links[0].forward.rate_bps / 100e9)
    assert least_load(scenario.topology, 1000) == pytest.approx(0.5, rel=0.01)
    assert any("were scaled by" in note for note in plan.notes)


def plan_on_mininet(methods, **options):
    return plan_comparison(
        Comparison(["grid:3,4,rate=1Gbps"], methods, 0, duration_s=1), "mininet", **options
    )


@pytest.mark.emulation
@pytest.mark.untimed
def test_on_open_vswitch_the_clock_is_slowed_for_queue_limits_and_more_for_shortest_queues():
    plan = plan_on_mininet(["sbr-lp", "sbr-hara", "alf"], switches="ovs")
    plain, limited, changing = (plan.scenario(number).time_scale for number in (1, 2, 3))
    assert 1 == plain < limited < changing


@pytest.mark.emulation
@pytest.mark.untimed
def test_native_switches_take_the_place_of_a_slowed_clock_and_get_higher_rates():
    plain, following = plan_on_mininet(["static"]), plan_on_mininet(["static", "sqb"])
    assert (plain.switches, following.switches) == ("ovs", "native")
    assert any("the switches are native" in note and "sqb" in note for note in following.notes)
    assert following.scenario(2).time_scale == 1
    rates = [plan.scenario(1).topology.links[0].forward.rate_bps for plan in (plain, following)]
    assert 5 * rates[0] < rates[1] <= 1e9


def test_native_rates_stay_within_what_the_controller_can_follow():
    quiet = Effort(packets=1000, crossings=0, service_s=0.004)
    assert native_scale([quiet], 0.01) == 0.16
    assert native_scale([quiet], 0.5) == 1
    assert native_scale([quiet, replace(quiet, notices=5000)], 0.01) == 0.02
    assert native_scale([quiet, replace(quiet, watches_queues=True)], 0.01) == 0.01
    assert replace(quiet, messages=28_000).native_slowdown(16) == 3


def test_a_network_too_slow_to_measure_is_scaled_up():
    scenario = plan_comparison(Comparison(["japan"], ["static"], 0), "sim").scenario(1)
    assert len(scenario.flows) == 8 * 7
    assert least_load(scenario.topology, 1000) == pytest.approx(0.8, rel=0.03)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"failures": ["1-3@1s"]}, "no link '1-3'"),
        ({"failures": ["1-2"]}, "LINK@TIME"),
        ({"failures": ["1-2@5"]}, "not a time with a unit"),
        ({"failures": ["s1-s2@5s"], "duration_s": 5}, "raise --duration"),
        ({"algorithms": ["ecpm"]}, "did you mean 'ecmp'"),
        ({"settings": [("ospf.helo", "1s")]}, "did you mean 'hello'"),
        ({"topologies": ["grid:1,1"]}, "0 pairs"),
        ({"topologies": ["ring:500"]}, "249,500 pairs"),
        ({"topologies": ["ring:3", "ring:4"], "failures": ["0@1s"]}, "for one network"),
        ({"topologies": ["ring:3"] * 3, "demands": ["a", "b"]}, "2 files for 3 networks"),
        ({"sizes": "1kB"}, "--switches native"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        plan_comparison(replace(Comparison(["ring:4"], ["ospf"], 0), **changes), "sim")


def test_no_algorithm_beats_the_optimum_on_abilene(routebed, public_files, tmp_path):
    words = "--engine sim --warmup 1s --duration 4s --scale 0.0003 --out out"
    done = routebed("compare", public_files / "sndlib" / "abilene.txt", *words.split())
    assert done.returncode == 0, done.stderr
    rows = table(tmp_path / "out")
    assert rows.keys() >= {*BUILT_IN, "optimum"}
    assert_none_beats_the_optimum(rows)


@pytest.mark.emulation
def test_a_comparison_on_real_packets(routebed, write_file, tmp_path):
    words = "--algorithms static --warmup 1s --duration 3s --out out"
    done = routebed("compare", write_file(TRIANGLE), *words.split())
    assert done.returncode == 0, done.stderr
    rows = table(tmp_path / "out")
    assert_none_beats_the_optimum(rows)
    assert rows["static"]["of optimum (%)"] < 65


def test_a_tiny_demand_is_scaled_up_and_run(command, tmp_path):
    (tmp_path / "tiny.csv").write_text("source,destination,rate\n1,3,5bps\n")
    words = "ring:4,rate=10Gbps --demands tiny.csv --load 0.5 --algorithms static --engine sim --out out"
    assert command("compare", *words.split()).status == 0
    assert table(tmp_path / "out")["optimum"]["highest utilisation (%)"] == pytest.approx(50, abs=0.1)


def test_each_step_of_a_series_has_its_own_optimum(command, write_file, tmp_path):
    day = write_file("time,from,to,kbps\n0,a,c,400\n1,a,c,800\n2,a,c,600\n", "day.csv")
    words = "--algorithms static --engine sim --warmup 1s --step 2s --fail a-$b@4s --out out"
    done = command("compare", write_file(TRIANGLE), "--demands", day, *words.split())
    assert done.status == 0, done.err
    steps = Results(tmp_path / "out").query("SELECT peak, best FROM steps ORDER BY step")
    assert [row["best"] for row in steps] == pytest.approx([0.2, 0.4, 0.6])
    assert [row["peak"] for row in steps] == pytest.approx([0.4, 0.8, 0.6], abs=0.01)
    assert (tmp_path / "out/figures/steps.png").exists()


def test_the_steps_of_a_series_may_be_uneven(command, write_file, tmp_path):
    day = write_file("time,from,to,kbps\n0,a,c,400\n1,a,c,800\n4,a,c,600\n", "day.csv")
    words = "--algorithms static --engine sim --warmup 1s --step 2s --out out"
    assert command("compare", write_file(TRIANGLE), "--demands", day, *words.split()).status == 0
    steps = Results(tmp_path / "out").query("SELECT peak, best FROM steps ORDER BY step")
    assert [row["best"] for row in steps] == pytest.approx([0.2, 0.4, 0.3])
    assert [row["peak"] for row in steps] == pytest.approx([0.4, 0.8, 0.6], abs=0.01)


@pytest.mark.emulation
@pytest.mark.untimed
def test_a_comparison_under_tcp(command, write_file, tmp_path):
    words = "--algorithms static --traffic tcp --sizes 5kB --load 0.2 --warmup 0s --duration 2s --retries 0"
    done = command("compare", write_file(TRIANGLE), *words.split(), "--out", "out")
    results = Results(tmp_path / "out")
    assert results.switches == "native", done.err
    compared, sizes = results.summary["tables"]
    row = dict(zip(compared["columns"], compared["rows"][1], strict=True))
    assert row["goodput (Mbit/s)"] > 0.1 and row["median completion (ms)"] > 10
    assert sizes["rows"][0][:2] == ["static", "to 10 kB"]


def test_each_method_settles_and_control_takes_its_real_share(command, write_file, tmp_path):
    """At a thousandth of the rates, NREI's probes alone would fill these links several times."""
    network = write_file(TRIANGLE.replace("1Mbps, overhead: -42", "1Gbps").replace("1.6Mbps", "1.2Gbps"))
    words = (
        "--algorithms static,nrei,mcf,toll --set nrei.probe_period=1ms --set nrei.window=3000 --scale 0.001"
    )
    done = command("compare", network, *words.split(), "--engine", "sim", "--out", "out")
    assert "nrei 13 s, toll 30 s, and the others 12 s" in done.err + done.out
    rows = table(tmp_path / "out")
    assert [*rows][:3] in (
        ["optimum", "mcf", "toll"],
        ["optimum", "toll", "mcf"],
    ) and "outage (s)" not in rows["toll"]
    assert rows["nrei"]["control (%)"] < 1 and rows["nrei"]["loss (%)"] < rows["static"]["loss (%)"] + 0.5
    assert rows["mcf"]["control (%)"] is None and rows["static"]["control (%)"] == 0
    assert rows["static"]["settled (s)"] <= 1 < rows["mcf"]["settled (s)"] < 12


def test_several_networks_give_each_methods_distance_over_all(command, write_file, tmp_path):
    for name, demand in ("one", "0.8Mbps"), ("two", "0.4Mbps"):
        write_file(TRIANGLE, f"{name}.yaml")
        write_file(f"from,to,rate\na,c,{demand}\n", f"{name}.csv")
    words = "one.yaml two.yaml --demands {name}.csv --algorithms static,mcf --engine sim --out out"
    assert command("compare", *words.split()).status == 0
    compared, distance = Results(tmp_path / "out").summary["tables"]
    assert [row[:2] for row in compared["rows"][::3]] == [["one", "optimum"], ["two", "optimum"]]
    assert [row[0] for row in distance["rows"]] == ["mcf", "static"]
    assert distance["rows"][1][1:3] == pytest.approx([100, 100], abs=1)
    assert (tmp_path / "out/figures/distance.png").exists()


def test_each_algorithm_is_compared_over_each_policy(command, write_file, tmp_path):
    """With two lightpaths a link has 2 Mbit/s, so the demand fits on the restored one."""
    words = "--algorithms static --optical fixed --optical restore --set optical.lightpaths=2 --engine sim"
    words += " --warmup 1s --duration 10s --fail c-a@0s --out out"
    done = command("compare", write_file(TRIANGLE), *words.split())
    assert done.status == 0, done.err
    assert "the demands are a load of 0.4" in done.out + done.err
    losses = {method: row["loss (%)"] for method, row in table(tmp_path / "out").items()}
    assert losses == pytest.approx({"optimum": 0, "static + restore": 0.8, "static + fixed": 100}, abs=0.3)
    assert "--optical restore" in " ".join(Results(tmp_path / "out").run["command"])


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("--set optical.wavelengths=4", "name the policy with --optical"),
        ("--optical restore --set optical.lightpaths=many", "--set optical.lightpaths"),
        ("--optical restore --set optical.parameters.wait=soon", "--set optical.parameters.wait"),
        ("--optical restore --set optical.transceivers=1", "the node a, which has 1 transceiver"),
        ("--optical nothing", "there is no optical policy 'nothing'"),
    ],
)
def test_a_wrong_optical_layer_is_refused(command, write_file, words, complaint):
    done = command(
        "compare", write_file(TRIANGLE), "--algorithms", "static", "--engine", "sim", *words.split()
    )
    assert (done.status, complaint in " ".join(done.err.split())) == (2, True), done.err
