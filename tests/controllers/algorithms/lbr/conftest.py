import heapq
import itertools

import pytest
from hypothesis import strategies as st

from routebed.controllers.api import Message, Packet
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import Runtime
from routebed.topologies.model import HOST_PORT, Link, Node, Shape, Topology


class Bench:
    """An algorithm on links that have no queues, so that a test decides which messages are late or lost."""

    def __init__(self, links, name, seed=1, **settings):
        count = 1 + max(max(link[:2]) for link in links)
        shape = Shape(rate_bps=1e6, delay_s=0.001)
        self.topology = Topology(
            "bench",
            tuple(Node(chr(ord("A") + index) if index < 26 else f"n{index}") for index in range(count)),
            tuple(Link(a, b, shape, shape, *cost) for a, b, *cost in links),
        )
        self.delays = [shape.delay_s] * len(links)
        self.silent = set()
        self.lose = lambda: False
        self.sent = []
        self.now = 0.0
        self._travelling = []
        self._serial = itertools.count()
        self._queues = {}
        self.runtime = Runtime(self.topology, AlgorithmSpec(name, settings), seed, self)
        self.nodes = self.runtime.nodes
        self.runtime.start()

    @staticmethod
    @st.composite
    def graphs(draw, most=9):
        """The links of a connected graph, which may be parallel, with their costs."""
        count = draw(st.integers(2, most))
        tree = [(draw(st.integers(0, node - 1)), node) for node in range(1, count)]
        extra = draw(st.lists(st.permutations(range(count)).map(lambda nodes: nodes[:2]), max_size=2 * count))
        return [(*ends, draw(st.integers(1, 4))) for ends in tree + extra]

    def set_entry(self, node, destination, state, entry):
        pass

    def sync(self):
        pass

    def send(self, node, destination, port, state, payload):
        self.sent.append((node, destination, payload))
        crossed = self.walk(node, destination, port, state)
        if crossed and not self.lose():
            due = self.now + sum(self.delays[port.link] for port in crossed)
            message = Message(node, crossed[-1].neighbour_port, payload)
            heapq.heappush(self._travelling, (due, next(self._serial), destination, message))

    def set_queue(self, node, port, packets):
        self._queues[node, port] = self.queue_area(node, port, self.now), self.now, packets

    def queue_area(self, node, port, now):
        area, since, packets = self._queues.get((node, port), (0, 0, 0))
        return area + packets * (now - since)

    def walk(self, node, destination, port=None, state=0):
        """The ports that a packet crosses by first choices, or None if it does not arrive."""
        crossed = []
        while node != destination:
            if port is None:
                entry = self.runtime.entries[node].get((destination, state))
                if not entry or len(crossed) > len(self.nodes):
                    return None
                port, state = entry.choices[0].port, entry.choices[0].state
            crossed.append(self.topology.ports[node][port])
            if crossed[-1].link in self.silent:
                return None
            node, port = crossed[-1].neighbour, None
        return crossed

    def path(self, node, destination):
        crossed = self.walk(node, destination)
        return crossed and [node, *(port.neighbour for port in crossed)]

    def set_link(self, link, up):
        (self.silent.discard if up else self.silent.add)(link)
        for port in self.topology.channels[2 * link : 2 * link + 2]:
            self.runtime.port(self.now, port.node, port.number, up)

    def packets(self, node, destination, count, gap_s=0.1):
        for _ in range(count):
            if entry := self.runtime.entries[node].get((destination, 0)):
                packet = Packet(destination, 0, 0, HOST_PORT, entry.choices[0].port, False)
                self.runtime.packet(self.now, node, packet)
            self.wait(gap_s)

    def wait(self, seconds):
        end = self.now + seconds
        while (due := min([self.runtime.timers.next(), *(item[0] for item in self._travelling[:1])])) <= end:
            self.now = due
            if due == self.runtime.timers.next():
                self.runtime.timers.run(due)
            else:
                self.runtime.message(due, *heapq.heappop(self._travelling)[2:])
        self.now = end


@pytest.fixture(scope="session")
def bench():
    return Bench
