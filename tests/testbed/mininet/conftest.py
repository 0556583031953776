import textwrap

import pytest

from routebed.controllers.registry import AlgorithmSpec
from routebed.testbed.scenario import Flow, Scenario
from routebed.topologies.model import Link, Node, Shape, Topology


@pytest.fixture
def scenario():
    """`links` are pairs of letters. `algorithm` is a name, or the body of an Algorithm class."""

    def build(links="ab", algorithm="static", shape=Shape(), **settings):  # noqa: B008
        names = sorted(set(links) - {" "})
        made = tuple(Link(*map(names.index, ends), shape, shape) for ends in links.split())
        spec = AlgorithmSpec(algorithm)
        if "def " in algorithm:
            body = textwrap.indent(textwrap.dedent(algorithm), "    ")
            spec = AlgorithmSpec(
                "mine.py", source=f"from routebed.controllers.api import *\nclass Mine(Algorithm):\n{body}"
            )
        settings = {"flows": (Flow(0, len(names) - 1, 8e5),), "duration_s": 1, "links": "wire"} | settings
        return Scenario(topology=Topology("test", tuple(map(Node, names)), made), algorithm=spec, **settings)

    return build
