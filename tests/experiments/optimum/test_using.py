"""The optimum from Python, and in experiment files."""

import pytest
from pytest import approx

import routebed
from routebed import Demand, InputError

SQUARE = "{nodes: [a, b, c, d], defaults: {rate: 1Mbps}, links: [[a, b], [b, d], [a, c], [c, d]]}"


@pytest.fixture
def square(write_file):
    return write_file(SQUARE, "square.yaml")


@pytest.fixture
def run(write_file, tmp_path):
    def run(settings, engine="flow"):
        file = write_file(f"format: 2\ntopology: {SQUARE}\nalgorithm: static\n{settings}", "e.yaml")
        return routebed.run_experiment(file, engine=engine, out=tmp_path / "out", jobs=1)

    return run


def test_demands_may_be_a_file_a_mapping_or_a_list(square, write_file):
    file = write_file("from,to,rate\na,d,1.2Mbps\n", "demands.csv")
    for demands in file, str(file), {("a", "d"): 1.2e6}, [Demand(0, 3, 1.2e6), Demand(1, 1, 5)]:
        best = routebed.optimum(square, demands)
        assert (best.load, best.throughput_bps) == approx((0.6, 1.2e6))


def test_a_failure_shows_what_no_longer_fits_and_what_is_cut_off(square):
    best = routebed.optimum(square, {("a", "d"): 1.2e6, ("a", "b"): 1e5}, down=[0, 1])
    assert (best.load, best.routable_bps, best.throughput_bps) == approx((1.2, 1.2e6, 1e6))


@pytest.mark.parametrize(
    ("demands", "down", "complaint"),
    [
        (None, (), "there are no demands"),
        ({("a", "x"): 1}, (), "no node 'x'"),
        ({("a", "b"): "1Mbps"}, (), "no usable rate"),
        ({("a", "b"): float("nan")}, (), "no usable rate"),
        ([[0, 1], [1, 0]], (), "is no Demand"),
        ([Demand(0, 9, 1)], (), "hosts 0 to 3"),
        ({("a", "b"): 1}, [4], "no link 4"),
    ],
)
def test_bad_arguments_are_refused(square, demands, down, complaint):
    with pytest.raises(InputError, match=complaint):
        routebed.optimum(square, demands, down=down)


@pytest.mark.parametrize(("engine", "payload"), [("flow", 1), ("sim", 1000 / 1042)])
def test_a_load_counts_headers_only_where_there_are_packets(run, engine, payload):
    results = run("traffic: {from: a, to: d, load: 40%}\nduration: 20s\nrecord: optimum", engine)
    [best], [own] = (results.query(f"SELECT * FROM {table}") for table in ("optimum", "phase_totals"))
    assert (best["peak_offered"], best["throughput_bps"]) == approx((0.4, 0.8e6 * payload))
    assert own["peak_offered"] == approx(0.8, abs=0.002)


def test_the_load_of_a_series_is_that_of_its_busiest_step(run, write_file):
    write_file("time,from,to,kbps\n0,a,d,1\n1,a,d,4\n2,a,d,0\n", "day.csv")
    settings = (
        "traffic: {series: day.csv, step: 1s, load: 0.8}\nduration: 3s\nphases: [1s, 2s]\nrecord: optimum"
    )
    rows = run(settings).query("SELECT peak_offered FROM optimum ORDER BY time_s")
    assert [row["peak_offered"] for row in rows] == approx([0.2, 0.8, 0])


def test_each_phase_has_the_links_as_they_are_then(run):
    events = "[{at: 1s, link: [a, b], rate: 3Mbps}, {at: 2s, link: [b, d], state: down},"
    events += " {at: 2.5s, link: 1, state: up}]"
    settings = f"traffic: {{from: a, to: b, rate: 1Mbps}}\nduration: 3s\nphases: [1s, 2s]\nevents: {events}"
    results = run(settings + "\nrecord: optimum")
    rows = results.query("SELECT peak_offered FROM optimum ORDER BY time_s")
    assert [row["peak_offered"] for row in rows] == approx([1 / 2, 1 / 4, 1 / 3])
    assert any("changes within a phase" in note for note in results.summary["notes"])


def test_small_packets_pay_for_their_own_headers(run):
    traffic = "[{from: a, to: d, rate: 500kbps, size: 42}, {from: d, to: a, rate: 100kbps, count: 3}]"
    [best] = run(f"traffic: {traffic}\nduration: 1s\nrecord: optimum", "sim").query("SELECT * FROM optimum")
    assert (best["peak_offered"], best["throughput_bps"]) == approx((0.5, 8e5))
