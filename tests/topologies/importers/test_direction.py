"""A fibre that a file lists once for each direction is one link."""

import json

import pytest

BOTH_WAYS = ["ab", "ba", "bc", "cb"]


def sndlib(pairs):
    rows = "".join(f" L{index} ( {a} {b} ) 64 0 0 0 ( )\n" for index, (a, b) in enumerate(pairs))
    return f"?SNDlib native format\nNODES (\n a\n b\n c\n)\nLINKS (\n{rows})\n"


def sndlib_xml(pairs):
    rows = "".join(f"<link><source>{a}</source><target>{b}</target></link>" for a, b in pairs)
    nodes = '<nodes><node id="a"/><node id="b"/><node id="c"/></nodes>'
    return f"<network><networkStructure>{nodes}<links>{rows}</links></networkStructure></network>"


def xml(tag):
    nodes = '<node id="a"/><node id="b"/><node id="c"/>'
    return lambda pairs: (
        f"<{tag}><graph>{nodes}"
        + "".join(f'<edge source="{a}" target="{b}"/>' for a, b in pairs)
        + f"</graph></{tag}>"
    )


def brite(pairs):
    rows = "".join(f"{index} {a} {b} 1 1 10\n" for index, (a, b) in enumerate(pairs))
    return f"Topology: ( 3 Nodes )\nNodes: ( 3 )\na 0 0\nb 1 1\nc 2 2\nEdges: ( {len(pairs)} ):\n{rows}"


FORMATS = {
    "sndlib": sndlib,
    "sndlib xml": sndlib_xml,
    "graphml": xml("graphml"),
    "gexf": xml("gexf"),
    "brite": brite,
    "gml": lambda pairs: (
        'graph [ node [ id "a" ] node [ id "b" ] node [ id "c" ] '
        + "".join(f'edge [ source "{a}" target "{b}" ] ' for a, b in pairs)
        + "]"
    ),
    "dot": lambda pairs: "graph {" + "".join(f"{a} -- {b};" for a, b in pairs) + "}",
    "json": lambda pairs: json.dumps({"links": [{"source": a, "target": b} for a, b in pairs]}),
    "csv": lambda pairs: "from,to\n" + "".join(f"{a},{b}\n" for a, b in pairs),
}


@pytest.mark.parametrize("kind", FORMATS)
def test_each_direction_on_its_own_gives_one_link_and_a_note(load, kind):
    network = load(FORMATS[kind](BOTH_WAYS))
    assert [(link.a, link.b) for link in network.links] == [(0, 1), (1, 2)]
    assert "2 pairs: listed both ways; each two opposite entries became one link" in network.notes


@pytest.mark.parametrize("kind", FORMATS)
def test_parallel_links_stay(links, kind):
    assert links(FORMATS[kind](["ab", "ab", "bc"])) == [("a", "b"), ("a", "b"), ("b", "c")]
    assert links(FORMATS[kind]([*BOTH_WAYS, "ab", "ba"])) == [("a", "b"), ("a", "b"), ("b", "c")]


def test_one_missing_direction_does_not_double_the_other_links(load):
    network = load(sndlib([*BOTH_WAYS, "ac"]))
    assert len(network.links) == 3
    assert "1 link: given in one direction only; made two-way" in network.notes


def test_a_few_opposite_entries_are_parallel_links(load):
    network = load(sndlib(["ab", "ba", "bc", "ca"]))
    assert len(network.links) == 4
    assert "1 pair: listed both ways; kept as parallel links" in network.notes


def test_each_direction_keeps_its_rate(load):
    (link,) = load("from,to,Mbps\na,b,5\nb,a,7").links
    assert (link.forward.rate_bps, link.reverse.rate_bps) == (5e6, 7e6)


def test_in_our_own_format_every_entry_is_a_link(load):
    network = load("nodes: [a, b]\nlinks: [[a, b], [b, a]]")
    assert len(network.links) == 2
    assert network.notes == ("1 pair: listed both ways; kept as parallel links",)
