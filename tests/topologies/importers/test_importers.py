import csv
import json
import re
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from routebed.basics.errors import InputError
from routebed.topologies.demands import load_demands
from routebed.topologies.importers import Source, import_topology
from routebed.topologies.load import load_topology
from routebed.topologies.model import Demand, Shape

SAMPLES = {
    "graphml": """<?xml version="1.0"?><graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="d1" for="edge" attr.name="LinkSpeedRaw"/><key id="d0" for="node" attr.name="label"/>
<key id="d2" for="edge" attr.name="delay"><default>2ms</default></key><graph edgedefault="undirected">
<node id="0"><data key="d0">a</data></node><node id="b"/>
<edge source="0" target="b"><data key="d1">5000000.0</data></edge></graph></graphml>""",
    "gml": 'Creator "x"\ngraph [\n node [ id 0 label "a" ]\n node [ id 1 label "b" ]\n'
    ' edge [ source 0 target 1 LinkSpeed "5" LinkSpeedUnits "M" latency 2 ]\n]',
    "dot": '/* lab */ digraph "g" {\n edge [bw="5M"]\n a:p1 -> b [delay="2ms" weight=9]; b -> a [delay=2]\n}',
    "node-link": '{"nodes": [{"name": "a"}, {"name": "b"}],'
    ' "links": [{"source": 0, "target": 1, "capacity": 5e6, "distance": 400}]}',
    "csv": "Our links\n\nFrom;To;Bandwidth (kbit/s);delay_s\na;b;5 000;0,002\n",
    "bare list": "# a comment\na b 2ms 5Mbps\n",
    "repetita": "NODES 2\nlabel x y\na 0 0\nb 0 0\n\n"
    "EDGES 2\nlabel src dest weight bw delay\ne0 0 1 1 5000 2000\ne1 1 0 1 5000 2000\n",
    "brite": "Topology: ( 2 Nodes, 1 Edges )\nModel (1)\n\nNodes: ( 2 )\na 1 2 1 1 0 RT_NODE\n"
    "b 3 4 1 1 0 RT_NODE\n\n"
    "Edges: ( 1 ):\n0 a b 600 2.0 5.0 0 0 E_RT U\n",
    "sndlib": "?SNDlib native format\nNODES (\n a ( 0 0 )\n b ( 3.59729 0 )\n)\n"
    "LINKS (\n L ( a b ) 0 0 0 0 ( 1 9 5 20 )\n)\n"
    "DEMANDS (\n D ( b a ) 1 1.5 UNLIMITED\n)\n",
    "sndlib xml": """<network xmlns="http://sndlib.zib.de/network">
<meta><unit>GBITPERSEC</unit></meta><networkStructure><nodes>
<node id="a"><coordinates><x>0</x><y>0</y></coordinates></node>
<node id="b"><coordinates><x>0</x><y>3.59729</y></coordinates></node>
</nodes><links><link><source>a</source><target>b</target>
<preInstalledModule><capacity>0.005</capacity></preInstalledModule></link>
</links></networkStructure></network>""",
    "gexf": """<gexf><graph><attributes class="edge"><attribute id="0" title="bw"/>
<attribute id="1" title="delay"><default>2</default></attribute></attributes>
<nodes><node id="0" label="a"/><node id="1" label="b"/></nodes><edges><edge source="0" target="1">
<attvalues><attvalue for="0" value="5"/></attvalues></edge></edges></graph></gexf>""",
    "totem": """<domain><info><units><unit type="bandwidth" value="kbps"/><unit type="delay" value="s"/>
</units></info><topology><nodes><node id="a"/><node id="b"/></nodes><links><link id="x"><from node="a"/>
<to node="b"/><delay>0.002</delay></link></links></topology><igp><links><link id="x"><static>
<metric>1</metric><mrbw>5000</mrbw></static></link></links></igp></domain>""",
    "pajek": '*Vertices 2\n1 "a" 0.1 0.2\n2 "b" 0.3 0.4\n*Edges\n1 2 1 bw 5 delay 2\n',
    "networkx": "a b {'bandwidth': 5, 'delay': 2.0}\n",
    "multiline": "a 1\nb {'bandwidth': 5, 'delay': 2.0}\nb 0\n",
    "node-link in YAML": "nodes: [a, b]\nlinks:\n  - {from: a, to: b, bw: 5, delay: 2}\n",
    "yaml": "nodes: [a, b]\nlinks:\n  - {ends: [a, b], rate: 5Mbps, delay: 2ms}\n",
}


def names(network):
    return [node.name for node in network.nodes]


@pytest.mark.parametrize("kind", SAMPLES)
def test_every_format_gives_the_same_link(load, kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network = load(SAMPLES[kind])
    (link,) = network.links
    assert (names(network), link.cost, link.forward) == (["a", "b"], 1, link.reverse)
    assert (link.forward.rate_bps, link.forward.delay_s) == pytest.approx((5e6, 2e-3), rel=1e-5)
    assert [path.name for path in tmp_path.iterdir()] == ["net"]


@settings(max_examples=600)
@given(st.sampled_from(sorted(SAMPLES)), st.data())
def test_a_damaged_file_loads_or_is_refused_but_never_crashes(kind, data):
    tokens = re.findall(r"\w+|\W", SAMPLES[kind])
    spare = st.sampled_from([*tokens, "", "-1", "1e999", "nan", "null", "[]", "{}"])
    for place, token in data.draw(
        st.lists(st.tuples(st.integers(0, len(tokens) - 1), spare), min_size=1, max_size=3)
    ):
        tokens[place] = token
    with suppress(InputError):
        network = import_topology(Source(Path("net"), "".join(tokens)))
        assert len(set(names(network))) == len(network.nodes) > 0
        assert all(link.a != link.b and link.cost > 0 for link in network.links)
        assert all(
            0 < (port.shape.rate_bps or 1) < 1e300 and port.shape.delay_s >= 0 for port in network.channels
        )


def test_public_files_have_their_true_counts(public_files):
    rows = list(csv.DictReader((public_files / "SOURCES.tsv").read_text().splitlines(), delimiter="\t"))
    assert len(rows) > 20
    for row in rows:
        loops, demands = (re.search(rf"(\d+) {noun}", row["quirks"]) for noun in ("self-loops", "demands"))
        if row["nodes"] != "-":
            network = load_topology(public_files / row["file"])
            expected = int(row["nodes"]), int(row["links"]) - int(loops[1] if loops else 0)
            flat = network.flattened
            assert (len(flat.nodes), len(flat.links)) == expected, row["file"]
        if demands:
            assert len(load_demands(public_files / row["file"], network)[0]) == int(demands[1]), row["file"]


def test_the_faults_of_the_zoo_are_repaired_and_noted_once(load):
    network = load("""graph [
      node [ id 0 label "A" Longitude 0 Latitude 0 ]  node [ id 1 label "A" Longitude 9 Latitude 0 ]
      node [ id 2 label "None" ]  node [ id 3 label "A_2" ]
      edge [ source 0 target 1 LinkLabel "1-20Gbps" ]  edge [ source 0 target 1 LinkLabel "Dark Blue" ]
      edge [ source 1 target 2 ]  edge [ source 2 target 2 ] ]""")
    assert names(network) == ["A", "A_3", "2", "A_2"]
    assert [link.forward.rate_bps for link in network.links] == [1e9] * 3
    assert [link.forward.delay_s for link in network.links] == pytest.approx([5e-3, 5e-3, 1e-3], rel=1e-3)
    assert sorted(network.notes) == [
        "1 link: no delay, and no place on a map; 1 ms assumed",
        "1 link: the speed '1-20Gbps' was read as 1 Gbit/s",
        "1 node: a repeated label; _2, _3 and so on were added",
        "1 node: no label; named by id",
        "1 self-loop: dropped",
        "2 links: no delay; taken from the coordinates, at 200,000 km/s",
        "2 links: no rate; 1 Gbit/s assumed, the lowest given",
    ]


@pytest.mark.parametrize(
    ("label", "rate_bps"),
    [
        ("OC-192c", 9953.28e6),
        ("STM-4", 622.08e6),
        ("10GE", 10e9),
        ("2x2.5 Gbps", 5e9),
        ("100Mbps-1Gbps", 100e6),
        ("45Mb/s", 45e6),
        ("1,000 Mbps", 1e9),
        ("T1", 1.544e6),
    ],
)
def test_speeds_in_words(load, label, rate_bps):
    assert load(f'graph {{ a -- b [label="{label}"] }}').links[0].forward.rate_bps == pytest.approx(rate_bps)


def test_dot_chains_subgraphs_and_strictness(load):
    network = load(
        "strict graph { rankdir=LR; a -- b -- {c d};"
        ' subgraph s { b -- a; e [label=<<b>E</b>>, pos="1,2!"] } }'
    )
    assert names(network) == ["a", "b", "c", "d", "E"]
    assert [{link.a, link.b} for link in network.links] == [{0, 1}, {1, 2}, {1, 3}]
    assert network.nodes[4].position == (1, 2)


def test_rocketfuel(load):
    both_ways = "Perth,+WA1 Darwin,+NT2 7\nDarwin,+NT2 Perth,+WA1 9\n"
    (link,) = load(both_ways, "latencies.intra").links
    assert (link.forward.delay_s, link.reverse.delay_s) == pytest.approx((7e-3, 9e-3))
    assert load(both_ways, "weights.intra").links[0].cost == 7
    routers = load("1 @Perth + bb (1) &1 -> <2> {-5} =a r0\n2 @Darwin (1) -> <1> =b r1\n-5 =c r1\n")
    assert (names(routers), len(routers.links)) == (["Perth1", "Darwin2"], 1)


@pytest.mark.parametrize("head", ["# saw 1 link\n", "-5 \t=10.0.0.1 r1\n"])
def test_a_rocketfuel_map_with_comments_or_outside_routers(links, head):
    routers = "1 @A + bb\t(1) &1 -> <2> {-5} =a r0\n2 @B (1) -> <1> =b r0\n#in 1, saw 1 links\n"
    assert links(head + routers) == [("A1", "B2")]


LAB = """name: lab
topology:
  nodes:
    1.10: {kind: linux, exec: [touch ran]}
    leaf:
  links:
    - endpoints: ["1.10:eth1", "leaf:e1-1"]
    - {type: veth, mtu: 9000, endpoints: [{node: leaf, interface: e1-2}, {node: 1.10, interface: eth2}]}
    - endpoints: ["leaf:e1-3", "host:tap"]
    - {type: dummy, endpoint: {node: leaf, interface: e1-4}}
"""


def test_containerlab(load, refusal, routebed):
    network = load(LAB, "lab.clab.yml")
    assert names(network) == ["1.10", "leaf"]
    assert [link.forward for link in network.links] == [Shape()] * 2
    assert {"2 links: to the world outside the lab; left out", "ignored the link attribute 'mtu'"} < {
        *network.notes
    }
    assert "a valid topology, with 2 nodes, 2 links" in routebed("check", "lab.clab.yml").stdout
    assert "line 7: there is no node 'leef'; did you mean 'leaf'?" in refusal(LAB.replace('"leaf', '"leef'))


def test_topohub_demands(load):
    nodes = [{"id": number, "name": name} for number, name in [(1, "b"), (0, "a"), (2, "c")]]
    edges = [{"source": 0, "target": 1, "dist": 130}, {"source": 1, "target": 2, "dist": 170}]
    network = load(
        json.dumps({"graph": {"demands": {"0": {"1": 19.5, "2": 8}}}, "nodes": nodes, "edges": edges})
    )
    assert network.demands == (Demand(1, 0, 19.5e6), Demand(1, 2, 8e6))


@pytest.mark.parametrize(
    ("nodes", "ends", "link"),
    [
        ('[{"id": 1.1}, {"id": 1.10}, {"id": 2}]', ("1.10", "2"), ("1.10", "2")),
        ('[{"id": "1"}, {"id": "2"}, {"id": "3"}]', (1, 2), ("1", "2")),
        ('[{"id": "1"}, {"id": "2"}, {"id": "3"}]', (0, 1), ("1", "2")),
        ('[{"name": "1"}, {"name": "2"}, {"name": "3"}]', (1, 2), ("2", "3")),
    ],
)
def test_ends_in_json_are_all_ids_or_all_positions(links, nodes, ends, link):
    assert links(f'{{"nodes": {nodes}, "links": [{{"source": {ends[0]}, "target": {ends[1]}}}]}}') == [link]


def test_sndlib_demands(load):
    assert load(SAMPLES["sndlib"]).demands == (Demand(1, 0, 1.5e6),)


@pytest.mark.parametrize(
    "table",
    [
        'source,target,rate,delay,notes\n東京,大阪,"1,500 kbps",2.5ms,new\n,,,,\nExported on Monday\n',
        "sep=;\n;SRC;DST;RATE_KBPS;LATENCY (MS)\n;東京;大阪;1.500,0;2,5\n",
        "始点\t終点\t帯域\t遅延\n\t\tkbps\tms\n東京\t大阪\t\uff11\uff15\uff10\uff10\t2.5\nTotal\t\t1500\t\n",
        "# source target bw delay\n東京   大阪  1.5  2.5\n",
    ],
)
def test_tables_as_people_save_them(load, table):
    network = load(table)
    assert names(network) == ["東京", "大阪"]
    assert [link.forward for link in network.links] == [Shape(1.5e6, 2.5e-3)]


@pytest.mark.parametrize("content", ["x,src,1\nsrc,dst,2\ndst,y,3", "x y\ny src\nsrc dst"])
def test_a_link_is_not_taken_for_a_header(load, content):
    assert len(load(content).links) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("source,target,dealy\na,b,1", "line 1: unknown column 'dealy'; did you mean 'delay'?"),
        ("source;target;rate\na;b;1,500", "line 2: '1,500' could have a decimal mark or thousands"),
        ("source,target,rate\na,b,1,5", "line 2: the row has more cells"),
        ("source,target,rate\na,b,-5", "line 2: '-5' is negative"),
        ("source,target,rate (MB/s)\na,b,5", "bytes or bits"),
        ("source,target\na,b\nc,\nd,e", "line 3: the row lacks a node"),
        ("Some words of prose in a file", "nor the start of a known format"),
        ("graph [\n node [ id 0 ]\n edge [ source 0 target 7 ] ]", "line 3: there is no node '7'"),
        ("graph [\n node [ id 0", "line 2: the [ of this node is never closed"),
        ("graph {\n a -- \n}", "line 3: DOT needs a name"),
        ("\n<graphml>\n<graph></graphml>", "line 3: not XML"),
        ("nodes: [a]\nlinks: [{~: 1, ends: [a, a]}]", "unknown key"),
        ("<html/>", "starts none of GraphML"),
        (SAMPLES["repetita"].rsplit("e1", 1)[0], "line 6: EDGES promises 2 entries but has 1"),
        (SAMPLES["sndlib"][:-2], "never closed"),
        ("DEMANDS 1\nlabel src dest bw\nd 0 1 5", "demands without a network"),
    ],
)
def test_refusals(refusal, content, message):
    assert message in refusal(content)
