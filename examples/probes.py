"""Captures NREI's probes on a link, and shows the split of traffic that they lead to."""

import time

import routebed

with routebed.emulate("jgn", algorithm="nrei") as net:
    with net.link("Kochi", "Toyama").capture() as packets:
        time.sleep(2)
    probes = [packet for packet in packets if packet.control]
    print(f"{len(probes)} probes; the last, in state {probes[-1].state}:")
    probes[-1]["NREI probe"].show()
    for share in net.entries("Kochi"):
        print(f"to {share.destination}: {share.percent}% by {share.next_hop}")
