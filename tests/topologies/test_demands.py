import pytest

from routebed.basics.errors import InputError
from routebed.topologies.demands import load_demands
from routebed.topologies.load import load_topology
from routebed.topologies.model import Demand

EXPECTED = {Demand(0, 1, 1.5e6), Demand(2, 0, 2e6)}


@pytest.fixture
def read(load, write_file):
    network = load("nodes: [a, b, 東京]")
    return lambda content: load_demands(write_file(content, "matrix"), network)


@pytest.mark.parametrize(
    "content",
    [
        "source,destination,rate\na,b,1.5Mbps\n東京,a,2 Mbit/s\n",
        "demand_kbps;to;from\n1000;b;a\n500;B;A\n2000;a;東京\n9;a;a\n",
        "a b 1.5\n東京 a 2\n",
        ",a,b,東京\na,0,1.5,0\nb,0,-,\n東京,2,0,0\n".encode("cp932"),
        "Busy hour (kbit/s)\n\nfrom/to\t東京\tb\ta\tTotal\n"
        "東京\t\t\t2000\t2000\na\t\t1500\t\t1500\nTotal\t0\t1500\t2000\t3500".encode("utf-16"),
        '"a" "b" "東京"\n"a" 0 1.5 0\n"b" 0 0 0\n"東京" 2 0 0\n',
        "0 1.5e6 0\n0 0 0\n2e6 0 0\n",
        "DEMANDS 2\nlabel src dest bw\nd0 0 1 1500\nd1 2 0 2000\n",
        "demands:\n  - {from: a, to: b, rate: 1.5M}\n  - {from: 東京, to: a, rate: 2M}\n",
        "?SNDlib native format\nNODES (\n東京\nb\na\n)\nDEMANDS (\nx ( a b ) 1 1.5 9\ny ( 東京 a ) 1 2 9\n)",
    ],
)
def test_every_form_gives_the_same_demands(read, content):
    assert set(read(content)[0]) == EXPECTED


def test_the_unit_of_bare_numbers_is_noted(read):
    assert read("from,to,rate\na,b,3\nb,a,4")[1] == ("2 demands: rate has no unit; read as Mbit/s",)


@pytest.mark.parametrize(
    "content",
    [",1,3\n1,0,5\n3,0,0\n", "0,0,5\n0,0,0\n0,0,0\n", "0,1,3\n1,0,5\n3,0,0\n", "1,3,5\n", "1,3,5\n3,3,1\n"],
)
def test_numbers_as_names(write_file, content):
    assert load_demands(write_file(content), load_topology("ring:3"))[0] == (Demand(0, 2, 5e6),)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to,rate\na,b,1\na,東京都,1", "line 3: there is no node '東京都'; did you mean '東京'"),
        ("from,to,rate\na,b,-1", "line 2: .* is not a rate"),
        ("from,to,rate\na,b,0", "no demand above 0"),
        ("1,2\n3,4\n", "line 1: this is not a demand"),
        ("DEMANDS 1\nd0 0 3 5\n", "line 2: there is no node '3'"),
        ("", "no demand above 0"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
