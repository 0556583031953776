"""Sends one real packet and reports the links on which it is seen."""

import contextlib
import os
import select
import socket
import time
from collections.abc import Iterator

from routebed.basics.errors import InputError
from routebed.testbed.core import lib
from routebed.testbed.mininet.live.session import Session
from routebed.testbed.mininet.sandbox import netns

_SLACK_S = 2.0


def trace(session: Session, source: str, destination: str) -> Iterator[str]:
    """A line for each step of a packet between two hosts, as it happens."""
    near, far = map(session.find.host, (source, destination))
    token = os.urandom(lib.RB_TOKEN_BYTES)
    if near is far:
        raise InputError("name two hosts, like `trace h1 h2`")
    with netns.enter(far.pid):
        sink = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with netns.enter(near.pid):
        sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    network = session.network
    with sink, sender, network.switches.watch(token) as (watcher, read):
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
                leaves, arrives = (network.interfaces[each] for each in (seen.channel, seen.channel ^ 1))
                if seen.dropped:
                    yield f"{at}dropped by {leaves.node}: no entry, an entry's order, or the TTL ran out"
                    return
                place = f"{leaves.node} > {arrives.node}"
                deadline_s = time.monotonic() + _SLACK_S + session.shape(seen.channel).longest_crossing_s()
                if seen.channel < 2 * session.graph.first_access:
                    way = (
                        f"by port {leaves.node.ports[leaves]}",
                        network.scenario.control.describe_state(seen.state),
                    )
                    yield f"{at}{place} {', '.join(filter(None, way))}"
                    with session.emulator.loop.paused():
                        beneath = session.emulator.optical.describe_link(seen.channel // 2)
                    yield from (f"{' ' * len(at)}  over {line}" for line in beneath)
                elif arrives.node is not far:
                    yield at + place
            if sink.fileno() in descriptors:
                yield f"{at}{place}, delivered"
                return
        yield f"lost after {place}"
