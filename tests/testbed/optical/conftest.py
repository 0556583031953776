from dataclasses import replace

import pytest

from routebed import Link, Node, Shape, Topology
from routebed.controllers.optical.registry import PolicySpec
from routebed.experiments.running.optical import plan_layer
from routebed.experiments.spec.optical import OpticalSection
from routebed.testbed import play
from routebed.testbed.controls import Routing
from routebed.testbed.scenario import OnFibre, Scenario, SetLink


@pytest.fixture(scope="session")
def square():
    """The fibres a-b, b-c, c-d and d-a, of 1 Mbit/s. The first two take 2 ms, and the others 5 ms."""
    shapes = [Shape(1e6, delay_s, overhead_bytes=-42) for delay_s in (0.002, 0.002, 0.005, 0.005)]
    links = tuple(Link(at, (at + 1) % 4, shape, shape) for at, shape in enumerate(shapes))
    return Topology("square", tuple(map(Node, "abcd")), links)


@pytest.fixture(scope="session")
def layered(square):
    """Makes a scenario over lightpaths. Each of the `cuts` is a fibre, with the times of cut and repair."""

    def build(
        policy="restore",
        algorithm="static",
        fibres=square,
        cuts=(),
        parameters=None,
        optical=None,
        **settings,
    ):
        control = Routing.find(algorithm) if isinstance(algorithm, str) else algorithm
        spec, section = PolicySpec.find(policy, parameters), OpticalSection(policy=policy, **optical or {})
        layer = plan_layer(section, fibres, spec, spec.load().lights_bypasses and control.follows_ports())
        scenario = Scenario(topology=layer.design.topology, control=control, optical=layer, **settings)
        changes = [
            OnFibre(at_s, SetLink(at_s, fibre, bool(up)))
            for fibre, *times_s in cuts
            for up, at_s in enumerate(times_s)
        ]
        return replace(scenario, events=(*scenario.events, *changes))

    return build


@pytest.fixture
def simulate(tmp_path):
    return lambda scenario: play.run(scenario, "sim", tmp_path).tables
