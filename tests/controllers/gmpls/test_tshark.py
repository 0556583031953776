"""Wireshark's dissectors as an independent reader of every kind of message."""

import json
import shutil
import subprocess

import pytest

from routebed.controllers.gmpls import lmp, lmp_codec, ospf, rsvp
from routebed.controllers.gmpls.wire import Hop
from routebed.controllers.lightpath.settings import Signalling
from routebed.testbed.gmpls.spec import Stream
from routebed.topologies.model import Link, Node, Topology

pytestmark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")


def dissect(capture, *fields):
    """For each packet, the values of each field. No packet may be malformed or draw a remark."""
    names = [f"-e{name}" for name in (*fields, "frame.number", "_ws.expert.message", "_ws.malformed")]
    output = subprocess.run(
        ["tshark", "-r", capture, "-Tjson", *names], capture_output=True, check=True
    ).stdout
    packets = [packet["_source"]["layers"] for packet in json.loads(output)]
    assert not values(packets, "_ws.malformed")
    # A Test message is meant to go no further than its fibre.
    assert values(packets, "_ws.expert.message") <= {'"Time To Live" only 1'}
    return packets


def values(packets, field):
    return {value for packet in packets for value in packet.get(field, ())}


def written(folder, payloads, *, port=None):
    from scapy.layers.inet import IP, UDP
    from scapy.utils import wrpcap

    header = IP(src="172.16.0.1", dst="172.16.0.2", proto=17 if port else ospf.PROTOCOL)
    header = header / UDP(sport=port, dport=port) if port else header
    wrpcap(str(folder / "messages.pcap"), [header / payload for payload in payloads])
    return folder / "messages.pcap"


def test_rsvp(tmp_path):
    shared = {
        "label": 3,
        "labels": frozenset({1, 2}),
        "route": (Hop(1, 4),),
        "refresh_s": 0.5,
        "private": (9,),
    }
    error = rsvp.Error(1, *rsvp.LABEL_SET_EMPTY)
    messages = [
        rsvp.Message(kind, rsvp.Lsp(0, 2, 77, 5), 1, 2, error=error if "ERR" in kind.name else None, **shared)
        for kind in rsvp.Kind
    ]
    expected = {
        "rsvp.session.ip": ["172.16.0.3"],
        "rsvp.session.tunnel_id": ["77"],
        "rsvp.sender.ip": ["172.16.0.1"],
        "rsvp.sender.lsp_id": ["5"],
        "rsvp.hop.neighbor_address_ipv4": ["172.16.0.2"],
        "rsvp.ero_rro_subobjects.interface_id": ["4"],
        "rsvp.label.generalized_label": [str(0x22000003)],
    }
    of_path = {
        "rsvp.refresh_interval": ["500"],
        "rsvp.label_request.switching_type": ["150"],
        "rsvp.label_set.subchannel": [str(0x22000001), str(0x22000002)],
    }
    of_error = {"rsvp.error.error_code": ["24"], "rsvp.error_value": ["11"]}
    capture = written(tmp_path, map(rsvp.encode, messages), port=rsvp.PORT)
    packets = dissect(capture, "rsvp.msg", *expected, *of_path, *of_error)
    assert [packet["rsvp.msg"] for packet in packets] == [[str(kind.value)] for kind in rsvp.Kind]
    assert all(expected.items() <= packet.items() for packet in packets)
    assert of_path.items() <= packets[0].items()
    assert of_error.items() <= packets[2].items()


def test_lmp(tmp_path, lmp_pair):
    good, dark, mismatched = links = lmp_pair(), lmp_pair(), lmp_pair(wavelengths=(8, 4))
    dark.dark.add(0)
    bad_config = lmp_codec.build(lmp_codec.Kind.CONFIG, 3, 1, 2**32 - 1, (9, 1))
    good.send(0, good.machines[0].receive(0.0, lmp_codec.encode(bad_config)))
    for link in links:
        link.run(0.6)
    payloads = [send.data for send in good.sent + dark.sent + mismatched.sent]
    fields = "lmp.msg", "lmp.hellointerval", "lmp.local_nodeid", "lmp.data_link.local_unnum", "lmp.txseqnum"
    packets = dissect(written(tmp_path, payloads, port=lmp.PORT), *fields)
    seen = [values(packets, field) for field in fields]
    assert seen[0] == {str(kind.value) for kind in lmp_codec.Kind}
    assert seen[1:4] == [{"150"}, {"172.16.0.1", "172.16.0.2"}, {"2", "3"}]
    assert seen[4] >= {"1", "2"}


def test_ospf(tmp_path, ospf_ring):
    ring = ospf_ring(3)
    ring.send(2, ring.machines[2].withdraw(0.0, 3))
    ring.run(1)
    ring.advertise(0, 2, {0, 3})
    expected = {
        "ospf.msg": ["4"],
        "ospf.advrouter": ["172.16.0.1"],
        "ospf.mpls.linkid": ["172.16.0.2"],
        "ospf.mpls.local_id": ["2"],
        "ospf.mpls.remote_id": ["3"],
        "ospf.mpls.switching_type": ["151"],
        "ospf.mpls.bitmap": ["0x90000000"],
    }
    packets = dissect(written(tmp_path, [data for _, data in ring.sent]), *expected)
    assert expected.items() <= packets[-1].items()
    assert {packet["ospf.msg"][0] for packet in packets} == {"4", "5"}


@pytest.mark.emulation
def test_packets_captured_in_an_emulation(lightpaths, emulate, tmp_path):
    line = Topology("line", tuple(map(Node, "abc")), (Link(0, 1), Link(1, 2)))
    signalling, streams = Signalling(wavelengths=2), (Stream(0, 2, 10.0, 0.1),)
    emulate(lightpaths(topology=line, duration_s=2, signalling=signalling, streams=streams, pcap=(0,)))
    fields = "rsvp.msg", "rsvp.sender.ip", "rsvp.session.ip", "rsvp.label_set.subchannel"
    fields += "rsvp.label.generalized_label", "lmp.msg", "lmp.local_nodeid"
    fields += "ospf.msg", "ospf.advrouter", "ospf.mpls.bitmap"
    packets = dissect(next(tmp_path.rglob("link0-c1-c2.pcap")), *fields)
    seen = {field: values(packets, field) for field in fields}
    labels = {str(0x22000000), str(0x22000001)}
    assert seen["rsvp.msg"] >= {str(k.value) for k in (rsvp.Kind.PATH, rsvp.Kind.RESV, rsvp.Kind.PATH_TEAR)}
    assert (seen["rsvp.sender.ip"], seen["rsvp.session.ip"]) == ({"172.16.0.1"}, {"172.16.0.3"})
    assert seen["rsvp.label_set.subchannel"] == labels
    assert set() < seen["rsvp.label.generalized_label"] <= labels
    # Config, Hello, verification and LinkSummary, with their answers.
    assert seen["lmp.msg"] >= {"1", "2", "4", "5", "6", "8", "9", "11", "13", "14", "15"}
    assert seen["lmp.local_nodeid"] == {"172.16.0.1", "172.16.0.2"}
    assert seen["ospf.msg"] == {"4", "5"}
    assert seen["ospf.advrouter"] == {"172.16.0.1", "172.16.0.2", "172.16.0.3"}
    assert {"0xc0000000"} < seen["ospf.mpls.bitmap"]
    assert values(dissect(next(tmp_path.rglob("link0-s1-s2.pcap")), "lmp.msg"), "lmp.msg") == {"10"}
