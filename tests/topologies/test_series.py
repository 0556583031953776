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


def test_a_folder_is_played_in_the_order_of_its_numbers_with_one_unit(tmp_path):
    (tmp_path / "tm10.csv").write_text("source,target,demand\na,b,3000000\n")
    (tmp_path / "tm9.csv").write_text("0 1 0\n0 0 0\n2 0 0\n")
    (tmp_path / "README.md").write_text("Two steps")
    series = load_series(tmp_path, LINE)
    assert rates(series) == [{(0, 1): 1, (2, 0): 2}, {(0, 1): 3e6}]
    assert "the series has no unit; read as bit/s" in series.notes


def test_an_order_names_the_rows(write_file):
    series = load_series(write_file(LAYOUTS["lines"], "day.txt"), LINE, 1, ["c", "b", "a"])
    assert rates(series)[1] == {(2, 1): 3}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 " * 16, "line 1: the line has 16 numbers, but a matrix of 3 nodes has 9"),
        (LAYOUTS["lines"] + "1 2\n", "line 3: the line has 2 values"),
        (LAYOUTS["lines"].replace("3", "nan"), "line 2: 'nan' is not a rate"),
        (LAYOUTS["lines"].replace("1", "n/a"), "line 1: 'n/a' is not a rate"),
        (LAYOUTS["lines"].replace("3", "3,000"), "line 2: '3,000' is not a rate"),
        ('0,"1,5",0,0,0,0,2,0,0\n', "line 1: '\"1' is not a rate"),
        ("src,dst,demand\na,b,1\n", "no column is called time"),
        ("time,a->b,a->x\n0,1,1\n", "'a->x' names no pair"),
        ("time,src,dst,Mbps\n0,a,b,1\n", "a unit of their own"),
        ("0 " * 9, "no demand above 0"),
        ("", "no series"),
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
