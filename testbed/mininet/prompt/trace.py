"""Sends one real packet and reports the links on which it is seen."""

import os
import socket
import time
from collections.abc import Iterator

from routebed.controllers.api import STATES
from routebed.controllers.openflow import frames
from routebed.testbed.mininet.network import links
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.sandbox import netns

_SLACK_S = 2.0


def trace(network: Network, source: int, destination: int) -> Iterator[str]:
    """A line for each step of the packet, as it happens."""
    topology, token = network.topology, os.urandom(16)
    with netns.enter(network.hosts[destination].pid):
        sink = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with netns.enter(network.hosts[source].pid):
        sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with sink, sender, netns.packet_socket(None) as watcher:
        sink.bind((frames.address_text(destination), 0))
        began_s = time.monotonic()
        deadline_s, place = began_s + _SLACK_S, f"h{source + 1}"
        try:
            sender.sendto(token, sink.getsockname())
            while True:
                watcher.settimeout(max(deadline_s - time.monotonic(), 1e-6))
                frame, (interface, *_) = watcher.recvfrom(2048)
                channel = socket.if_nametoindex(interface) - links.FIRST_IFINDEX
                if not frame.endswith(token) or channel < 0:
                    continue
                at = f"{(time.monotonic() - began_s) * 1e3:9.2f} ms  "
                node, outward = divmod(channel - len(topology.channels), 2)
                if node < 0:
                    port = topology.channels[channel]
                    place = f"s{port.node + 1} > s{port.neighbour + 1}"
                    deadline_s = time.monotonic() + _SLACK_S + network.shapes[channel].longest_crossing_s()
                    yield f"{at}{place} by port {port.number}{_state(frame)}"
                elif not outward:
                    place = f"h{node + 1} > s{node + 1}"
                    yield at + place
                elif int.from_bytes(frame[:6]) == frames.DISCARD:
                    yield f"{at}dropped by s{node + 1}: no entry, an entry's order, or the TTL ran out"
                    return
                elif node == destination:
                    yield f"{at}s{node + 1} > h{node + 1}, delivered"
                    return
        except OSError:
            yield f"lost after {place}"


def _state(frame: bytes) -> str:
    if frame[0] != frames.destination_field(0).to_bytes(6)[0]:
        return ""
    state = int.from_bytes(frame[:6]) & frames.STATE_MASK
    return f", {'label' if state >= STATES else 'state'} {state}" if state else ""
