"""Files in the encodings that people save them in."""

import pytest

from routebed.topologies.model import Node


@pytest.mark.parametrize(
    ("encoding", "name", "guess"),
    [
        *((each, "東京", None) for each in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("cp932", "札幌①", "Shift_JIS"),
        ("euc_jp", "さっぽろ", "EUC-JP"),
        ("cp1252", "Montréal", "Windows-1252"),
    ],
)
def test_encodings(load, encoding, name, guess):
    network = load(f"nodes:\r\n  - {name}\r\n".encode(encoding))
    assert network.nodes == (Node(name),)
    assert [note.split()[-1] for note in network.notes] == ([guess] if guess else [])
