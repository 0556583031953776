"""Runs on networks with hosts of their own. format-2/ is frozen: never regenerate it."""

import json
import shutil
from pathlib import Path

import pytest

import routebed
from routebed.controllers.registry import BUILT_IN

FROZEN = Path(__file__).parent / "format-2"
ENGINES = [
    pytest.param(["--engine", "sim"], id="sim"),
    pytest.param(["--links", "wire"], id="wire", marks=pytest.mark.emulation),
    pytest.param(
        ["--links", "netem", "--set", "time_scale=4"],
        id="netem",
        marks=[pytest.mark.netem, pytest.mark.costly],
    ),
]


def check_results(results):
    near, narrow, cut = results.query("SELECT * FROM flows ORDER BY flow")
    assert [(row["source"], row["destination"], row["hops"]) for row in (near, narrow)] == [
        ("a", "b", 2),
        ("b", "c", 4),
    ]
    assert (near["loss"], near["delay_p50_s"]) == (0, pytest.approx(0.0226, abs=0.003))
    assert (narrow["loss"], cut["loss"]) == pytest.approx((0.46, 0.5), abs=0.05)
    busiest = results.query("SELECT * FROM links ORDER BY utilisation DESC")[0]
    assert (busiest["link"], busiest["source"], busiest["destination"]) == (4, "right", "c")
    assert {row["path"] for row in results.query("SELECT path FROM paths WHERE flow = 1")} == {
        "b>left>middle>right>c"
    }
    assert {row["destination"] for row in results.query("SELECT * FROM weights")} == {"left", "right"}
    assert results.topology().hosts[0].address == "192.168.1.5/24"
    assert (results.folder / "report.html").read_text().count('class="node host"') == 4


@pytest.mark.parametrize("flags", ENGINES)
def test_traffic_events_and_results_know_hosts(command, flags):
    assert command("run", FROZEN / "experiment.yaml", *flags, "--out", "out").status == 0
    check_results(routebed.Results("out"))


def test_a_format_2_directory_still_opens(command):
    shutil.copytree(FROZEN / "results", "out")
    assert command("report", "out").status == 0
    check_results(routebed.Results("out"))


@pytest.mark.parametrize("engine", ["sim", pytest.param("mininet", marks=pytest.mark.emulation)])
def test_every_algorithm_delivers_to_the_right_host(write, engine):
    topology = {
        "defaults": {"rate": "1Mbps", "delay": "2ms"},
        "nodes": ["p", "q", "r"],
        "hosts": [["a", "p"], ["b", "p"], {"name": "c", "switch": "r", "port": 9}],
        "links": [{"ends": ["p", "q"], "ports": [4, 1]}, ["q", "r"], {"ends": ["r", "p"], "ports": [1, 1]}],
    }
    traffic = {"pairs": "all", "rate": "40kbps", "start": "1s"}
    file = write(
        topology=topology,
        sweep={"method": list(BUILT_IN)},
        algorithm="$method",
        traffic=traffic,
        duration="2s",
    )
    results = routebed.run_experiment(file, engine=engine, out="out", jobs=3)
    rows = results.query(
        "SELECT method, count(*) AS flows, sum(sent) AS sent, sum(delivered) AS delivered "
        "FROM flows GROUP BY 1"
    )
    assert [
        row["method"] for row in rows if row["flows"] == 6 and row["delivered"] == row["sent"] > 0
    ] == sorted(BUILT_IN)


@pytest.mark.parametrize("engine", ["sim", pytest.param("mininet", marks=pytest.mark.emulation)])
def test_the_optimum_of_a_fat_tree_counts_its_access_links(command, engine):
    words = "fattree:4,hosts=2 --algorithms ecmp --load 0.5 --duration 2s --warmup 0.5s --out out"
    assert command("compare", *words.split(), "--engine", engine).status == 0
    (table,) = json.loads(Path("out/summary.json").read_text())["tables"]
    ecmp, best = (dict(zip(table["columns"], row, strict=True)) for row in table["rows"])
    network = routebed.Results("out").topology()
    # The hosts' links are the narrowest: all 16 carry half of their rate, less the headers.
    assert best["throughput (Mbit/s)"] == pytest.approx(
        16 * 0.5 * network.hosts[0].forward.rate_bps / 1.042e6, rel=0.01
    )
    assert ecmp["of optimum (%)"] > 95
