"""NREI's probe as a scapy layer, to build one or to read one from a capture. No run imports this."""

from scapy.fields import ByteEnumField, LongField
from scapy.packet import Packet

from routebed.controllers.algorithms.nrei import REPLY, REQUEST


class Probe(Packet):
    """The UDP payload. The destination fills in `received_ns` and sends it back as a reply."""

    name = "NREI probe"
    fields_desc = [  # noqa: RUF012
        ByteEnumField("kind", REQUEST, {REQUEST: "request", REPLY: "reply"}),
        LongField("number", 0),
        LongField("sent_ns", 0),
        LongField("received_ns", 0),
    ]
