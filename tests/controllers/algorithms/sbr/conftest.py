from typing import NamedTuple
from unittest.mock import Mock

import pytest

from routebed.controllers.api import Packet
from routebed.controllers.registry import AlgorithmSpec
from routebed.controllers.runtime import Runtime
from routebed.topologies.model import HOST_PORT, Link, Node, Shape, Topology

PAPER_LINK = Shape(rate_bps=1e6, delay_s=0.001, queue_packets=50, overhead_bytes=-42)


def numbered(links, shape=PAPER_LINK):
    """Nodes are numbered from 1, as in the paper. A link is (a, b) or (a, b, cost)."""
    count = max(max(link[:2]) for link in links)
    return Topology(
        "numbered",
        tuple(Node(str(number)) for number in range(1, count + 1)),
        tuple(Link(a - 1, b - 1, shape, shape, *cost) for a, b, *cost in links),
    )


class Trip(NamedTuple):
    nodes: list[int]
    states: list[int]
    delivered: bool


class Switches:
    """Follows one packet through the installed entries. The test sets dead links and queue lengths."""

    def __init__(self, topology, name, **settings):
        self.topology = topology
        self.runtime = Runtime(topology, AlgorithmSpec(name, settings), 1, Mock())
        self.runtime.start()
        self.down = set()
        self.queues = {}
        self.now = 0.0

    def wait(self, seconds):
        end = self.now + seconds
        while (due := self.runtime.timers.next()) <= end:
            self.runtime.timers.run(due)
        self.now = end

    def send(self, source, destination):
        nodes, states, seen = [source], [], set()
        node, state = source - 1, 0
        while node != destination - 1:
            assert (node, state) not in seen, f"a loop: {nodes}"
            seen.add((node, state))
            entry = self.runtime.entries[node].get((destination - 1, state))
            choice, dropped = self._usable(node, entry and entry.choices[0])
            if choice and (choice.notify_drop if dropped else choice.notify):
                packet = Packet(destination - 1, state, 0, HOST_PORT, choice.port, False)
                self.runtime.packet(self.now, node, packet)
            if dropped:
                return Trip(nodes, states, False)
            node, state = self.topology.ports[node][choice.port].neighbour, choice.state
            nodes.append(node + 1)
            states.append(state)
        return Trip(nodes, states, True)

    def _usable(self, node, choice):
        """The choice that takes the packet, and whether it drops it."""
        while choice:
            port = self.topology.ports[node][choice.port]
            if port.link in self.down:
                choice = choice.backup
            elif choice.limit and self.queues.get((node + 1, port.neighbour + 1), 0) >= choice.limit:
                if not choice.overflow:
                    return choice, True
                choice = choice.overflow
            else:
                return choice, False
        return None, True


@pytest.fixture(scope="session")
def network():
    return numbered


@pytest.fixture(scope="session")
def switches():
    return Switches


@pytest.fixture(scope="session")
def example():
    """Figure 2.1 of the paper, reconstructed from the paths that its text names. Link 2 is 3-6."""
    return numbered([(1, 2), (1, 3), (3, 6), (2, 4), (4, 6), (6, 8), (2, 5), (5, 7), (7, 8)])


@pytest.fixture(scope="session")
def two_stage():
    """Figure 3.1. Link 0 is 1-2, whose detour crosses 3-4; the detour of 3-4 is 3-5-6-4."""
    return numbered([(1, 2, 1.5), (1, 3), (3, 4), (4, 2), (3, 5), (5, 6), (6, 4, 1.1)])
