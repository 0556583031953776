"""The frames that carry control messages."""

from ipaddress import IPv4Address

from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from routebed.controllers.api import Message
from routebed.controllers.openflow import frames


@given(st.integers(0, 2**32 - 1), st.integers(0, 2**32 - 1), st.integers(2, 4095), st.binary(max_size=1472))
def test_a_control_frame_is_valid_udp_and_reads_back(node, destination, port, payload):
    frame = frames.control_frame(node, destination, 0, frames.source_field(in_port=port), payload)
    packet = Ether(frame)
    checksum = packet[IP].chksum
    del packet[IP].chksum
    assert Ether(bytes(packet))[IP].chksum == checksum
    assert (packet[IP].dst, packet[UDP].len) == (str(IPv4Address(destination)), 8 + len(payload))
    assert frames.parse(frame, {node: 7}) == Message(7, port, payload)
