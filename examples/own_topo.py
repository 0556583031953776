"""Runs a server and its client on a Mininet Topo, with its own addresses and ports."""

import sys

from mininet.topo import Topo

import routebed

SERVER = """
import socket
server = socket.create_server(("", 80))
print("listening")
client, (address, _) = server.accept()
client.sendall(f"hello, {address}".encode())
"""


class Office(Topo):
    def build(self):
        core, edge = self.addSwitch("core1"), self.addSwitch("edge2")
        self.addLink(self.addHost("web", ip="192.168.1.80/24"), core, port2=8)
        self.addLink(self.addHost("laptop", ip="10.7.0.2/16"), edge, bw=20, delay="5ms")
        self.addLink(core, edge, bw=100, delay="10ms")


with routebed.emulate(Office()) as net:
    print(*net.trace("laptop", "web"), sep="\n")
    server = net["web"].start([sys.executable, "-uc", SERVER])
    server.wait_for("listening")
    print(net["laptop"].run(f"cat </dev/tcp/{net['web'].ip}/80").stdout)
    print("the server ended with", server.wait().returncode)
