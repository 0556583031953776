"""Failure studies, sweeps of loads and repeats."""

import csv
import json

import openpyxl
import pytest
from pytest import approx

from routebed import InputError, Results, load_topology
from routebed.experiments.compare.risk_groups import load_groups

KITE = """defaults: {rate: 1Mbps, overhead: -42, queue: 5}
nodes: [a, b, c, $d]
links: [[a, b], [a, c], [c, b], [b, $d]]
demands: [{from: a, to: b, rate: 600kbps}, {from: a, to: $d, rate: 200kbps}, {from: a, to: c, rate: 400kbps}]
"""


@pytest.fixture
def compare(command, write_file, tmp_path):
    """It gives a function that reads a table of the results."""

    def compare(words):
        done = command("compare", write_file(KITE), *words.split(), "--out", "out")
        assert done.status == 0, done.err

        def read(name, *keys):
            with (tmp_path / f"out/tables/{name}.csv").open(encoding="utf-8-sig") as file:
                return {tuple(row[key] for key in keys): row for row in csv.DictReader(file)}

        return read

    return compare


def numbers(row, *columns):
    return [float(row[column]) for column in columns]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["flow", "sim"])
def test_each_link_has_its_own_optimum_and_what_nothing_could_deliver_is_apart(compare, tmp_path, engine):
    read = compare(f"--algorithms static,ospf --fail each-link --warmup 2s --engine {engine}")
    rows = read("failures", "failure", "method")
    columns = "optimum (%)", "loss (%)", "cut off (%)", "undeliverable (%)", "avoidable loss (%)"
    sixth = 100 / 6
    assert len(rows) == 10
    assert numbers(rows["none", "ospf"], *columns) == approx([60, 0, 0, 0, 0], abs=0.2)
    assert numbers(rows["b-$d", "ospf"], *columns) == approx([50, sixth, sixth, sixth, 0], abs=0.2)
    assert numbers(rows["a-b", "ospf"], *columns) == approx([120, sixth, 0, sixth, 0], abs=0.2)
    assert numbers(rows["a-b", "static"], *columns) == approx([120, 4 * sixth, 0, sixth, 50], abs=0.2)
    summary = read("compare", "method")
    assert [*summary] == [("optimum",), ("ospf",), ("static",)]
    assert (summary["static",]["worst failure"], summary["static",]["survived (%)"]) == ("a-b", "50.0")
    odds = 0.001 / 0.999
    assert float(summary["static",]["availability (%)"]) == approx(
        100 - 7 * sixth * odds / (1 + 4 * odds), abs=1e-3
    )
    assert [*read("worst", "method", "failure")][3:5] == [("static", "a-b"), ("static", "a-c")]
    assert (tmp_path / "out/figures/failures.png").exists()
    assert Results(tmp_path / "out").summary["engine"] == engine


@pytest.mark.slow
def test_a_node_takes_its_own_traffic_with_it(compare):
    rows = compare("--algorithms ospf-ecmp --fail each-node --engine flow")("failures", "failure")
    assert [float(rows[name,]["cut off (%)"]) for name in ("a", "b", "c", "$d")] == approx(
        [100, 200 / 3, 100 / 3, 50 / 3]
    )
    assert {float(row["avoidable loss (%)"]) for row in rows.values()} == {0}


@pytest.mark.slow
def test_the_recovery_is_told_apart_from_what_follows(compare):
    rows = compare("--algorithms ospf --fail each-link --load 0.3 --engine flow")("failures", "failure")
    # Two thirds of the traffic cross a-b, and ospf calculates 50 ms after the failure.
    assert numbers(rows["a-b",], "loss (%)", "recovery loss (ms)", "rule changes") == approx(
        [0, 33.3, 4], abs=1
    )


@pytest.mark.slow
def test_each_fibre_is_cut_under_each_policy(compare):
    rows = compare("--algorithms static --optical fixed --optical restore --fail each-fibre --engine flow")(
        "failures", "failure", "method"
    )
    assert [float(rows["a-b", f"static + {name}"]["loss (%)"]) for name in ("fixed", "restore")] == approx(
        [200 / 3, 0]
    )
    assert float(rows["b-$d", "static + restore"]["cut off (%)"]) == approx(100 / 6)


@pytest.mark.slow
def test_groups_fail_together_and_weigh_by_their_probability(compare, write_file):
    write_file("group,link,probability\nO'Hare $1,a-b,10%\n,a-c,\nnone,b-c,0.1\n", "groups.csv")
    read = compare("--algorithms ospf --fail groups.csv --engine flow")
    assert [*read("failures", "failure")] == [("none",), ("O'Hare $1",), ("none (2)",)]
    assert float(read("compare", "method")["ospf",]["availability (%)"]) == approx(100 * 10 / 11)


@pytest.mark.emulation
def test_a_study_on_real_packets(compare, write_file):
    groups = write_file("side,a-b\ntail,b-$d\n", "groups.csv")
    times = "--warmup 1s --duration 2s"
    read = compare(f"--algorithms ospf --fail {groups} --load 0.4 {times} --switches native")
    rows = read("failures", "failure")
    assert numbers(rows["side",], "cut off (%)", "avoidable loss (%)") == approx([0, 0], abs=1)
    assert numbers(rows["tail",], "cut off (%)", "loss (%)") == approx([100 / 6] * 2, abs=1)
    assert numbers(rows["none",], "rule changes")[0] == 0 < numbers(rows["side",], "rule changes")[0]


@pytest.mark.slow
def test_a_study_goes_on_where_it_stopped(compare, tmp_path):
    words = "--algorithms ospf --fail each-link --engine flow"
    before = compare(words)("failures", "failure")
    first, *_, last = sorted((tmp_path / "out/points").glob("*.jsonl"))
    last.unlink()
    written_ns = first.stat().st_mtime_ns
    assert compare(words)("failures", "failure") == before
    assert first.stat().st_mtime_ns == written_ns


@pytest.mark.slow
def test_loads_are_swept_and_repeats_give_intervals(compare, tmp_path):
    rows = compare("--algorithms static,ospf-ecmp --load 0.3,90% --repeats 3 --warmup 1s --engine sim")(
        "compare", "load", "method"
    )
    assert len(Results(tmp_path / "out").points) == 12
    peaks = [
        float(rows[load, method]["peak offered (%)"])
        for load in ("0.3", "0.9")
        for method in ("optimum", "static")
    ]
    assert peaks == approx([30, 40, 90, 120], abs=0.3)
    assert 0 < float(rows["0.9", "static"]["mean delay ci95"]) < 5
    assert numbers(rows["0.3", "static"], "stretch", "rule changes") == [1, 0]
    assert (tmp_path / "out/figures/loads.png").exists()


@pytest.mark.slow
def test_on_the_flow_engine_all_means_those_that_can_run_and_rates_are_real(compare, tmp_path):
    rows = compare("--engine flow --set weights.steps=10")("compare", "method")
    assert {"toll", "smore", "rip", "ospf-ecmp"} < {name for (name,) in rows} and ("nrei",) not in rows
    assert numbers(rows["static",], "throughput (Mbit/s)", "peak offered (%)") == approx([1.2, 80])
    assert "nrei" in json.dumps(Results(tmp_path / "out").summary["notes"])


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("--algorithms nrei", "nrei times its probes in the queues, and the flow engine has no packets"),
        ("--traffic tcp", "only real hosts have TCP"),
        ("--fail each-fibre", "add --optical"),
        ("--fail each-link --optical fixed", "use each-fibre"),
        ("--fail each-link --fail a-b@1s", "give no other --fail"),
        ("--fail each-lnik", "each-link, each-node"),
        ("--load 0.3,,1", "--load"),
    ],
)
def test_refusals(command, write_file, tmp_path, words, complaint):
    done = command(
        "compare",
        write_file(KITE),
        "--engine",
        "flow",
        "--algorithms",
        "ospf",
        *words.split(),
        "--out",
        "out",
    )
    assert (done.status, complaint in " ".join(done.err.split())) == (2, True), done.err
    assert not (tmp_path / "out").exists()


@pytest.fixture
def groups(write_file):
    network = load_topology(write_file(KITE.replace("$d", "New York")))

    def read(content, name="groups.csv"):
        found, _ = load_groups(content if name is None else write_file(content, name), network)
        return {each.name: sorted(each.links) for each in found}

    return read


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("duct,a-b,c-a\nsite,node New York\n", "g.csv"),
        ("# ducts\nduct: a-b a-c\n\nsite: 3\n", "g.txt"),
        ("duct: a-b, a-c\nsite: b-New York\n", "g.txt"),
        ("\ufeffSRLG;Links;Remarks\r\nduct;a-b, a \u2013 c;dug in 2019\r\nsite;b-New York;\r\n", "g.csv"),
        ("Risks, 2026\n\ngroup\tfrom\tto\nduct\ta\tb\n\ta\tc\nsite\tNew York\tb\n".encode("utf-16"), "g.txt"),
        ("name,link 1,link 2,node\nduct,0,1,\nsite,,,New York\n", "g.csv"),
        ("duct: [a-b, [a, c]]\nsite: {links: node New York, probability: 1%}\n", "g.yaml"),
        ('{"duct": ["a-b", "a-c"], "site": {"links": [3], "probability": null}}', "g.json"),
    ],
)
def test_groups_as_people_write_them(groups, content, name):
    assert groups(content, name) == {"duct": [0, 1], "site": [3]}


def test_groups_in_a_workbook_and_groups_without_names(groups, tmp_path):
    book = openpyxl.Workbook()
    for row in ["Group", "Link"], ["duct", "a-b"], [None, "a-c"]:
        book.active.append(row)
    book.save(tmp_path / "groups.xlsx")
    assert groups(tmp_path / "groups.xlsx", None) == {"duct": [0, 1]}
    assert groups("a-b,a-c\nb-c\n") == {"a-b + a-c": [0, 1], "b-c": [2]}
    assert groups("group,from,to\n,a,b\n,b,c\n") == {"a-b": [0], "b-c": [2]}


@pytest.mark.parametrize(
    ("content", "name", "complaint"),
    [
        ("", "g.csv", "g.csv: there is no group"),
        ("one,a-b\ntwo,a-x\n", "g.csv", "g.csv, line 2: .*no link 'a-x'"),
        ("duct,a,b\n", "g.csv", "line 1: 'a' is a node; write `node a`"),
        ("one,a-b\ntwo\n", "g.csv", "line 2: the group 'two' has no link"),
        ("group,link,probability\none,a-b,5\n", "g.csv", "line 2: .*below 1"),
        ("one: [a-b]\ntwo: {link: a-b}\n", "g.yaml", "line 2.*unknown key 'link'"),
    ],
)
def test_a_bad_group_is_refused_at_its_place(groups, content, name, complaint):
    with pytest.raises(InputError, match=complaint):
        groups(content, name)
