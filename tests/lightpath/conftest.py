from itertools import pairwise

import pytest

from routebed.testbed import engines
from routebed.topologies.model import Link, Node, Shape, Topology


@pytest.fixture(scope="session")
def network():
    """`network(3)` is a line of nodes named from 1, and `network(3, pairs)` has those links instead."""

    def build(count, pairs=None, delay_s=0.001):
        shape = Shape(delay_s=delay_s)
        links = tuple(Link(a, b, shape, shape) for a, b in pairs or pairwise(range(count)))
        return Topology("test", tuple(Node(str(index + 1)) for index in range(count)), links)

    return build


@pytest.fixture
def simulate(tmp_path):
    return lambda setup: engines.run(setup, "sim", tmp_path).tables
