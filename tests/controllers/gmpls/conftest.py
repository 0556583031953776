import heapq
import itertools
import random

import pytest


class Medium:
    """Virtual time, and a network that loses, duplicates and delays what the machines send.

    `route(name, output)` gives the receivers of one output, each as (name, arguments of `receive`).
    """

    def __init__(self, machines, route, seed=0):
        self.machines, self.route, self.random = machines, route, random.Random(seed)
        self.now, self.loss, self.duplicates, self.delay = 0.0, 0.0, 0.0, 0.0
        self.sent = []
        self._queue, self._order = [], itertools.count()

    def spoil(self, loss=0.0, duplicates=0.0, delay=0.0):
        self.loss, self.duplicates, self.delay = loss, duplicates, delay

    def send(self, name, outputs):
        for output in outputs:
            self.sent.append(output)
            for receiver, arguments in self.route(name, output):
                for _ in range(1 + (self.random.random() < self.duplicates)):
                    if self.random.random() >= self.loss:
                        arrival = self.now + 0.001 + self.random.random() ** 4 * self.delay
                        heapq.heappush(self._queue, (arrival, next(self._order), receiver, arguments))

    def run(self, seconds):
        end = self.now + seconds
        while True:
            deadline, name = min((machine.deadline, name) for name, machine in self.machines.items())
            arrival = self._queue[0][0] if self._queue else float("inf")
            self.now = max(self.now, min(deadline, arrival, end))
            if self.now >= end:
                return
            if deadline <= arrival:
                self.send(name, self.machines[name].tick(self.now))
                assert self.machines[name].deadline > self.now
            else:
                _, _, name, arguments = heapq.heappop(self._queue)
                if name in self.machines:
                    self.send(name, self.machines[name].receive(self.now, *arguments))


@pytest.fixture(scope="session")
def lmp_pair():
    """Two ends of one link: node 0's port 2 and node 1's port 3. Add a name to `dark` to cut its fibre."""
    from routebed.controllers.gmpls.lmp import Lmp

    def make(seed=0, wavelengths=(8, 8)):
        def route(name, send):
            return [] if send.on_fibre and name in medium.dark else [(1 - name, send)]

        medium = Medium({0: Lmp(0, 2, wavelengths[0], 0.0), 1: Lmp(1, 3, wavelengths[1], 0.0)}, route, seed)
        medium.dark = set()
        return medium

    return make


@pytest.fixture(scope="session")
def ospf_ring():
    """A ring whose port 2 faces the next node and port 3 the previous, with all 8 wavelengths free."""
    from routebed.controllers.gmpls.ospf import Ospf

    def make(size=5, seed=0, **spoiled):
        nodes = {node: Ospf(node, 8, 0.0) for node in range(size)}
        medium = Medium(nodes, lambda _, packet: [(packet[0], packet[1:])], seed)
        medium.spoil(**spoiled)

        def advertise(node, port, free=range(8)):
            neighbour = (node + (1 if port == 2 else -1)) % size
            medium.send(
                node, nodes[node].advertise(medium.now, port, neighbour, 5 - port, 1, frozenset(free))
            )

        medium.advertise = advertise
        for node, port in itertools.product(nodes, (2, 3)):
            advertise(node, port)
        return medium

    return make


@pytest.fixture(scope="session")
def medium():
    return Medium
