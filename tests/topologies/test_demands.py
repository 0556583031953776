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
        ",a,b,東京\na,0,1.5,0\nb,0,-,\n東京,2,0,0\n",
        "Busy hour (kbit/s)\n\nfrom/to\t東京\tb\ta\tTotal\n"
        "東京\t\t\t2000\t2000\na\t\t1500\t\t1500\nTotal\t0\t1500\t2000\t3500".encode("utf-16"),
        '"a" "b" "東京"\n"a" 0 1.5 0\n"b" 0 0 0\n"東京" 2 0 0\n',
        "source,destination,Mbps\na,b,1.5\n東京,a,2\n",
        "Traffic in Gbps\nsource,destination,rate\na,b,0.0015\n東京,a,0.002\n",
        "Traffic in kbps\na b 1500\n東京 a 2000\n",
        "# unit: kbit/s\n0 1500 0\n0 0 0\n2000 0 0\n",
        ",Notes,東京,b,a,Owner\na,busy,0,1.5,0,\n東京,,0,0,2,x\nb,,,,,\nMeasured on Monday\n",
        "b,a,from,東京\n1.5,0,a,0\n0,2,東京,NaN\n",
        ",a,b\n,kbps,kbps\na,0,1500\n東京,2000,0\n",
        "東京,a,b\n0,2,0\n0,0,1.5\n0,0,0\n",
        "東京,0,2,0\na,0,0,1.5\nb,0,0,0\n",
        '[{"src": "a", "dst": "b", "mbps": 1.5}, {"src": "東京", "dst": "a", "mbps": 2}]',
        '{"nodes": ["東京", "b", "a"], "edges": [], "demands": {"a": {"b": 1.5}, "東京": {"a": 2}}}',
        '<TrafficMatrixFile><info><units><unit type="bandwidth" value="kbps"/></units></info><IntraTM>'
        '<src id="a"><dst id="b">1500</dst></src><src id="東京"><dst id="a">2e3</dst></src>'
        "</IntraTM></TrafficMatrixFile>",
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
        ("from,to,rate\na,b,-1", "line 2: '-1' is negative"),
        ("from,to,rate\na,b,0", "no demand above 0"),
        ("1,2\n3,4\n", "a matrix of 2 rows without labels, but the network has 3 nodes"),
        ("DEMANDS 1\nd0 0 3 5\n", "line 2: there is no node '3'"),
        ("from,to,size\na,b,1", "line 1: none of the columns 'from to size' is known to hold the rate"),
        ("Traffic in bytes per hour\nfrom,to,rate\na,b,1", "the unit 'bytes per hour' of the demand"),
        (",a,b,Osaka\na,0,1,2\nb,1,0,0", "line 2: there is no node 'Osaka'"),
        (",a,b,b\na,0,1,2\nb,1,0,0", "line 1: a column of the matrix has no label, or the label of another"),
        ("0 1 2 3 0 5 6 7 0\n" * 2, "a whole matrix on one line"),
        ("", "no demand above 0"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def pairs(network, demands):
    return [(network.nodes[each.source].name, network.nodes[each.destination].name) for each in demands]


@pytest.mark.parametrize("matrix", ["0 0 5 0\n" + "0 0 0 0\n" * 3, "DEMANDS 1\nd 0 2 5\n"])
@pytest.mark.parametrize(
    ("links", "pair"),
    [
        ("0 1\n0 3\n1 2\n2 3", ("0", "2")),
        ("10 9\n9 2\n2 1", ("1", "9")),
        ("r10 r9\nr9 r2\nr2 r1", ("r1", "r9")),
        (
            "graph [ node [ id d ] node [ id c ] node [ id b ] node [ id a ] edge [ source a target b ] ]",
            ("d", "b"),
        ),
    ],
)
def test_without_labels_nodes_go_by_their_numbers_or_their_list(load, write_file, matrix, links, pair):
    network = load(links)
    assert pairs(network, load_demands(write_file(matrix, "matrix"), network)[0]) == [pair]


def test_numbers_count_before_the_order_of_a_list(load, write_file):
    network = load("nodes: [2, 0, 1]")
    assert pairs(network, load_demands(write_file("0 5 0\n0 0 0\n0 0 0"), network)[0]) == [("0", "1")]


@pytest.mark.parametrize("links", ["a b\nb c", "1.1 1.2\n1.2 1.10", "01 1\n1 2", "graph { a -- b -- c }"])
def test_an_unclear_order_is_refused(load, write_file, links):
    network = load(links)
    with pytest.raises(InputError, match="their order is unclear"):
        load_demands(write_file("0 5 0\n0 0 0\n0 0 0"), network)


def test_three_demands_between_numbered_nodes_are_no_matrix(write_file):
    network = load_topology("ring:3")
    demands, _ = load_demands(write_file("1 2 5\n2 3 5\n3 1 5"), network)
    assert pairs(network, demands) == [("1", "2"), ("2", "3"), ("3", "1")]


def test_a_name_that_could_be_two_nodes_is_refused(load, write_file):
    with pytest.raises(InputError, match="no node 'bern'"):
        load_demands(write_file("x bern 5", "matrix"), load("nodes: [x, Bern, BERN]"))
