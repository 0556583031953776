"""A value is read as it is meant, or else refused with both of its readings. Nothing is invented or lost."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from routebed import InputError, load_topology


@pytest.mark.parametrize(
    ("column", "value", "readings"),
    [
        ("bandwidth", 64000, ("Mbit/s", "bit/s")),
        ("bandwidth", 512000, ("Mbit/s", "bit/s")),
        ("loss", 0.01, ("fraction", "%")),
        ("loss", 1, ("fraction", "%")),
        ("delay", 0.004, ("s", "ms")),
        ("distance", 120000, ("km", "m")),
    ],
)
def test_a_bare_value_with_two_readings_is_refused_with_headers_that_settle_it(
    load, refusal, column, value, readings
):
    message = refusal(f"source,target,{column}\na,b,{value}\n")
    assert f"line 2: the {column.replace('bandwidth', 'rate')} {value} could be" in message
    assert all(f"'{column} ({unit})'" in message for unit in readings)
    first, second = (load(f"source,target,{column} ({unit})\na,b,{value}\n").links for unit in readings)
    assert first != second


def test_a_file_without_a_header_is_told_to_add_a_comment(links, refusal):
    assert "'# rate in bit/s'" in refusal("a b {'bandwidth': 64000}")
    assert links("# rate in bit/s\na b {'bandwidth': 64000}", "rate_bps") == [("a", "b", 64000)]


@pytest.mark.parametrize(
    ("value", "rate_bps"), [(100, 100e6), (40000, 40e9), (1544000, 1544e3), (1e10, 1e10)]
)
def test_a_bare_rate_with_one_plausible_reading(links, value, rate_bps):
    assert links(f"source,target,bandwidth\na,b,{value}", "rate_bps") == [("a", "b", rate_bps)]


@settings(max_examples=150)
@given(
    column=st.sampled_from(["rate", "delay", "loss", "distance", "jitter"]),
    values=st.lists(st.builds(lambda a, b: a * 10.0**b, st.integers(1, 9), st.integers(-4, 10)), min_size=2),
)
def test_no_row_changes_the_meaning_of_another(tmp_path_factory, column, values):
    def first_link(values):
        rows = "".join(f"n{at},n{at + 1},{value:g}\n" for at, value in enumerate(values))
        (path := tmp_path_factory.getbasetemp() / "rows.csv").write_text(f"source,target,{column}\n{rows}")
        try:
            link = load_topology(path).links[0].forward
        except InputError:
            return None
        return link

    assert first_link(values) in (None, first_link(values[:1]))


@pytest.mark.parametrize(
    "remark", ["upgraded from Gbps links last year", "from kbps to Gbps", "the rates were in Gbps until May"]
)
def test_a_remark_that_mentions_a_unit_does_not_set_it(links, remark):
    assert links(f"# {remark}\nsource,target,capacity\na,b,100", "rate_bps") == [("a", "b", 100e6)]


@pytest.mark.parametrize(
    "content",
    [
        "source,target,rate\na,b,10Gbps\nb,c,0\n",
        "a b 10Gbps\nb c 0Mbps\n",
        "graph {\na -- b [capacity=10]\nb -- c [capacity=0] }",
    ],
)
def test_a_rate_of_0_is_given_no_capacity(refusal, content):
    assert "the link b-c has a rate of 0" in refusal(content)


def test_a_cost_of_0_is_not_replaced(links, refusal):
    assert "b-c has a cost of 0" in refusal("source,target,cost\na,b,2\nb,c,0")
    assert links("source,target,cost\na,b,0\nb,c,0", "cost") == [("a", "b", 1), ("b", "c", 1)]


def test_each_direction_keeps_its_cost(load):
    network = load("source,target,cost\na,b,1\nb,a,100\nb,c,2\nc,b,2\n")
    assert [port.cost for port in network.channels] == [1, 100, 2, 2]


def test_a_node_may_start_with_the_sign_of_a_comment(links, refusal):
    rows = "source,target,rate_mbps\n#1,Osaka,10\nOsaka,Kochi,10\n"
    assert links(f"{rows}Kochi,#1,10\n") == [("#1", "Kochi"), ("#1", "Osaka"), ("Kochi", "Osaka")]
    assert "line 2: '#1' could be a node or start a comment" in refusal(rows)
    assert len(links(rows.replace("#1", '"#1"'))) == 2


def test_a_row_that_is_commented_out_is_skipped_and_noted(load):
    network = load("source,target,rate_mbps\na,b,10\n#b,c,10\n")
    assert len(network.links) == 1 and "1 row: commented out with #; skipped" in network.notes


def test_a_comma_before_three_digits_follows_the_files_other_numbers(links, refusal):
    rows = "source\ttarget\trate\tdelay\na\tb\t2,488 Gbps\t{} ms\n".format
    assert links(rows("1,5"), "rate_bps", "delay_s") == [("a", "b", approx(2.488e9), 1.5e-3)]
    assert links(rows("1.5"), "rate_bps") == [("a", "b", 2488e9)]
    assert "'2,488 Gbps' could have a decimal mark or thousands; write 2488 or 2,4880" in refusal(rows("1"))


def test_tabs_and_spaces_that_line_columns_up(links):
    content = "source   target   capacity\n\ta \t\t b\t 100\n\tb \t\t c\t 200\n\tc \t\t a\t 300\n"
    assert links(content, "rate_bps") == [("a", "b", 100e6), ("a", "c", 300e6), ("b", "c", 200e6)]


def test_999_in_a_matrix_could_stand_for_no_link(refusal):
    assert "999 could be a value or stand for no link" in refusal("cost,a,b,c\na,0,1,999\nb,1,0,2\nc,999,2,0")


def test_names_that_differ_in_case_are_one_node_but_for_single_letters(load):
    network = load("from,to\nx,Bern\nBERN,X")
    assert [node.name for node in network.nodes] == ["x", "Bern", "X"]
    assert "'BERN' was taken for the node 'Bern'" in network.notes


def test_repetita_has_microseconds_but_for_its_copies_of_rocketfuel(links):
    graph = "NODES 2\nlabel x y\n{} 0 0\nb 0 0\n\nEDGES 1\nlabel src dest weight bw delay\ne 0 1 1 64000 7\n"
    assert links(graph.format("a"), "rate_bps", "delay_s") == [("a", "b", 64e6, approx(7e-6))]
    assert links(graph.format("Perth,+Australia4"), "delay_s")[0][2] == approx(7e-3)
