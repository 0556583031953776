"""A unit that a file states anywhere is used, and one that is not understood is refused by name."""

import json

import pytest

NODES = "node [ id 0 ] node [ id 1 ]"
GRAPHML = """<graphml>{}<key id="k" for="edge" attr.name="capacity">{}</key><graph>{}
<node id="a"/><node id="b"/><edge source="a" target="b"><data key="k">4</data></edge></graph></graphml>"""


def node_link(link, **graph):
    return json.dumps({"graph": graph, "links": [{"source": "a", "target": "b", **link}]})


@pytest.mark.parametrize(
    "content",
    [
        "from,to,Capacity [Gbit/s]\na,b,4",
        "from,to,capacityGbps\na,b,4",
        "from,to,BW-GBPS\na,b,4",
        "from,to,bandwidth in gigabits per second\na,b,4",
        "from,to,bw_gbit_s\na,b,4",
        "from,to,Gbps\na,b,4",
        "from,to,rate (Mbyte/s)\na,b,500",
        "from,to,rate,unit\na,b,4,Gbps",
        "from,to,rate,rate_units\na,b,4,G",
        "from,to,rate,Mbps\na,b,4Gbps,17",
        "here,there,rate (Gbps)\na,b,4",
        "Backbone (Gbps)\nfrom,to,rate\na,b,4",
        "Capacities in Gb/s, demands in kbps\nfrom,to,rate\na,b,4",
        "from,to,rate\na,b,4\nAll rates are Gbit/s",
        "単位\uff1aGbps\nfrom,to,rate\na,b,4",
        "# Unit: Gbps\nfrom,to,rate\na,b,4",
        "# rates in kbps\nfrom,to,rate (Gbps)\na,b,4",
        "# capacity in Gbps\na b 4",
        "Capacity in Gbps\na b 4",
        "a b 4 # Gbps",
        "# bandwidth in Gbps\na b {'bandwidth': 4}",
        "Gbps,a,b\na,0,4\nb,4,0",
        f'graph [ {NODES} edge [ source 0 target 1 bandwidth 4 bandwidthUnits "Gb/s" ] ]',
        f'graph [ capacity_unit "Gbps" {NODES} edge [ source 0 target 1 capacity 4 ] ]',
        f'graph [ comment "speeds in Gbps" {NODES} edge [ source 0 target 1 speed 4 ] ]',
        "graph { // capacities in Gbps\n a -- b [capacity=4] }",
        'graph { capacity_unit="Gbps"; a -- b [capacity=4] }',
        GRAPHML.format("<!-- capacity in Gbps -->", "", ""),
        GRAPHML.format("", "<desc>Gbit/s</desc>", ""),
        GRAPHML.format("", "", '<data key="capacity_unit">Gbps</data>'),
        node_link({"capacity": 4}, units={"capacity": "Gbps", "delay": "us"}),
        node_link({"capacity": 4, "unit": "Gbps"}),
        "# bw in Gbps\nNODES 2\na 0 0\nb 0 0\nEDGES 1\ne 0 1 1 4 1",
        "?SNDlib\n# capacities in Gbps\nNODES (\na\nb\n)\nLINKS (\nL ( a b ) 4 0 0 0 ( )\n)",
        "?SNDlib\nMETA (\nunit = BITSPERSEC\n)\nNODES (\na\nb\n)\nLINKS (\nL ( a b ) 4e9 0 0 0 ( )\n)",
    ],
)
def test_a_rate_of_4_gbps(load, content):
    assert [link.forward.rate_bps for link in load(content).links] == [4e9]


@pytest.mark.parametrize(
    "content",
    [
        "from,to,Length (m)\na,b,500",
        "from,to,length_m\na,b,500",
        "from,to,distance\na,b,500 metres",
        "from,to,distance (miles)\na,b,0.3106856",
        "de,para,Distância (km)\na,b,0.5",
        "from,to,Propagation delay (\N{MICRO SIGN}s)\na,b,2.5",
        "from,to,latency_ns\na,b,2500",
        "from,to,delay\n,,seconds\na,b,2.5e-6",
        "# rates in Mbps, delays in microseconds\nfrom,to,rate,delay\na,b,1,2.5",
        "# lengths in m\nfrom,to,length\na,b,500",
        "a b 0.5km",
        f'graph [ {NODES} edge [ source 0 target 1 distance 500 distanceUnits "meters" ] ]',
        node_link({"delay": 2.5}, delay_unit="us"),
    ],
)
def test_a_delay_of_2500_ns(load, content):
    assert [link.forward.delay_s for link in load(content).links] == [pytest.approx(2.5e-6)]


@pytest.mark.parametrize(
    "title",
    [
        "Traffic in Japan",
        "The 10 Gbps backbone (100Gbps core)",
        "Links in US, measured over 900 seconds by business unit",
        "Sampled every 5 min; time in seconds",
    ],
)
def test_words_that_state_no_unit(links, title):
    assert links(f"# {title}\nfrom,to,rate,delay\na,b,4,2", "rate_bps", "delay_s") == [("a", "b", 4e6, 2e-3)]


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        ("from,to,length (furlongs)\na,b,4", "'furlongs'"),
        ("from,to,rate (100 Mbps)\na,b,4", "'100 Mbps'"),
        ("from,to,rate_pps\na,b,4", "'pps'"),
        ("from,to,delay,delay unit\na,b,4,ticks", "'ticks'"),
        ("# unit: slots\nfrom,to,rate\na,b,4", "'slots'"),
        ("# capacity in packets per second\nfrom,to,rate\na,b,4", "'packets per second'"),
        ("# capacity in units of 100 Mbps\nfrom,to,rate\na,b,4", "'100 Mbps'"),
        ("# capacity (x100 Mbps)\nfrom,to,rate\na,b,4", "'x100 Mbps'"),
        ("# capacity in Mbit/min\nfrom,to,rate\na,b,4", "'Mbit/min'"),
        ("# capacity in MB/s\nfrom,to,rate\na,b,4", "'MB/s'"),
        ("# rates in kbps\n# capacities in Mbps\nfrom,to,rate\na,b,4", "both kbps and Mbps"),
        (node_link({"capacity": 4}, capacity_unit="lambdas"), "'lambdas'"),
        ("?SNDlib\nMETA (\nunit = CHANNELS\n)\n", "'CHANNELS'"),
    ],
)
def test_a_unit_that_is_not_understood_is_named(refusal, content, unit):
    assert unit in refusal(content)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("from,to,owner,year\na,b,x,2020", "ignored the columns 'owner', 'year'"),
        (node_link({"bw": 1, "capacity": 2, "rtt": 3}), "ignored the link attributes 'capacity', 'rtt'"),
        (node_link({}, paths=[["a", "b"]]), "ignored the section 'paths'"),
        ("graph { a -- b [weight=3] }", "ignored the link attribute 'weight'"),
        (
            "?SNDlib\nNODES (\na\nb\n)\nLINKS (\nL ( a b ) 4 ( )\n)\nADMISSIBLE_PATHS (\nD (\nP ( L )\n)\n)",
            "ignored the section 'ADMISSIBLE_PATHS'",
        ),
        ("a,1,2\nfrom,to\na,b", "skipped, as no part of the table: line 1 (a 1 2)"),
    ],
)
def test_what_is_ignored_is_named(load, content, note):
    assert note in load(content).notes
