"""The tables of a routing run: the same on every engine, and part of the result format.

A value that could not be measured is `None`, never 0. Nodes and hosts appear by name.
Where a network has hosts of its own, their links count as links. Names end in their unit;
`loss` and `utilisation` are parts of 1. `time_s` is the only column that is a time of day.
The packets of a TCP flow are its segments that have a payload.
"""

_TRAFFIC = {
    "sent": "packets sent after the warm-up",
    "delivered": "those of them that arrived",
    "dropped": "those of them that were lost",
    "in_flight": "those of them still on their way when the run ended",
    "loss": "dropped / sent",
    "offered_bps": "payload sent, with any that TCP repeats, over the time after the warm-up",
    "throughput_bps": "payload of those packets that arrived by the end of the duration, over the same time;"
    " TCP's is its goodput",
    "delay_s": "mean one-way delay",
    "delay_sd_s": "its standard deviation",
    "delay_p50_s": "its median, to 1%",
    "delay_p99_s": "its 99th percentile, to 1%",
    "hops": "mean links crossed by delivered packets",
    "max_hops": "most links crossed by one",
    "stretch": "the links that they crossed, over the fewest that join their ends while no link is down",
    "looped": "packets, delivered or not, that came to a node twice",
    "reordered": "packets that arrived after a later one of their flow",
    "gap_s": "the longest wait between two arrivals of one flow",
    "outage_s": "the longest time for which one flow sent only packets that were lost",
}
_TCP = {
    "goodput_bps": "payload that TCP's receivers read between the warm-up and the end, over that time",
    "rtt_s": "TCP's smoothed round trip, as a mean over the connections and the time",
    "retransmissions": "segments that TCP sent again",
    "mean_window_bytes": "a connection's congestion window, as the same mean",
    "finished": "transfers that began after the warm-up, and finished",
    "unfinished": "those that did not",
    "completion_p50_s": "the median of their completion times; empty if it falls among the unfinished",
    "completion_p99_s": "the 99th percentile, likewise",
    "slowdown_p50": "the median of their slowdowns, likewise",
    "slowdown_p99": "the 99th percentile, likewise",
}
_CHANNEL = {
    "link": "the link's index",
    "source": "the sending node or host",
    "destination": "the receiving one",
}

TABLES: dict[str, dict[str, str]] = {
    "totals": {
        **_TRAFFIC,
        "data_bytes": "bytes of all other frames, summed over the links",
        "control_bytes": "bytes of control messages, summed over the links",
        "control_packets": "control messages, summed over the links",
        "spared_bytes": "bytes of control messages that `control_scale` kept out of all other figures",
        "entry_changes": "entries that the algorithm installed, changed or removed after the warm-up",
        "max_utilisation": "of the busiest link direction",
        "mean_utilisation": "over all link directions that have a rate",
        **_TCP,
        "fairness": "Jain's index of the goodputs of the TCP flows that are not transfers",
        "transfer_fairness": "Jain's index of 1 / slowdown over the transfers, with 0 for an unfinished one",
    },
    "flows": {
        "flow": "the flow's index",
        "source": "its host or node",
        "destination": "the same",
        **_TRAFFIC,
        "protocol": "udp or tcp",
        "congestion": "TCP's congestion control",
        **_TCP,
    },
    "links": {
        **_CHANNEL,
        "packets": "frames sent after the warm-up",
        "bytes": "their charged size",
        "control_packets": "the control messages among them",
        "control_bytes": "their charged size",
        "queue_drops": "frames that met a full queue, or that its discipline dropped",
        "lost": "frames lost at random, or to a link that was down",
        "utilisation": "part of the time spent sending",
        "queue_packets": "mean queue length, with the frame being sent",
        "queue_time_s": "mean time of a data frame in the queue, with its sending",
        "marked": "frames that its discipline marked for ECN; empty in a run in which no link marks",
    },
    "states": {"state": "a packet state from 1 to 31", "packets": "data packets that ever had it"},
    "counters": {"node": "the node", "name": "the algorithm's counter", "value": "its sum over the run"},
    "phase_totals": {
        "time_s": "start of the phase: the end of the warm-up, or a time in the experiment's `phases`",
        "sent": "packets sent in it",
        "dropped": "those of them that were lost",
        "offered_bps": "their payload",
        "throughput_bps": "payload of the UDP packets among them that arrived by the end of the duration",
        "max_utilisation": "of the link direction that was busiest in the phase",
        "peak_offered": "the most that a link was offered, drops included, over its capacity; it may pass 1",
    },
    "optimum": {
        "time_s": "start of the phase",
        "offered_bps": "the sum of the flows' mean rates in it",
        "routable_bps": "that of the flows whose ends are still connected",
        "throughput_bps": "the most of it that any routing could deliver",
        "max_utilisation": "the least that the busiest link direction can be used at that throughput",
        "peak_offered": "the least that the busiest link can be offered, over its capacity: the load",
        "throughput_gap": "0 if the throughput is exact; else it is a bound, and a routing comes this near",
        "utilisation_gap": "the same for `max_utilisation` and `peak_offered`",
    },
    "series": {
        "time_s": "start of the bin",
        "sent": "packets sent in it",
        "dropped": "those of them that were lost",
        "delivered": "packets that arrived in it",
        "throughput_bps": "their payload; TCP's is its goodput",
        "delay_s": "their mean one-way delay",
        "entry_changes": "entries that the algorithm installed, changed or removed in it",
    },
    "tcp": {
        "flow": "a TCP flow's index",
        "time_s": "start of the bin",
        "throughput_bps": "payload that the receiver read in it",
        "retransmits": "segments sent again in it",
        "window_bytes": "the last congestion window seen in it; for transfers, the mean of those under way",
        "rtt_s": "the mean smoothed round trip in it",
    },
    "transfers": {
        "flow": "the flow's index",
        "time_s": "when the transfer began; those of the warm-up have no row",
        "size_bytes": "its size",
        "received_bytes": "what arrived of it",
        "completion_s": "from the first SYN until the receiver read the last byte; empty if it never did",
        "ideal_s": "what it would take alone on the shortest path, with the handshake and slow start",
        "slowdown": "completion_s / ideal_s",
        "retransmits": "segments sent again",
    },
    "paths": {
        "time_s": "start of the bin in which the packets were sent",
        "flow": "the flow's index",
        "path": "the nodes they reached, joined by >",
        "delivered": "packets that arrived by this path",
        "dropped": "packets lost at its end, or on the way to its last node",
        "delay_s": "mean one-way delay",
        "delay_sd_s": "its standard deviation",
    },
    "link_series": {
        "time_s": "start of the bin",
        **_CHANNEL,
        "throughput_bps": "charged bits sent",
        "utilisation": "part of the time spent sending",
        "queue_packets": "mean queue length",
        "up": "1 if the link was up at the end of the bin, else 0",
    },
    "weights": {
        "time_s": "start of the bin; the shares are those at its end",
        "node": "the deciding node",
        "destination": "a node that some flow goes to",
        "link": "the link's index",
        "next_hop": "the node at its other end",
        "percent": "the share of new packets sent that way; a share of 0 has no row",
    },
}

OPTIONAL = frozenset({"paths", "link_series", "weights", "optimum"})
"""Tables that can be large or slow to make, and are written only if the scenario's `record` names them."""
