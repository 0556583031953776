"""Sends one real packet and reports the links on which it is seen."""

import contextlib
import os
import select
import socket
import time
from collections.abc import Iterator

from routebed.basics.errors import InputError
from routebed.controllers.api import STATES
from routebed.controllers.openflow import frames
from routebed.testbed.mininet.live.session import Session
from routebed.testbed.mininet.network import links
from routebed.testbed.mininet.sandbox import netns

_SLACK_S = 2.0


def trace(session: Session, source: str, destination: str) -> Iterator[str]:
    """A line for each step of a packet between two hosts, as it happens."""
    near, far, token = session.find.host(source), session.find.host(destination), os.urandom(16)
    if near is far:
        raise InputError("name two hosts, like `trace h1 h2`")
    with netns.enter(far.pid):
        sink = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with netns.enter(near.pid):
        sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with sink, sender, netns.packet_socket(None) as watcher:
        ready = select.poll()
        for each in sink, watcher:
            ready.register(each, select.POLLIN)
        began_s = time.monotonic()
        deadline_s, place = began_s + _SLACK_S, near.name
        with contextlib.suppress(OSError):  # as when the host's own link is down
            sink.bind((far.IP(), 0))
            sender.sendto(token, sink.getsockname())
            while True:
                descriptors = dict(ready.poll(max(deadline_s - time.monotonic(), 0) * 1e3))
                at = f"{(time.monotonic() - began_s) * 1e3:9.2f} ms  "
                if watcher.fileno() not in descriptors or time.monotonic() > deadline_s:
                    break
                frame, (interface, *_) = watcher.recvfrom(2048)
                channel = socket.if_nametoindex(interface) - links.FIRST_IFINDEX
                if not frame.endswith(token) or channel < 0:
                    continue
                leaves, arrives = (session.find.interfaces[each] for each in (channel, channel ^ 1))
                if int.from_bytes(frame[:6]) == frames.DISCARD:
                    yield f"{at}dropped by {leaves.node}: no entry, an entry's order, or the TTL ran out"
                    return
                place = f"{leaves.node} > {arrives.node}"
                deadline_s = time.monotonic() + _SLACK_S + session.shape(channel).longest_crossing_s()
                if channel < len(session.network.topology.channels):
                    state = "" if session.network.arp else _state(frame)  # With ARP, addresses are real.
                    yield f"{at}{place} by port {leaves.node.ports[leaves]}{state}"
                elif arrives.node is not far:
                    yield at + place
            if sink.fileno() in descriptors:
                yield f"{at}{place}, delivered"
                return
        yield f"lost after {place}"


def _state(frame: bytes) -> str:
    state, _ = frames.read_destination(int.from_bytes(frame[:6])) or (0, 0)
    return f", {'label' if state >= STATES else 'state'} {state}" if state else ""
