"""Files in the encodings that people save them in."""

import pytest

from routebed.topologies.model import Node

GRAPHML = '<?xml version="1.0" encoding="{}"?>\n<graphml><graph><node id="{}"/></graph></graphml>'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_read(load, encoding):
    network = load("nodes:\r\n  - 東京\r\n".encode(encoding))
    assert (network.nodes, network.notes) == ((Node("東京"),), ())


OLDER = [("gbk", "北京"), ("shift_jis", "札幌"), ("euc-jp", "さっぽろ"), ("windows-1252", "Montréal")]


@pytest.mark.parametrize(("encoding", "name"), OLDER)
def test_an_older_encoding_is_ambiguous(refusal, encoding, name):
    message = refusal(f"source,target,rate\r\na,b,1Mbps\r\nb,{name},1Mbps\r\n".encode(encoding))
    assert "line 3: the text is not Unicode" in message and '"CSV UTF-8" or .xlsx' in message


@pytest.mark.parametrize(("encoding", "name"), [*OLDER, ("utf-16", "東京")])
def test_xml_is_read_as_it_declares(load, encoding, name):
    assert load(GRAPHML.format(encoding, name).encode(encoding)).nodes == (Node(name),)


@pytest.mark.parametrize(
    ("encoding", "words"), [("ascii", "line 2: the text is not as"), ("x", "is unknown")]
)
def test_xml_that_declares_wrongly_is_refused(refusal, encoding, words):
    assert words in refusal(GRAPHML.format(encoding, "東京"))
