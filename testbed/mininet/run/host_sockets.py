"""The hosts' sockets that the built-in flows use."""

import socket

from routebed.testbed.mininet.network.builder import Network
from routebed.testbed.mininet.network.wire import SINK_PORT
from routebed.testbed.mininet.sandbox import netns


class HostSockets:
    """A raw socket on each host for the wire to send by. Keep this object for as long as flows run."""

    def __init__(self, network: Network) -> None:
        self.senders: list[socket.socket] = []
        self._sinks: list[socket.socket] = []
        for host in network.hosts:
            with netns.enter(host.pid):
                self.senders.append(socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW))
                self._sinks.append(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            self.senders[-1].setsockopt(socket.SOL_SOCKET, netns.SO_SNDBUFFORCE, 4 << 20)
            # The sink is never read. Without it the host would answer each packet with an ICMP error.
            self._sinks[-1].bind(("", SINK_PORT))
