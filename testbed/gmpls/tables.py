"""The tables of a run with lightpaths: the same on every engine, and part of the result format."""

from routebed.testbed import tables

TABLES: dict[str, dict[str, str]] = {
    "requests": {
        "request": "its number, in order of arrival; requests of the warm-up have no row",
        "time_s": "when it arrived",
        "source": "the sending node",
        "destination": "the receiving node",
        "outcome": "`served`; `blocked`; `lost` to a failure; `dark` if no data came through; or `pending`",
        "signalling_s": "from the request until the sender had a wavelength",
        "setup_s": "from the request until the first data packet arrived",
        "held_s": "from then until the lightpath ended, if it did within the run",
        "rounds": "rounds that the sender started",
        "attempts": "times that either end sought a wavelength; a hybrid round can hold two",
        "signals": "signals that nodes received for it until the first data packet, without refreshes",
        "reservation": "the method of its last round",
        "wavelength": "the one it got, from 0",
        "path": "the nodes of its last round, joined by >",
    },
    "signals": {
        "request": "one of the first `trace` requests",
        "name": "the signal; `Add Branch` and `Delete Branches` last until their reply; `data` is the first",
        "source": "the sending node",
        "destination": "the receiving node",
        "sent_s": "when it was sent, counted from the request",
        "arrived_s": "when it arrived, counted likewise",
        "wavelength": "the one that it names",
    },
    "messages": {
        "protocol": "`rsvp`, `lmp`, `lmp-test`, `ospf` or `gsmp`",
        "packets": "datagrams, or reads of the GSMP stream, that arrived after the warm-up",
        "bytes": "their payload",
    },
    "switchings": {
        "time_s": "when Delete Branches was sent",
        "last_packet_s": "from then to the last data packet: the report's d1",
        "delete_ack_s": "from then to its reply: d2",
        "wait_s": "from that reply until Add Branch was sent: d3",
        "add_ack_s": "from Add Branch to its reply: d4",
        "first_packet_s": "from Add Branch to the first data packet: d5",
        "gap_s": "between those two data packets",
        "silence_s": "the longest gap between data packets from then until the next Delete Branches",
    },
    "tcp": tables.TABLES["tcp"],
}

_CHANGE = "when it changed; each has a row at 0 too"
LAYER_TABLES: dict[str, dict[str, str]] = {
    "fibres": {
        "time_s": _CHANGE,
        "fibre": "its index among the topology's links",
        "source": "its first end",
        "destination": "its second end",
        "up": "0 if it is cut, else 1",
    },
    "lightpaths": {
        "time_s": "when it came into this state; the planned ones are `up` at 0",
        "lightpath": "its number",
        "link": "the index of its IP link",
        "source": "that link's first end, which signals",
        "destination": "its second end",
        "state": "`pending`, `up`, `blocked`, `lost` or `released`",
        "path": "the nodes of its route, or of the last that it tried, joined by >",
        "fibres": "the indexes of that route's fibres, joined by spaces",
        "wavelength": "the one it got, from 0",
        "setup_s": "from the order's arrival at its first end until it was up",
        "attempts": "times that either end sought a wavelength",
        "replaces": "the lightpath from which it takes over",
    },
    "ip_links": {
        "time_s": _CHANGE,
        "link": "the IP link's index, as in the tables `links` and `link_series`",
        "source": "its first end",
        "destination": "its second end",
        "lit": "the lightpaths that carry its frames; it is down while there are none",
        "rate_bps": "the sum of their rates, from the first end; empty if that has no limit",
        "delay_s": "the delay of the longest",
    },
    "messages": TABLES["messages"],
}
"""What a routing run has too, if its IP links are lightpaths."""
