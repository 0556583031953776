"""Series of traffic matrices, in the layouts that people keep them in."""

import io

import numpy as np
import pytest
from pytest import approx

from routebed import InputError, Link, Node, Shape, Topology, load_topology
from routebed.basics.units import parse_rate_unit
from routebed.topologies.series import load_series

LINE = Topology("line", tuple(map(Node, "abc")), (Link(0, 1, Shape(), Shape()), Link(1, 2, Shape(), Shape())))
LAYOUTS = {
    "lines": "0 1 0 0 0 0 2 0 0\n0 3 0 0 0 0 0 0 0\n",
    "with commas and a comment": "# a day\n0,1,0,0,0,0,2,0,0\r\n0,3,0,0,0,0,0,0,0\r\n",
    "dated": "2004-03-01 00:00,0,1,0,0,0,0,2,0,0\n2004-03-01 00:05,0,3,0,0,0,0,0,0,0\n",
    "no diagonal": "1 0 0 0 2 0\n3 0 0 0 0 0\n",
    "blocks": "0 1 0\n0 0 0\n2 0 0\n\n0 3 0\n0 0 0\n0 0 0\n",
    "long": "time,src,dst,demand\n300,a,b,3\n0,a,b,1\n0,c,a,2\n",
    "wide": "timestamp;a->b;C-A\n2024-01-01T00:00;1;2\n2024-01-01T00:05;3;0\n",
    "wide, with OD_": "time,OD_a-a,OD_a-b,OD_c-a\n0,0,1,2\n1,0,3,0\n",
    "dated as TOTEM's files are": "time,a-b,c-a\n2005-01-01-00-15,1,2\n2005-01-01-01-00,3,0\n",
    "decimal commas": "sep=;\n0;1,0;0;0;0;0;2;0;0\n0;3,00;0;0;0;0;0;0;0\n",
    "decimal commas and tabs": "0 1,0 0 0 0 0 2 0 0\n0 3 0 0 0 0 0 0 0\n".replace(" ", "\t"),
    "MATLAB's rows": "[0,1,0; 0,0,0; 2,0,0]\n[0,3,0; 0,0,0; 0,0,0]\n",
    "quoted": '"1","0","0","0","2","0"\n"3","0","0","0","0","0"\n',
    "pandas": "0,1,2,3,4,5,6,7,8\n0,1,0,0,0,0,2,0,0\n0,3,0,0,0,0,0,0,0\n",
    "pandas with its index": ",0,1,2,3,4,5,6,7,8\n0,0,1,0,0,0,0,2,0,0\n1,0,3,0,0,0,0,0,0,0\n",
    "R": '"V1","V2","V3","V4","V5","V6"\n1,0,0,0,2,0\n3,0,0,0,0,0\n',
}


def rates(series):
    return [{(d.source, d.destination): d.rate_bps for d in series.demands(step)} for step in (0, 1)]


EXPECTED = [{(0, 1): 1000, (2, 0): 2000}, {(0, 1): 3000}]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_demands(write_file, layout):
    assert rates(load_series(write_file(LAYOUTS[layout], "day.txt"), LINE, 1000)) == EXPECTED


def test_an_array_of_numpys(tmp_path):
    np.save(tmp_path / "day.npy", np.loadtxt(io.StringIO(LAYOUTS["lines"])).reshape(2, 3, 3))
    assert rates(load_series(tmp_path / "day.npy", LINE, 1000)) == EXPECTED


@pytest.mark.parametrize("shape", [(3, 3, 9), (3, 3, 2), (2, 9, 1)])
def test_an_array_of_another_shape_is_refused(tmp_path, shape):
    np.save(tmp_path / "day.npy", np.ones(shape))
    with pytest.raises(InputError, match=r"give one of \(steps, 3, 3\)"):
        load_series(tmp_path / "day.npy", LINE, 1000)


def test_a_folder_is_played_in_the_order_of_its_numbers_with_one_unit(tmp_path):
    (tmp_path / "tm10.csv").write_text("source,target,demand\na,b,3000000\n")
    (tmp_path / "tm9.csv").write_text("0 1 0\n0 0 0\n2 0 0\n")
    (tmp_path / "README.md").write_text("Two steps")
    assert rates(load_series(tmp_path, LINE, 1)) == [{(0, 1): 1, (2, 0): 2}, {(0, 1): 3e6}]
    with pytest.raises(InputError, match=r"tm10.csv, line 2: some demands look like Mbit/s .* `unit`"):
        load_series(tmp_path, LINE)


def test_a_column_may_state_its_unit(write_file):
    text = "time,a->b (kbps),c->a (bit/s)\n0,1,2000\n1,3,0\n"
    assert rates(load_series(write_file(text), LINE)) == EXPECTED


def test_yin_zhangs_files_are_in_his_unit(write_file):
    """Each measured value is followed by four estimates."""
    text = "".join(f"{value} 7 7 7 7 " if value != "|" else "\n" for value in "030000600|090000000")
    assert rates(load_series(write_file(text), LINE)) == [
        approx({(0, 1): 8, (2, 0): 16}),
        approx({(0, 1): 24}),
    ]


def test_a_value_that_is_missing_is_noted(write_file):
    series = load_series(write_file(LAYOUTS["lines"].replace("2", "nan")), LINE, 1000)
    assert rates(series)[0] == {(0, 1): 1000} and "1 demand: no rate; 0 was taken" in series.notes


@pytest.mark.parametrize(
    ("times", "edges"),
    [
        (("23:50", "23:55", "00:00", "00:05"), (0, 1, 2, 3, 4)),
        (("0", "1", "100"), (0, 1, 100, 101)),
        (("31/01/2024 23:55", "01/02/2024 00:00", "01/02/2024 00:15"), (0, 1, 4, 5)),
        (("45352.4166666667", "45352.4201388889", "45352.4270833333"), (0, 1, 3, 4)),
        (("2024-03-31T01:30+01:00", "2024-03-31T03:00+02:00", "2024-03-31T03:30+02:00"), (0, 1, 2, 3)),
    ],
)
def test_the_times_keep_their_order_and_proportions(write_file, times, edges):
    rows = "".join(f"{time},{step}\n" for step, time in enumerate(times, 1))
    series = load_series(write_file(f"time,a->b\n{rows}"), LINE, 1)
    assert (series.edges, series.rates_bps[:, 0].tolist()) == (edges, [*range(1, len(times) + 1)])


def test_the_mean_is_over_time(write_file):
    series = load_series(write_file("time,a->b\n0,10\n1,0\n9,10\n"), LINE, 1)
    assert series.demands()[0].rate_bps == 2


def test_an_order_names_the_rows(write_file):
    series = load_series(write_file(LAYOUTS["lines"], "day.txt"), LINE, 1, ["c", "b", "a"])
    assert rates(series)[1] == {(2, 1): 3}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 " * 16, "line 1: the line has 16 numbers, but a matrix of 3 nodes has 9"),
        (LAYOUTS["lines"] + "1 2\n", "line 3: the line has 2 values"),
        (LAYOUTS["lines"].replace("3", "x"), "line 2: 'x' is not a demand"),
        (LAYOUTS["lines"] * 2 + "0 3,000 0 0 0 0 0 0 0", "line 5: '3,000' could have a decimal mark"),
        ("time,a->b\n0,1\n0,2\n", "line 3: an earlier row has the same time"),
        ("time,a->b\n12:00,1\n11:00,2\n", "line 3: '11:00' could be before or after"),
        ("date,a->b\n01/02/2024,1\n01/03/2024,2\n", "line 3: .* with the day or with the month"),
        ("src,dst,demand\na,b,1\n", "no column is called time"),
        ("time,a->b,a->x\n0,1,1\n", "'a->x' names no pair"),
        ("time,src,dst,Mbps\n0,a,b,1\n", "a unit of their own"),
        ("0 " * 9, "no demand above 0"),
        ("", "no table of values"),
    ],
)
def test_a_faulty_series_is_refused(write_file, text, words):
    with pytest.raises(InputError, match=words):
        load_series(write_file(text, "day.txt"), LINE, 1000)


@pytest.mark.parametrize(
    ("text", "bps"), [("kbps", 1e3), ("8/3 bit/s", 8 / 3), ("100Mbps", 1e8), ("Mbit/s", 1e6)]
)
def test_units(text, bps):
    assert parse_rate_unit(text) == approx(bps)


def test_a_real_day_of_abilene(public_files):
    network = load_topology(str(public_files / "sndlib/abilene.txt"))
    series = load_series(public_files.parent / "traffic/abilene-day.txt", network, 8 / 3)
    assert series.rates_bps.shape == (288, 132)
    assert series.demands(0)[0].rate_bps == approx(195_828 * 8 / 3)
