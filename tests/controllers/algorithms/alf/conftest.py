from collections import deque

import pytest

from routebed.controllers.api import Message
from routebed.controllers.queues import Queues
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import Runtime
from routebed.topologies.model import Link, Node, Topology


class Desk:
    """An algorithm whose messages arrive at once, and whose queue lengths are whatever a test says."""

    def __init__(self, links, name, lose=lambda: False, **settings):
        nodes = tuple(Node(f"n{index}") for index in range(1 + max(map(max, links))))
        self.topology = Topology("desk", nodes, tuple(Link(a, b) for a, b in links))
        self.lose, self.now, self.down, self.sent = lose, 0.0, set(), []
        self._inbox = deque()
        self._queues = [Queues(list(ports)) for ports in self.topology.ports]
        self.runtime = Runtime(self.topology, AlgorithmSpec(name, settings), 1, self)
        self.runtime.start()
        self.wait(0)

    def set_entry(self, node, destination, state, entry):
        pass

    def queue_length(self, node, port):
        return self._queues[node].lengths[port]

    def send(self, node, destination, port, state, payload):
        self.sent.append((node, destination, payload))
        if not self.lose():
            self._inbox.append((self.topology.ports[node][port], payload))

    def wait(self, seconds):
        end = self.now + seconds
        while self._inbox or self.runtime.timers.next() <= end:
            if self._inbox:
                port, payload = self._inbox.popleft()
                if port.link not in self.down:
                    message = Message(port.node, port.neighbour_port, payload)
                    self.runtime.message(self.now, port.neighbour, message)
            else:
                self.now = self.runtime.timers.next()
                self.runtime.timers.run(self.now)
        self.now = end

    def port(self, node, neighbour):
        return next(port.number for port in self.topology.ports[node].values() if port.neighbour == neighbour)

    def queue(self, node, neighbour, packets):
        self.set_length(node, self.port(node, neighbour), packets)

    def set_length(self, node, port, packets):
        self._queues[node].set_length(port, packets)

    def toggle(self, link):
        self.down ^= {link}
        for port in self.topology.channels[2 * link : 2 * link + 2]:
            self.runtime.port(self.now, port.node, port.number, link not in self.down)

    def choice(self, node, destination, state=0):
        entry = self.runtime.entries[node].get((destination, state))
        return entry and self._queues[node].pick(entry.choices, entry.detours)

    def path(self, node, destination, each_hop=lambda node: None):
        """The nodes that a packet meets until it arrives, is dropped or has gone round for long enough."""
        path, state = [node], 0
        while node != destination and len(path) < 30:
            each_hop(node)
            if not (choice := self.choice(node, destination, state)):
                break
            port = self.topology.ports[node][choice.port]
            assert port.link not in self.down
            node, state = port.neighbour, choice.state
            path.append(node)
        return path


@pytest.fixture(scope="session")
def desk():
    return Desk
