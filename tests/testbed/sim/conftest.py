import textwrap

import pytest

from routebed.testbed import play
from routebed.testbed.controls import Routing
from routebed.testbed.scenario import Scenario
from routebed.topologies.model import Link, Node, Shape, Topology


@pytest.fixture(scope="session")
def network():
    """network("ab bc", shape): nodes are letters. Each node's ports follow the order of its links, from 2."""

    def build(links, shape=Shape(), **others):  # noqa: B008
        names = sorted(set(links) - {" "})
        shapes = {ends: others.get(ends, shape) for ends in links.split()}
        made = (Link(*map(names.index, ends), shapes[ends], shapes[ends]) for ends in links.split())
        return Topology("test", tuple(map(Node, names)), tuple(made))

    return build


@pytest.fixture(scope="session")
def simulate(tmp_path_factory):
    """Runs a named algorithm, or the body of an Algorithm class, and gives the tables."""
    folder = tmp_path_factory.mktemp("sim")

    def run(topology, algorithm="static", **settings):
        spec = Routing(algorithm)
        if "def " in algorithm:
            body = textwrap.indent(textwrap.dedent(algorithm), "    ")
            source = f"from routebed.controllers.api import *\nclass Mine(Algorithm):\n{body}"
            spec = Routing("mine.py", source=source)
        return play.run(Scenario(topology=topology, control=spec, **settings), "sim", folder).tables

    return run
