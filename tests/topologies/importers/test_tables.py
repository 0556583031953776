"""What a table without a header is taken for, and when it is refused."""

import pytest

RING = [("0", "1"), ("0", "3"), ("1", "2"), ("2", "3")]
NAMED = [("a", "b", 3), ("a", "c", 2), ("b", "c", 1), ("c", "d", 7)]


@pytest.mark.parametrize(
    "content",
    [
        "0 1 3\n1 2\n2 3\n3\n",
        "0 1 3\n1 0 2\n2 1 3\n3 0 2\n",
        "0: 1, 3\n1: 0, 2\n2: 1, 3\n3: 0, 2\n",
        "4 4\n0 1\n1 2\n2 3\n3 0\n",
        "4 4\n0 1 1\n1 2 1\n2 3 1\n3 0 1\n",
        "4 4\n0\t56\t24\n1\t45\t40\n2\t98\t21\n3\t83\t70\n0\t1\t9\n1\t2\t9\n2\t3\t9\n3\t0\t9\n",
        "0 1 0 1\n1 0 1 0\n0 1 0 1\n1 0 1 0\n",
        "0,1,0,1\n0,0,1,0\n0,0,0,1\n0,0,0,0\n",
        "0,1,2,3\n0,1,0,1\n1,0,1,0\n0,1,0,1\n1,0,1,0\n",
        "[[0, 1, 0, 1], [1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 1, 0]]",
        '[{"src": 0, "dst": 1}, {"src": 1, "dst": 2}, {"src": 2, "dst": 3}, {"src": 3, "dst": 0}]',
        "start,end,src,dst\n5,9,0,1\n5,9,1,2\n5,9,2,3\n5,9,3,0\n",
        "# FromNodeId\tToNodeId\n0\t1\n1\t2\n2\t3\n3\t0\n",
        "# provider|customer\n0|1|-1\n1|2|0\n2|3|-1\n3|0|0\n",
    ],
)
def test_a_ring_in_every_shape(links, content):
    assert links(content) == RING


@pytest.mark.parametrize(
    "content",
    [
        ",a,b,c,d\na,0.0,3.0,2.0,0.0\nb,3.0,0.0,1.0,0.0\nc,2.0,1.0,0.0,7.0\nd,0.0,0.0,7.0,0.0\n",
        "Node;d;b;Notes;a;c\na;;3;hub;;2\nb;;;;3;1\nc;7;1;new;2;\nd;;;;;7\n",
        "B,A,,D,C\n3,0,a,0,2\n0,3,b,0,1\n1,2,c,7,0\n0,0,d,0,7\n",
        "a,b,3\na,c,2\nb,c,1\nc,d,7\nTotal,,13\n",
        "  a b c d\na 0 3 2 inf\nb 3 0 1 inf\nc 2 1 0 7\nd inf inf 7 0\n",
        "a,b,c,d\n0,3,2,9999\n3,0,1,9999\n2,1,0,7\n9999,9999,7,0\n",
        "a,0,3,2,-1\nb,3,0,1,-1\nc,2,1,0,7\nd,-1,-1,7,0\n",
    ],
)
def test_links_with_costs_in_every_shape(links, content):
    assert links(content, "cost") == NAMED


def test_a_title_or_the_file_name_says_what_a_matrix_holds(links):
    full = ",a,b,c\na,0,3,2\nb,4,0,1\nc,2,1,0\n"
    assert links(f"Delay\n{full}", "delay_s")[0] == ("a", "b", 3e-3)
    assert links(full, "rate_bps", name="capacities.csv")[0] == ("a", "b", 3e6)
    assert links(",a,b\na,,3ms\nb,3ms,", "delay_s") == [("a", "b", 3e-3)]


def test_three_links_with_costs_are_no_matrix(links):
    assert links("0 1 5\n1 2 6\n2 0 7\n", "cost") == [("0", "1", 5), ("0", "2", 7), ("1", "2", 6)]


def test_nodes_with_the_names_of_columns(links):
    assert links("node1 node2\nnode2 node3\n") == [("node1", "node2"), ("node2", "node3")]


@pytest.mark.parametrize(
    ("content", "looks_like"),
    [
        ("0 0 5 0\n0 0 0 0\n0 0 0 0\n0 0 0 0\n", "a matrix of traffic"),
        ("0 1 2 9\n1 0 4 5\n2 4 0 6\n9 5 6 0\n", "a matrix of traffic"),
        (",a,b,c\na,0,3,2\nb,4,0,1\nc,2,1,0\n", "a matrix of traffic"),
        ("Traffic\n,a,b\na,0,3\nb,3,0\n", "a matrix of traffic"),
        ("1 2 3\n4 5 6\n7 8 9\n", "a square matrix"),
        (",a,b,c\na,0,1,1\nb,1,0,0\n", "'c' heads only a row or a column"),
        ("cost,a,b,c\naa,0,1,1\nb,1,0,0\nc,1,0,0\n", "'a' heads only a row or a column"),
        ("0 1 4\n1 2\n2 3\n3 4\n", "line 1: this row has another shape"),
        ("a b 10 2\nb c 10 3\n", "line 1: this looks like a link with 2 numbers"),
        ("x y\n1 2\n2 3\n", "line 1: this looks like a header"),
        ("0.53 0.12\n0.7 0.9\n0.1 0.4\n", "a list of nodes or of points"),
        ("source,bandwidth,delay\na,10,1\nb,20,2\n", "line 1: this looks like a header"),
        ("source,bandwidth\na,10\nb,20\n", "line 1: this looks like a header"),
        ("a,,10\na,,2.5\nb,,10\n", "a list of nodes or of points"),
        ("4 3\n0 1\n1 2\n2 3\n", "a link, or the numbers of nodes and links"),
        ("name: lab\nsize: 3\n", "not a link"),
        ('{"directed": false, "nodes": [{"id": 1}, {"id": 2}], "arcs": [[1, 2]]}', "2 nodes and no link"),
        ("graph [ node [ id 0 ] node [ id 1 ] ]", "a list of nodes"),
        ("New York Boston {}\n", "delimiter=','"),
    ],
)
def test_a_doubtful_file_is_told_what_it_looks_like(refusal, content, looks_like):
    assert looks_like in refusal(content)
