"""Sends one real packet and reports the links on which it is seen."""

import contextlib
import os
import select
import socket
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from routebed.basics.errors import InputError
from routebed.controllers.api import STATES
from routebed.controllers.openflow import frames
from routebed.testbed.core import ffi, lib
from routebed.testbed.mininet.live.session import Session
from routebed.testbed.mininet.network import links
from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.sandbox import netns

_SLACK_S = 2.0


class _Sighting(NamedTuple):
    """The packet has entered a channel or, if `dropped`, has ended at the node that the channel leaves."""

    channel: int
    state: int
    dropped: bool


_Watcher = tuple[int, Callable[[], _Sighting | None]]
"""A descriptor, and what reads it once it is ready."""


def trace(session: Session, source: str, destination: str) -> Iterator[str]:
    """A line for each step of a packet between two hosts, as it happens."""
    near, far, token = (
        session.find.host(source),
        session.find.host(destination),
        os.urandom(lib.RB_TOKEN_BYTES),
    )
    if near is far:
        raise InputError("name two hosts, like `trace h1 h2`")
    with netns.enter(far.pid):
        sink = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with netns.enter(near.pid):
        sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    network = session.network
    with sink, sender, (_watch_wire if network.native else _watch_kernel)(network, token) as (watcher, read):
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
                if watcher not in descriptors or time.monotonic() > deadline_s:
                    break
                if not (seen := read()):
                    continue
                leaves, arrives = (session.find.interfaces[each] for each in (seen.channel, seen.channel ^ 1))
                if seen.dropped:
                    yield f"{at}dropped by {leaves.node}: no entry, an entry's order, or the TTL ran out"
                    return
                place = f"{leaves.node} > {arrives.node}"
                deadline_s = time.monotonic() + _SLACK_S + session.shape(seen.channel).longest_crossing_s()
                if seen.channel < len(network.topology.channels):
                    state = f", {'label' if seen.state >= STATES else 'state'} {seen.state}" * (
                        seen.state > 0
                    )
                    yield f"{at}{place} by port {leaves.node.ports[leaves]}{state}"
                elif arrives.node is not far:
                    yield at + place
            if sink.fileno() in descriptors:
                yield f"{at}{place}, delivered"
                return
        yield f"lost after {place}"


@contextlib.contextmanager
def _watch_kernel(network: Network, token: bytes) -> Iterator[_Watcher]:
    def read() -> _Sighting | None:
        frame, (interface, *_) = watcher.recvfrom(2048)
        channel = socket.if_nametoindex(interface) - links.FIRST_IFINDEX
        if not frame.endswith(token) or channel < 0:
            return None
        address = int.from_bytes(frame[:6])
        carried = None if network.arp else frames.read_destination(address)  # With ARP, addresses are real.
        return _Sighting(channel, carried[0] if carried else 0, address == frames.DISCARD)

    with netns.packet_socket(None) as watcher:
        yield watcher.fileno(), read


@contextlib.contextmanager
def _watch_wire(network: Network, token: bytes) -> Iterator[_Watcher]:
    def read() -> _Sighting:
        seen = ffi.from_buffer("rb_sighting *", os.read(watcher, ffi.sizeof("rb_sighting")))
        return _Sighting(seen.channel, seen.state, seen.dropped)

    with network.wire.trace(token) as watcher:
        yield watcher, read
